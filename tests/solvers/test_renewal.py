from functools import reduce

import numpy as np
import pytest

from econ_gym.solvers import FiniteMDP, logit_bellman
from econ_gym.solvers.renewal import RenewalProblem


def both_forms(shape, rng):
    wear = [np.triu(rng.random((n, n)) * (rng.random((n, n)) < 0.6)) for n in shape]
    for matrix in wear:
        matrix[:, -1] += 0.05
        matrix /= matrix.sum(axis=1, keepdims=True)
    restart, rewards = [rng.dirichlet(np.ones(n)) for n in shape], rng.normal(size=shape)
    moves = np.stack(np.broadcast_arrays(reduce(np.kron, wear), reduce(np.kron, restart)), axis=1)
    whole = FiniteMDP(np.stack([rewards.ravel(), np.full(rewards.size, -0.3)], axis=1), moves, 0.9)
    return RenewalProblem(rewards, -0.3, wear, restart, 0.9), whole


@pytest.mark.parametrize("shape", [(7,), (2, 3, 4), (3, 12, 11), (131, 2)])
def test_it_agrees_with_the_whole_matrix(shape):
    rng = np.random.default_rng(0)
    problem, whole = both_forms(shape, rng)
    flows, policy = rng.normal(size=(2, whole.n_states)), rng.dirichlet([1, 1], whole.n_states)
    assert problem.q_values(flows) == pytest.approx(np.array([whole.q_values(f) for f in flows]))
    assert problem.discounted_sum(flows, policy) == pytest.approx(
        np.array([whole.discounted_sum(flow, policy) for flow in flows])
    )
    assert problem.policy_values(policy) == pytest.approx(whole.policy_values(policy))
    assert logit_bellman(problem, 0.5).values == pytest.approx(logit_bellman(whole, 0.5).values)


def test_wear_that_falls_is_refused():
    with pytest.raises(ValueError, match="wear cannot fall"):
        RenewalProblem([0, -1], -2, [np.full((2, 2), 0.5)], [np.array([1, 0])], 0.9)
