import numpy as np
import pytest

from econ_gym import OracleError
from econ_gym.solvers.riccati import LinearQuadraticProblem

RNG = np.random.default_rng(0)
A, B, C, ROOT = (RNG.normal(size=shape) for shape in [(3, 3), (3, 2), (3, 3), (5, 5)])
COST, DISCOUNT = ROOT @ ROOT.T, 0.9
PROBLEM = LinearQuadraticProblem(
    A, B, COST[:3, :3], COST[3:, 3:], DISCOUNT, cross_cost=COST[:3, 3:], shock_covariance=C @ C.T
)


def losses_by_period(gain, start, noise):
    """Carries the second moments of the state forward."""
    moments, losses = np.outer(start, start), []
    for _ in range(400):
        both = np.block(
            [[moments, moments @ gain.T], [gain @ moments, gain @ moments @ gain.T + noise]]
        )
        losses.append((COST * both).sum())
        moments = np.hstack([A, B]) @ both @ np.hstack([A, B]).T + C @ C.T
    return np.array(losses)


def test_the_optimum_is_the_limit_of_backward_induction():
    matrix = np.zeros((3, 3))
    for _ in range(400):
        cross = COST[3:, :3] + DISCOUNT * B.T @ matrix @ A
        gain = -np.linalg.solve(COST[3:, 3:] + DISCOUNT * B.T @ matrix @ B, cross)
        matrix = COST[:3, :3] + DISCOUNT * A.T @ matrix @ A + cross.T @ gain
        matrix = (matrix + matrix.T) / 2
    regulator = PROBLEM.solve()
    assert regulator.gain == pytest.approx(gain, rel=1e-10)
    assert regulator.loss.matrix == pytest.approx(matrix, rel=1e-10)
    states, errors = RNG.normal(size=(3, 6)), RNG.normal(size=(2, 6))
    assert regulator.action_loss(np.vstack([states, gain @ states + errors])) == pytest.approx(
        regulator.loss(states) + regulator.excess_loss(errors)
    )


def test_a_rule_loses_the_sum_of_its_periods():
    gain, start = PROBLEM.solve().gain + 0.03, np.array([1.0, -2.0, 0.5])
    noise = np.array([[0.5, 0.1], [0.1, 0.2]])
    expected = DISCOUNT ** np.arange(400) @ losses_by_period(gain, start, noise)
    loss = PROBLEM.rule_loss(gain, noise)
    assert [loss(start), loss.mean(np.outer(start, start))] == pytest.approx([expected] * 2)
    assert PROBLEM.average_loss(gain) == pytest.approx(losses_by_period(gain, start, 0)[-1])
    assert PROBLEM.average_loss() < PROBLEM.average_loss(PROBLEM.solve().gain)


def test_a_myopic_controller_with_free_actions_does_nothing():
    regulator = LinearQuadraticProblem(0.5, 1, 2, 0, 0).solve()
    assert (regulator.gain.item(), regulator.loss.matrix.item()) == (0, 2)


def test_what_cannot_be_stabilised_is_refused():
    with pytest.raises(OracleError, match="no stable solution"):
        LinearQuadraticProblem(2, 0, 1, 1, 0.9).solve()
    with pytest.raises(OracleError, match="does not stabilise"):
        LinearQuadraticProblem(2, 1, 1, 1, 0.9).rule_loss(0)
