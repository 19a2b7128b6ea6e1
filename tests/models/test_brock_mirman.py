import math

import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from econ_gym.oracles.finite import EnumeratedOracle
from tests.models.helpers import model_of, printed, step

ID = "BrockMirman-v0"
VARIANTS = [
    {"grid_spacing": "log"},
    {
        "capital_share": 0.55,
        "discount": 0.8,
        "productivity_levels": (0.6, 1.5),
        "stay_probability": 0.3,
        "n_capital": 37,
        "min_capital": 0.002,
        "max_capital": 1.2,
    },
]


def states_of(model):
    return np.array(list(np.ndindex(model.n_capital, 2)))


def test_rewards_and_transitions():
    model = model_of(ID, n_capital=4, min_capital=0.1, max_capital=0.7)
    assert step(model, (1, 1), (2,), (0,)) == (
        (2, 1),
        pytest.approx(math.log(1.1 * 0.3**0.36 - 0.5)),
    )
    # Output of 0.39 cannot pay for capital of 0.7, so the choice falls to 0.3.
    assert step(model, (0, 0), (3,), (1,)) == (
        (1, 1),
        pytest.approx(math.log(0.9 * 0.1**0.36 - 0.3)),
    )
    assert model.dynamics.mask((0, 0)).tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("keywords", "value"),
    [
        ({}, -25.929724),
        ({"n_capital": 10}, -26.002969),
        ({"n_capital": 200}, -25.921530),
        ({"n_capital": 500}, -25.920042),
        ({"grid_spacing": "log"}, -26.393933),
    ],
)
def test_start_values(keywords, value):
    assert econ_gym.oracle(ID, **keywords).start_value == printed(value)


def test_the_range_of_values_and_the_simple_policies():
    model = model_of(ID)
    values = econ_gym.oracle(model).value(states_of(model))
    assert model.capital_grid[-1] == printed(0.330970)
    assert [values.min(), values.max()] == printed([-27.717304, -25.067931])
    constant = econ_gym.best_constant(model)
    report = econ_gym.evaluate(model, constant)
    assert constant.action == 26
    assert [report.value, report.random_value] == printed([-26.124568, -33.837384])


@pytest.mark.parametrize(
    ("spacing", "n_feasible", "n_nearest", "lowest"),
    [("linear", 4860, 98, -7.610986), ("log", 4795, 94, -9.486400)],
)
def test_the_two_grids(spacing, n_feasible, n_nearest, lowest):
    model = model_of(ID, grid_spacing=spacing)
    oracle, states = econ_gym.oracle(model), states_of(model)
    masks, rewards = model.dynamics.masks(tuple(states.T)), oracle.tables.mdp.rewards
    assert masks.sum() == n_feasible
    assert rewards.min() == printed(lowest)
    assert spacing == "linear" or rewards[masks].mean() == printed(-1.379671)
    nearest = np.abs(model.capital_grid - 0.36 * 0.96 * model.output.reshape(-1, 1)).argmin(axis=1)
    assert (oracle.action(states) == nearest).sum() == n_nearest


@pytest.mark.parametrize(
    "keywords",
    [*VARIANTS, {"stay_probability": 1}, {"discount": 0.9999}, {"discount": 0, "max_capital": 1}],
)
def test_the_monotone_search_agrees_with_trying_every_action(keywords):
    model = model_of(ID, **keywords)
    oracle, slow, states = econ_gym.oracle(model), EnumeratedOracle(model), states_of(model)
    assert oracle.q_values(states) == pytest.approx(slow.q_values(states), rel=1e-11)


def test_a_fine_grid_approaches_the_closed_form_from_below():
    model = model_of(ID, n_capital=5000)
    saved = 0.36 * 0.96
    level = (math.log(1 - saved) + saved / (1 - saved) * math.log(saved)) / 0.04
    by_productivity = np.linalg.solve(
        np.eye(2) - 0.96 * np.array([[0.8, 0.2], [0.2, 0.8]]), np.log([0.9, 1.1]) / (1 - saved)
    )
    exact = level + by_productivity + 0.36 / (1 - saved) * np.log(model.capital_grid)[:, None]
    gap = exact.ravel() - econ_gym.oracle(model).value(states_of(model))
    assert 0 < gap.min() <= gap.max() < 1e-5


def test_a_grid_that_leaves_a_state_no_choice_is_refused():
    with pytest.raises(ValueError, match="min_capital must be less than its own output"):
        gym.make(ID, min_capital=0.9, max_capital=2)
