import gc
import pickle

import numpy as np
import pettingzoo
import pyspiel
import pytest
from open_spiel.python import policy as spiel_policy
from open_spiel.python.algorithms import exploitability

import econ_gym
from econ_gym.envs.registration import make_model
from econ_gym.interop.open_spiel import from_open_spiel, to_open_spiel
from tests.games import test_bertrand, test_cournot, test_kuhn_poker, test_screening

CASES = [
    pytest.param(tests.ID, keywords, id=f"{tests.ID}-{len(keywords)}")
    for tests in (test_cournot, test_bertrand, test_kuhn_poker, test_screening)
    for keywords in ({}, *tests.VARIANTS)
]


def random_spiel_policy(game, seed):
    policy, rng = spiel_policy.TabularPolicy(game), np.random.default_rng(seed)
    weights = rng.gamma(0.5, size=policy.legal_actions_mask.shape) * policy.legal_actions_mask
    policy.action_probability_array = weights / weights.sum(axis=1, keepdims=True)
    return policy


@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_nash_conv_is_open_spiels(env_id, keywords):
    game = make_model(env_id, **keywords)
    converted = to_open_spiel(game, turn_based=True)
    gc.collect(0)
    for seed in range(1 if keywords else 3):
        policy = random_spiel_policy(converted, seed)
        theirs = exploitability.nash_conv(converted, policy, return_only_nash_conv=False)
        ours = econ_gym.evaluate(game, from_open_spiel(game, policy))
        assert ours.nash_conv == pytest.approx(theirs.nash_conv, abs=1e-9, rel=0)
        assert list(ours.gains.values()) == pytest.approx(theirs.player_improvements, abs=1e-9)


@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_it_passes_open_spiels_checks_and_loads_by_its_own_name(env_id, keywords):
    converted = to_open_spiel(env_id, **keywords)
    pyspiel.random_sim_test(converted, num_sims=3, serialize=False, verbose=False)
    assert pyspiel.load_game(str(converted)).model == make_model(env_id, **keywords)
    twin = pickle.loads(pickle.dumps(converted))
    assert twin.new_initial_state().legal_actions(0) == converted.new_initial_state().legal_actions(
        0
    )


def test_games_load_by_name_with_parameters():
    game = pyspiel.load_game("econ_gym_cournot(n_firms=3,quantities_list=0;2.5;4)")
    state = game.new_initial_state()
    state.apply_actions([0, 1, 2])
    assert state.returns() == [0, 6.25, 10]
    assert pyspiel.load_game("econ_gym_screening", {"discount": 0.9}).model.discount == 0.9
    assert pyspiel.load_game("econ_gym_bertrand").num_players() == 2
    with pytest.raises(ValueError, match="prices must be"):
        pyspiel.load_game("econ_gym_bertrand", {"prices_list": "cheap"})


def test_kuhn_poker_is_open_spiels_own():
    def compare(ours, theirs):
        assert ours.current_player() == theirs.current_player()
        assert ours.returns() == theirs.returns()
        for player in (0, 1):
            assert ours.information_state_tensor(player) == theirs.information_state_tensor(player)
        assert ours.legal_actions() == theirs.legal_actions()
        return 1 + sum(compare(ours.child(a), theirs.child(a)) for a in theirs.legal_actions())

    ours, theirs = (pyspiel.load_game(name) for name in ("econ_gym_kuhn_poker", "kuhn_poker"))
    root, deals = ours.new_initial_state(), set()
    for start, chance in root.chance_outcomes():
        cards = tuple(int(root.child(start).observation(seat)[2:5].argmax()) for seat in (0, 1))
        assert chance == pytest.approx(1 / 6)
        assert (
            compare(root.child(start), theirs.new_initial_state().child(cards[0]).child(cards[1]))
            == 9
        )
        deals.add(cards)
    assert len(deals) == 6
    uniform = spiel_policy.UniformRandomPolicy(ours)
    assert exploitability.exploitability(ours, uniform) == pytest.approx(11 / 24)


def test_a_compiled_solvers_policy_comes_back():
    solver = pyspiel.CFRPlusSolver(to_open_spiel(pettingzoo.make("aec", "KuhnPoker-v0")))
    for _ in range(100):
        solver.evaluate_and_update_policy()
    profile = from_open_spiel("KuhnPoker-v0", solver.average_policy())
    assert econ_gym.evaluate("KuhnPoker-v0", profile).nash_conv == pytest.approx(0.002389, abs=1e-6)


def test_games_that_cannot_cross_are_refused():
    with pytest.raises(ValueError, match="LogitPricing cannot be an OpenSpiel game"):
        to_open_spiel("LogitPricing-v0")
    with pytest.raises(econ_gym.OracleError, match="Too large"):
        to_open_spiel("Cournot-v0", n_firms=20)
