import itertools

import numpy as np
import pytest

import econ_gym
from econ_gym.envs.registration import make_model
from econ_gym.oracles.one_shot import payoff_tensor
from tests.games.helpers import random_profile, rewards_of
from tests.models.helpers import printed

ID = "Bertrand-v0"
VARIANTS = [
    {
        "n_firms": 3,
        "demand_intercept": 4.2,
        "own_price_slope": 1.7,
        "cross_price_slope": 1.3,
        "marginal_cost": [0.3, 1.0, 1.6],
        "prices": [0.5, 1.9, 2.4, 2.9, 3.3, 6.0],
    }
]


def test_profits_by_hand():
    assert rewards_of(ID, [4, 4]) == [18, 18]
    assert rewards_of(ID, [0, 9]) == [-19, 0]
    assert rewards_of(ID, [3, 2, 5], n_firms=3) == [15, 10, 10]


def test_the_duopoly():
    oracle, uniform = econ_gym.oracle(ID), econ_gym.evaluate(ID, "random")
    assert oracle.pure_equilibria == [(4, 4)]
    assert oracle.continuous_equilibrium == 4
    assert payoff_tensor(oracle.model).sum(axis=0).max() == 40
    assert (uniform.values["firm_1"], uniform.nash_conv) == (printed(7.85), printed(23.3))
    reply = oracle.best_response("firm_1", "random")
    assert (reply.q_values.argmax(), reply.start_value) == (4, printed(19.5))


@pytest.mark.parametrize(("n_firms", "nash_conv"), [(3, 36.834), (20, 256.944043)])
def test_more_firms(n_firms, nash_conv):
    oracle = econ_gym.oracle(ID, n_firms=n_firms)
    assert oracle.pure_equilibria == [(4,) * n_firms]
    assert oracle.uniform_nash_conv == printed(nash_conv)


def test_gains_agree_with_a_loop_over_all_prices():
    game = make_model(ID, **VARIANTS[0])
    profile = random_profile(game, np.random.default_rng(0))
    mixes, by_price = [policy.rows[0] for policy in profile.values()], np.zeros(6)
    for first, own, third in itertools.product(range(6), repeat=3):
        price, rivals_mean = game.prices[own], (game.prices[first] + game.prices[third]) / 2
        profit = (price - 1.0) * max(0, 4.2 - 1.7 * price + 1.3 * rivals_mean)
        by_price[own] += mixes[0][first] * mixes[2][third] * profit
    gain = econ_gym.evaluate(game, profile).gains["firm_1"]
    assert gain == pytest.approx(by_price.max() - by_price @ mixes[1], abs=1e-12)


def test_the_formula_declines_where_prices_would_rise_for_ever():
    with pytest.raises(econ_gym.OracleError, match="finite price"):
        econ_gym.oracle(ID, cross_price_slope=4).continuous_equilibrium  # noqa: B018
