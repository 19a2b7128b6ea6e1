import itertools

import numpy as np
import pettingzoo
import pytest

import econ_gym
from econ_gym.envs.registration import make_model
from tests.games.helpers import random_profile
from tests.models.helpers import printed

ID = "KuhnPoker-v0"
VARIANTS = [{"n_cards": 4, "ante": 0.7, "bet_size": 1.9}]


@pytest.mark.parametrize(
    ("moves", "if_higher", "if_lower"),
    [("pp", 2, -2), ("bb", 7, -7), ("pbb", 7, -7), ("bp", 2, 2), ("pbp", -2, -2)],
)
def test_each_ending_by_hand(moves, if_higher, if_lower):
    env = pettingzoo.make("aec", ID, ante=2, bet_size=5)
    for seed in range(6):
        env.reset(seed=seed)
        first, second = (env.observe(agent)[2:5].argmax() for agent in env.agents)
        assert first != second
        for move in moves:
            assert not any(env.terminations.values())
            assert not any(env.rewards.values())
            env.step("pb".index(move))
        won = if_higher if first > second else if_lower
        assert env.rewards == {"player_0": won, "player_1": -won}
        assert all(env.terminations.values())


def test_the_three_card_game():
    oracle, uniform = econ_gym.oracle(ID), econ_gym.evaluate(ID, "random")
    assert oracle.game_value == pytest.approx(-1 / 18, abs=1e-12)
    assert oracle.summary()["information sets"] == 12
    assert uniform.values["player_0"] == pytest.approx(0.125)
    assert list(uniform.best_values.values()) == [printed(0.5), printed(0.416667)]
    assert uniform.nash_conv == printed(0.916667)
    assert econ_gym.evaluate(ID, 1).nash_conv == printed(0.666667)
    assert econ_gym.evaluate(ID, 0).nash_conv == printed(2)


@pytest.mark.parametrize("bluff", [0, 0.2, 1 / 3])
def test_kuhns_equilibria(bluff):
    report = econ_gym.evaluate(ID, econ_gym.oracle(ID).kuhn_equilibrium(bluff))
    assert report.nash_conv < 1e-15
    assert report.values["player_0"] == pytest.approx(-1 / 18)


def test_thirteen_cards():
    oracle = econ_gym.oracle(ID, n_cards=13)
    assert oracle.game_value == printed(-0.0641026, 7)
    assert oracle.uniform_nash_conv == printed(0.826923)


def test_the_best_response_is_the_best_pure_strategy():
    game = make_model(ID, **VARIANTS[0])
    profile = random_profile(game, np.random.default_rng(0))
    after_pass, calls = profile["player_1"].rows[:, 1].reshape(2, 4)

    def value(opens, own_calls):
        total = 0
        for own, other in itertools.permutations(range(4), 2):
            sign = 1 if own > other else -1
            if opens[own]:
                total += calls[other] * sign * 2.6 + (1 - calls[other]) * 0.7
            else:
                facing_bet = sign * 2.6 if own_calls[own] else -0.7
                total += after_pass[other] * facing_bet + (1 - after_pass[other]) * sign * 0.7
        return total / 12

    best = max(value(plan[:4], plan[4:]) for plan in itertools.product((0, 1), repeat=8))
    assert econ_gym.evaluate(game, profile).best_values["player_0"] == pytest.approx(
        best, abs=1e-12
    )
    assert econ_gym.evaluate(game, econ_gym.oracle(game)).nash_conv < 1e-9


def test_a_deck_too_large_to_solve_is_refused():
    with pytest.raises(econ_gym.OracleError, match="Too large"):
        econ_gym.oracle(ID, n_cards=2000)
