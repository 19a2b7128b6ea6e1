import numpy as np
import pytest

import econ_gym
from econ_gym import OracleError
from econ_gym.solvers import FiniteMDP
from econ_gym.solvers.average_reward import chain_gains, gain_iteration, relative_value_iteration
from tests.objectives.slow import RandomModel, WithGoal, arrays, plain_policies


def limit_gains(rewards, moves):
    """A lazy chain has the same long run and no cycles, so its powers converge."""
    power = (np.eye(len(moves)) + moves) / 2
    for _ in range(30):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return power @ rewards


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("n_shocks", [1, 2])
def test_against_every_policy(n_shocks, seed):
    """With one shock, chains cycle and fall apart into classes."""
    model = RandomModel(seed, n_states=5, n_actions=2, n_shocks=n_shocks)
    (rewards, _, moves, start), states = arrays(model), np.arange(5)
    gains = {
        tuple(policy): limit_gains(rewards[states, policy], moves[states, policy])
        for policy in plain_policies(5, 2)
    }
    expected, best = np.max(list(gains.values()), axis=0), econ_gym.oracle(model).best_average()
    for solution in (best, gain_iteration(FiniteMDP(rewards, moves, 1))):
        assert solution.gains == pytest.approx(expected, abs=solution.error_bound + 1e-12)
        assert gains[tuple(solution.actions)] == pytest.approx(expected, abs=1e-9)
    report = econ_gym.evaluate(model, [0, 1, 1, 0, 1], objective="average_reward")
    random = limit_gains(rewards.mean(axis=1), moves.mean(axis=1))
    found = report.optimal_value, report.value, report.random_value
    assert found == pytest.approx(
        np.array([expected, gains[0, 1, 1, 0, 1], random]) @ start, abs=1e-9
    )


def test_the_best_gain_can_depend_on_the_start():
    # From state 0, a large reward now leads to the poorer of two traps.
    moves = np.eye(3)[[[1, 2], [1, 1], [2, 2]]]
    mdp = FiniteMDP([[100, 0], [1, -np.inf], [2, 0]], moves, 0.5)
    solution = gain_iteration(mdp)
    assert (solution.gains.tolist(), solution.actions.tolist()) == ([2, 1, 2], [1, 0, 0])
    with pytest.raises(OracleError, match="may depend on the start"):
        relative_value_iteration(mdp, max_iterations=50)


@pytest.mark.parametrize("discount", [0, 0.3, 0.9])
def test_the_discount_plays_no_part(discount):
    # A cycle keeps a new engine for 2 periods on average and replaces it in the third.
    oracle = econ_gym.oracle("EngineReplacement-v0", discount=discount)
    best = oracle.best_average()
    assert best.value == pytest.approx((2 - 0.5) / 3, abs=1e-9)
    assert econ_gym.evaluate(oracle.model, best.policy, objective="average_reward").digits == 6
    if discount:
        assert relative_value_iteration(oracle.tables.mdp).gains == pytest.approx(0.5, abs=1e-9)


def test_a_long_chain_with_rare_states():
    """A queue that drifts to its top; the chance of each length is geometric."""
    n, up = 600, 0.9
    moves = up * np.eye(n, k=1) + (1 - up) * np.eye(n, k=-1)
    moves[0, 0], moves[-1, -1] = 1 - up, up
    gains, _ = chain_gains(np.arange(n, dtype=float), moves)
    assert gains == pytest.approx(n - 1 - 1 / 8, abs=1e-9)


def test_a_chain_that_hardly_mixes_is_refused():
    with pytest.raises(OracleError, match="mixes too slowly"):
        chain_gains(np.array([0.0, 1.0]), np.array([[1 - 1e-15, 1e-15], [1e-15, 1 - 1e-15]]))


@pytest.mark.parametrize("model", [RandomModel(horizon=3), WithGoal()])
def test_episodes_that_end_have_no_long_run(model):
    with pytest.raises(OracleError, match="has no long run"):
        econ_gym.evaluate(model, "random", objective="average_reward")
