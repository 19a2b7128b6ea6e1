import math

import numpy as np
import pytest

import econ_gym
from econ_gym.core import ConstantPolicy
from tests.models.helpers import model_of, printed, step

ID = "LinearQuadratic-v0"
VARIANTS = [
    {
        "persistence": -0.9,
        "control_gain": 0.7,
        "state_cost": 3,
        "control_cost": 2.5,
        "max_state": 1.5,
        "max_action": 2.5,
        "discount": 0.8,
    }
]


def grid_values(model, n_states, n_actions):
    """Value iteration with linear interpolation."""
    states = np.linspace(-model.max_state, model.max_state, n_states)
    actions = np.linspace(-model.max_action, model.max_action, n_actions)
    (moved,), rewards = model.step((states[:, None],), (actions,), (), np)
    values = np.zeros(n_states)
    for _ in range(25):
        values = (rewards + model.discount * np.interp(moved, states, values)).max(axis=1)
    return states[:, None], values


def test_rewards_and_transitions():
    assert step(model_of(ID), (3.0,), (-0.5,)) == ((1.0,), -9.25)
    assert step(model_of(ID, **VARIANTS[0]), (-1.0,), (2.0,)) == ((1.5,), -13)


def test_the_optimum():
    oracle = econ_gym.oracle(ID)
    assert oracle.kind == "closed_form"
    assert [oracle.curvature, oracle.gain] == printed([1.12939763, -0.25879526], 8)
    assert oracle.q_coefficients == printed((-1.26823194, -1.07292775, -2.07292775), 8)
    # The root of 0.95 P^2 - 0.1875 P - 1, times the mean square of the start.
    root = (0.1875 + math.sqrt(0.1875**2 + 3.8)) / 1.9
    assert oracle.start_value == pytest.approx(-root * 16 / 3, rel=1e-14)
    assert oracle.start_value == printed(-6.0234540, 7)
    assert oracle.q_value([2.0], [1.0]) == pytest.approx(np.dot(oracle.q_coefficients, [4, 2, 1]))


def test_the_best_constant_and_random_play():
    best = econ_gym.best_constant(ID)
    report = econ_gym.evaluate(ID, best)
    assert (best.action, report.method) == (0, "exact")
    assert report.value == printed(-6.99453552, 8)
    assert report.random_value == printed(-66.885246)


def test_a_constant_control_is_worth_the_sum_of_its_periods():
    periods = np.arange(1000)
    means, variances = 2 * 2 * (1 - 0.5**periods), 16 / 3 * 0.25**periods
    expected = -(0.95**periods) @ (means**2 + variances + 2**2)
    assert econ_gym.evaluate(ID, ConstantPolicy([7.0])).value == pytest.approx(expected)
    clipped = econ_gym.evaluate(ID, ConstantPolicy([2.0]), episodes=20, **VARIANTS[0])
    assert clipped.method == "simulated"


@pytest.mark.parametrize(
    ("finer", "error", "decimals"), [(1, 1.1187e-3, 7), (2, 3.4e-4, 5), (4, 8.4e-5, 6)]
)
def test_value_iteration_closes_in_on_the_formula(finer, error, decimals):
    states, values = grid_values(model_of(ID), 300 * finer + 1, 200 * finer + 1)
    assert np.abs(values - econ_gym.oracle(ID).value(states)).max() == printed(error, decimals)


def test_the_formula_holds_where_bad_controls_are_clipped():
    model = model_of(ID, **VARIANTS[0])
    states, values = grid_values(model, 401, 401)
    assert econ_gym.oracle(model).value(states) == pytest.approx(values, abs=1e-3)
    square, linear = 0.8 * 0.7**2, 2.5 - 0.8 * 0.9**2 * 2.5 - 0.8 * 0.7**2 * 3
    root = (math.sqrt(linear**2 + 4 * square * 3 * 2.5) - linear) / (2 * square)
    assert econ_gym.oracle(model).curvature == pytest.approx(root, rel=1e-13)


@pytest.mark.parametrize("keywords", [{"persistence": 1.01}, {"max_action": 1}])
def test_the_oracle_declines_where_a_bound_can_matter(keywords):
    with pytest.raises(econ_gym.OracleError, match="No exact answer"):
        econ_gym.oracle(ID, **keywords)
