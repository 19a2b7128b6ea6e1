import itertools

import numpy as np
import pytest

import econ_gym
from econ_gym.envs.registration import make_model
from econ_gym.solvers import FiniteMDP, policy_iteration
from tests.games.helpers import random_profile
from tests.models.helpers import printed

ID = "QualityLadder-v0"
VARIANTS = [
    {
        "n_levels": 5,
        "market_size": 8,
        "marginal_cost": 2,
        "investment_efficiency": 1.3,
        "depreciation_probability": 0.4,
        "discount": 0.8,
        "common_depreciation": False,
        "max_investment": 1.5,
        "initial_quality": (2, 4),
    }
]


@pytest.mark.parametrize(("is_common", "next_levels"), [(True, [0, 16]), (False, [0, 17])])
def test_a_period_by_hand(is_common, next_levels):
    game = make_model(ID, common_depreciation=is_common)
    # Investing 1 succeeds with chance 0.75. At the bottom, a success and a slip cancel.
    levels, investments = np.array([[0], [17]]), np.array([[1.0], [1.0]])
    shock = np.array([[0.74], [0.76]]), np.array([[0.69], [0.71]])
    (after,), rewards = game.step((levels,), (investments,), shock)
    assert after[:, 0].tolist() == next_levels
    assert rewards[:, 0].tolist() == [game.profits[0, 17] - 1, game.profits[17, 0] - 1]


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ((1, 1), (6.000910, 0.004551, 17.440367, 1.131469)),
        ((4, 4), (6.773249, 3.866247, 48.529951, 2.863465)),
        ((7, 7), (6.996642, 4.983211, 55.829197, 1.077852)),
        ((10, 4), (9.512476, 17.562381, 154.684823, 0.510276)),
        ((4, 10), (6.233440, 1.167202, 19.568239, 1.597848)),
        ((18, 18), (6.996654, 4.983268, 63.488943, 0)),
    ],
)
def test_the_equilibrium(levels, expected):
    oracle = econ_gym.oracle(ID)
    tables = oracle.model.prices, oracle.model.profits, oracle.values, oracle.investments
    assert tuple(table[levels[0] - 1, levels[1] - 1] for table in tables) == printed(expected)


@pytest.mark.parametrize(
    ("is_common", "equilibrium", "uniform", "myopic"),
    [
        (True, 48.529951, (37.389591, 60.706840, 46.634497), (6.899450, 392.663003)),
        (False, 61.902321, (52.022787, 73.270461, 42.495348), (7.806530, 392.608938)),
    ],
)
def test_profiles_from_the_start(is_common, equilibrium, uniform, myopic):
    game = make_model(ID, common_depreciation=is_common)
    oracle = econ_gym.oracle(game)
    assert oracle.equilibrium_values == printed({"firm_0": equilibrium, "firm_1": equilibrium})
    assert econ_gym.evaluate(game, oracle).nash_conv < 1e-9
    report = econ_gym.evaluate(game, "random")
    found = report.values["firm_0"], report.best_values["firm_0"], oracle.uniform_nash_conv
    assert found == printed(uniform)
    report = econ_gym.evaluate(game, "myopic")
    assert (report.values["firm_1"], report.nash_conv) == printed(myopic)


def test_policies_against_the_equilibrium_rival():
    oracle = econ_gym.oracle(ID)
    seat = econ_gym.make_seat(ID, "firm_0", oracle)
    policies = [econ_gym.oracle(seat), lambda observation: 2.0, "random", "myopic"]
    values = [econ_gym.evaluate(seat, policy).value for policy in policies]
    assert values == printed([48.529951, 42.733047, 27.122884, 5.175533])
    assert oracle.investments.max() == printed(4.311, 3)


def test_the_best_response_agrees_with_a_fine_grid_of_investments():
    game, grid = make_model(ID, **VARIANTS[0]), np.linspace(0, 1.5, 1501)
    profile = random_profile(game, np.random.default_rng(0))
    transitions, own_success = np.zeros((5, 5, grid.size, 5, 5)), 1.3 * grid / (1 + 1.3 * grid)
    for own, rival in itertools.product(range(5), repeat=2):
        odds = 1.3 * profile["firm_0"].table[rival, own, 0]
        for climb, rival_climb, slip, rival_slip in itertools.product((0, 1), repeat=4):
            chance = (own_success if climb else 1 - own_success) * odds**rival_climb / (1 + odds)
            after = np.clip([own + climb - slip, rival + rival_climb - rival_slip], 0, 4)
            transitions[own, rival, :, *after] += chance * [0.6, 0.4][slip] * [0.6, 0.4][rival_slip]
    problem = FiniteMDP(game.profits.reshape(25, 1) - grid, transitions.reshape(25, -1, 25), 0.8)
    on_grid = policy_iteration(problem).values.reshape(5, 5)[3, 1]
    assert 0 <= econ_gym.evaluate(game, profile).best_values["firm_1"] - on_grid < 1e-6


def test_a_start_off_the_ladder_is_refused():
    with pytest.raises(ValueError, match="initial_quality must be at most n_levels = 3"):
        make_model(ID, n_levels=3)
