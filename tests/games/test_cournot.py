import itertools

import numpy as np
import pytest

import econ_gym
from econ_gym.envs.registration import make_model
from econ_gym.oracles.one_shot import OneShotOracle
from tests.games.helpers import random_profile, rewards_of
from tests.models.helpers import printed

ID = "Cournot-v0"
VARIANTS = [
    {
        "n_firms": 4,
        "demand_intercept": 7.3,
        "demand_slope": 0.8,
        "marginal_cost": [0.2, 1.1, 0.7, 2.0],
        "quantities": [0.1, 0.3, 0.7, 1.9, 2.2, np.pi],
    }
]


def test_profits_by_hand():
    assert rewards_of(ID, [3, 3]) == [9, 9]
    assert rewards_of(ID, [2, 4]) == [6, 12]
    assert rewards_of(ID, [9, 5], marginal_cost=[1, 2]) == [-9, -10]


def test_the_duopoly():
    oracle, uniform = econ_gym.oracle(ID), econ_gym.evaluate(ID, "random")
    assert oracle.pure_equilibria == [(3, 3), (2, 4), (4, 2)]
    assert oracle.continuous_equilibrium == 3
    assert uniform.values == {"firm_0": printed(0.45), "firm_1": printed(0.45)}
    assert uniform.nash_conv == printed(9.9)
    reply = oracle.best_response("firm_0", "random")
    assert (reply.q_values.argmax(), reply.start_value) == (3, printed(5.4))
    assert econ_gym.evaluate(ID, {"firm_0": 0, "firm_1": 5}).nash_conv == 4
    assert econ_gym.evaluate(ID, {"firm_0": 2, "firm_1": 4}).nash_conv == 0


@pytest.mark.parametrize(
    ("keywords", "n_equilibria", "nash_conv"),
    [
        ({"n_firms": 3}, 7, 11.589),
        ({"n_firms": 20, "demand_intercept": 100}, 100_678_644, 475.49148),
    ],
)
def test_more_firms(keywords, n_equilibria, nash_conv):
    oracle = econ_gym.oracle(ID, **keywords)
    assert oracle.n_pure_equilibria == n_equilibria
    assert oracle.uniform_nash_conv == printed(nash_conv)
    assert econ_gym.evaluate(ID, oracle, **keywords).nash_conv == 0


@pytest.mark.parametrize(
    "keywords",
    [
        *VARIANTS,
        {"n_firms": 5, "demand_intercept": 1.9, "quantities": np.arange(6) / 10},
        {"n_firms": 4, "marginal_cost": 0, "demand_intercept": 6, "quantities": range(5)},
    ],
)
def test_convolution_agrees_with_the_payoff_tensor(keywords):
    game = make_model(ID, **keywords)
    oracle, tensor = econ_gym.oracle(game), OneShotOracle(game)
    profile = list(random_profile(game, np.random.default_rng(0)).values())
    ours, theirs = oracle.assess(profile), tensor.assess(profile)
    np.testing.assert_allclose(ours.values, theirs.values, atol=1e-12)
    np.testing.assert_allclose(ours.best_values, theirs.best_values, atol=1e-12)
    assert sorted(oracle.pure_equilibria) == tensor.pure_equilibria != []
    spreads = [np.var(game.grid[list(joint)]) for joint in oracle.pure_equilibria]
    assert all(a <= b + 1e-12 for a, b in itertools.pairwise(spreads))
    assert tuple(s.rows.argmax() for s in oracle.equilibrium.values()) == oracle.pure_equilibria[0]


def test_what_is_out_of_reach_is_refused_and_the_game_still_runs():
    with pytest.raises(econ_gym.OracleError, match="100,678,644 pure equilibria"):
        econ_gym.oracle(ID, n_firms=20, demand_intercept=100).pure_equilibria  # noqa: B018
    with pytest.raises(econ_gym.OracleError, match="equal costs"):
        econ_gym.oracle(ID, marginal_cost=[1, 2]).continuous_equilibrium  # noqa: B018
    with pytest.raises(econ_gym.OracleError, match="Too large"):
        econ_gym.oracle(ID, n_firms=1000)
    assert rewards_of(ID, [1] * 1000, n_firms=1000) == [-1] * 1000
    with pytest.raises(
        ValueError, match="marginal_cost must be one number, or one for each of the 2"
    ):
        make_model(ID, marginal_cost=[1, 2, 3])
