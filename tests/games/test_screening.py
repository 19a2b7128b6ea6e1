import itertools

import numpy as np
import pettingzoo
import pytest

import econ_gym
from econ_gym.envs.registration import make_model
from tests.games.helpers import random_profile
from tests.models.helpers import printed

ID = "Screening-v0"
VARIANTS = [
    {
        "low_value": 3,
        "high_value": 8,
        "high_probability": 0.35,
        "discount": 0.8,
        "horizon": 3,
        "prices": [2.5, 4, 7],
    }
]


def test_a_sale_in_the_second_period_by_hand():
    env = pettingzoo.make("aec", ID, high_probability=0.999)
    env.reset(seed=0)
    for action in (1, 0, 0):
        env.step(action)
    assert env.observe("buyer").tolist() == [1, 1, 0, 1, 1, 0]
    assert env.observe("seller").tolist() == [1, 0, 0, 1, 1, 0]
    env.step(1)
    assert env.rewards == {"seller": 99, "buyer": 101}
    assert all(env.terminations.values())


@pytest.mark.parametrize(
    ("margin", "price", "threshold", "screening", "pooling", "uniform", "best", "nash_conv"),
    [
        (1, 149, 0.497487, (119.15, 35.85), (99, 31), (77.5, 28.75), (93.125, 53.3875), 40.2625),
        (0, 150, 0.5, (120, 35), (100, 30), (78.125, 28.125), (93.75, 52.5), 40),
    ],
)
def test_check_values(margin, price, threshold, screening, pooling, uniform, best, nash_conv):
    oracle = econ_gym.oracle(ID, price_margin=margin)
    assert (oracle.screening_price, oracle.screening_threshold) == (price, printed(threshold))
    assert tuple(oracle.equilibrium_values.values()) == pytest.approx(screening)
    low = econ_gym.oracle(ID, price_margin=margin, high_probability=0.3)
    assert tuple(low.equilibrium_values.values()) == pytest.approx(pooling)
    report = econ_gym.evaluate(ID, "random", price_margin=margin)
    assert tuple(report.values.values()) == pytest.approx(uniform)
    assert tuple(report.best_values.values()) == pytest.approx(best)
    assert report.nash_conv == printed(nash_conv)


def test_a_richer_game_and_the_count_of_information_sets():
    oracle = econ_gym.oracle(ID, horizon=3, prices=[99, 149, 199])
    assert oracle.uniform_nash_conv == printed(61.545139)
    with pytest.raises(econ_gym.OracleError, match="default menu"):
        oracle.equilibrium  # noqa: B018
    game = make_model(ID)
    assert [len(game.information_sets(agent)) for agent in game.agents] == [3, 12]


@pytest.mark.parametrize(
    ("high_probability", "screens"), [(0.3, 0), (0.36, 0), (0.37, 1), (0.9, 1)]
)
def test_the_equilibrium_holds_on_both_sides_of_the_threshold(high_probability, screens):
    keywords = {"low_value": 3, "high_value": 8, "discount": 0.8, "price_margin": 0.1, "horizon": 4}
    game = make_model(ID, high_probability=high_probability, **keywords)
    report = econ_gym.evaluate(game, econ_gym.oracle(game))
    assert report.nash_conv < 1e-12
    assert report.screening_probability == screens


def test_the_sellers_best_response_is_the_best_sequence_of_prices():
    game = make_model(ID, **VARIANTS[0])
    profile = random_profile(game, np.random.default_rng(0))

    def revenue(offers, is_high):
        seen, waiting, total = np.zeros(11), 1.0, 0.0
        for period, offer in enumerate(offers):
            seen[[0, 1, 2 + 3 * period + offer]] = period, is_high, 1
            accepts = profile["buyer"].look_up(seen[None])[0, 1]
            total += 0.8**period * waiting * accepts * game.prices[offer]
            waiting *= 1 - accepts
        return total

    plans = itertools.product(range(3), repeat=3)
    best = max(0.65 * revenue(plan, 0) + 0.35 * revenue(plan, 1) for plan in plans)
    assert econ_gym.evaluate(game, profile).best_values["seller"] == pytest.approx(best, abs=1e-12)


def test_the_best_response_is_sensible_where_the_rival_never_leads():
    env = econ_gym.make_seat(ID, "buyer", {"seller": 0})
    last_offer_high = [[1, 1, 0, 1, 0, 1], [1, 0, 0, 1, 0, 1]]
    np.testing.assert_allclose(econ_gym.oracle(env).q_values(last_offer_high), [[0, 51], [0, -49]])


def test_a_margin_that_would_reorder_the_prices_is_refused():
    with pytest.raises(ValueError, match=r"price_margin must be below .* = 50"):
        make_model(ID, price_margin=50)
