"""What may stand in a profile, and seats against such rivals."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pettingzoo
import pytest
from pettingzoo.utils import BaseWrapper, OrderEnforcingWrapper, parallel_to_aec
from stable_baselines3 import PPO

import econ_gym
from econ_gym import PolicyError
from econ_gym.envs.registration import full_id, time_limit_of


class Remembering(econ_gym.Policy):
    has_memory = True


class Unnormalised(econ_gym.Policy):
    def probabilities(self, observations, context):
        return np.full((len(observations), 2), 0.6)


def test_all_forms_of_one_strategy_score_alike():
    forms = [3, np.int64(3), [3], np.eye(10)[3], np.eye(10)[[3]], lambda observation: 3]
    for form in forms:
        report = econ_gym.evaluate("Cournot-v0", {"firm_0": form, "firm_1": 5})
        assert report.values == {"firm_0": 3, "firm_1": 5}
        assert (report.gains, report.nash_conv) == ({"firm_0": 1, "firm_1": 4}, 5)
    assert report.digits == pytest.approx(-np.log10(5 / 9.9))
    assert "value 3, gain 1" in str(pickle.loads(pickle.dumps(report)))


@pytest.mark.parametrize(
    ("policy", "complaint"),
    [
        (np.full((12, 2), 0.5), r"needs shape \(6, 2\), or \(2,\).*got shape \(12, 2\)"),
        (np.full((6, 2), 0.4), "sum to 1"),
        ([1.5, -0.5], "non-negative"),
        ([np.nan, 1.0], "sum to 1"),
        (Unnormalised(), "sum to 1"),
        (2, "from 0 to 1; got 2"),
        ([[0.5], [0.5, 0.5]], "regular array"),
        (lambda observation: [0.5, 0.5], "not an action"),
        (lambda observation, rng=np.random.default_rng(0): rng.integers(2), "its probabilities"),  # noqa: B008
        (Remembering(), "has memory"),
        (None, "A policy is"),
    ],
)
def test_a_faulty_policy_is_refused_by_its_agents_name(policy, complaint):
    profile = {"player_0": "random", "player_1": policy}
    with pytest.raises(PolicyError, match=f"'player_1'.*{complaint}"):
        econ_gym.evaluate("KuhnPoker-v0", profile)
    with pytest.raises(PolicyError, match=f"'player_1'.*{complaint}"):
        econ_gym.make_seat("KuhnPoker-v0", "player_0", profile)


def test_unknown_agents_and_crashes_are_named():
    with pytest.raises(PolicyError, match=r"no agent 'byer'\. Did you mean 'buyer'"):
        econ_gym.evaluate("Screening-v0", {"seller": 0, "byer": 1})
    with pytest.raises(ValueError, match="no agent 'byer'"):
        econ_gym.make_seat("Screening-v0", "byer", "random")
    with pytest.raises(ZeroDivisionError) as caught:
        econ_gym.evaluate("Screening-v0", {"seller": 0, "buyer": lambda observation: 1 // 0})
    assert "'buyer'" in caught.value.__notes__[-1]
    with pytest.raises(ValueError, match="nothing can be simulated"):
        econ_gym.evaluate("Screening-v0", "random", method="simulated")


def test_a_parallel_step_needs_a_valid_action_from_every_agent():
    env = pettingzoo.make("parallel", "Cournot-v0")
    env.reset()
    faults = [{"firm_0": 1}, {"firm_0": 1, "firm_1": 10}, {"firm_0": 1, "firm_1": [1, 2]}]
    for actions in faults:
        with pytest.raises(ValueError, match="'firm_1'"):
            env.step(actions)
    with pytest.raises(ValueError, match="no agent 'firm_2'"):
        env.step({"firm_0": 1, "firm_1": 1, "firm_2": 1})
    assert env.step_arrays([2, 4])[1].tolist() == [6, 12]


def test_wrappers_that_could_change_a_policy_are_refused():
    class Mirrored(BaseWrapper):
        def step(self, action):
            super().step(9 - action)

    env = OrderEnforcingWrapper(parallel_to_aec(pettingzoo.make("parallel", "Cournot-v0")))
    assert econ_gym.evaluate(env, 3).nash_conv == 0
    with pytest.raises(PolicyError, match="wrapper Mirrored"):
        econ_gym.evaluate(OrderEnforcingWrapper(Mirrored(env)), 3)


def test_a_seats_rivals_stay_as_they_were():
    output = [5]
    seat = econ_gym.make_seat("Cournot-v0", "firm_1", lambda observation: output[0])
    output[0] = 0
    for env in (seat, copy.deepcopy(seat), pickle.loads(pickle.dumps(seat))):
        env.reset()
        assert env.step(2)[1:3] == (4, True)
        assert econ_gym.oracle(env).start_value == 4


def test_a_seat_keeps_the_games_time_limit():
    env = pettingzoo.make("parallel", "QualityLadder-v0", max_cycles=2)
    seat = econ_gym.make_seat(env, "firm_0", "myopic")
    seat.reset(seed=0)
    assert [seat.step(np.ones(1))[3] for _ in range(2)] == [False, True]
    endless = econ_gym.make_seat(env, "firm_0", "myopic", max_episode_steps=-1)
    assert endless is endless.unwrapped


def test_self_play_finds_the_bertrand_price():
    game = pettingzoo.make("aec", "Bertrand-v0", demand_intercept=7, prices=[1, 3, 5, 7])
    profile = dict.fromkeys(game.possible_agents, "random")
    for _ in range(3):
        for seed, agent in enumerate(profile):
            seat = econ_gym.make_seat(game, agent, profile, deterministic=False)
            if profile[agent] == "random":
                settings = {"n_steps": 64, "n_epochs": 4, "learning_rate": 3e-3, "seed": seed}
                profile[agent] = PPO("MlpPolicy", seat, gamma=1.0, **settings)
            profile[agent].set_env(seat)
            profile[agent].learn(64, reset_num_timesteps=False)
    assert econ_gym.evaluate(game, profile).values == {"firm_0": 8, "firm_1": 8}
    assert 0 < econ_gym.evaluate(game, profile, deterministic=False).digits < 6


def test_games_are_listed_without_importing_them():
    assert (full_id("QualityLadder"), time_limit_of("QualityLadder")) == ("QualityLadder-v0", 200)
    assert not set(econ_gym.list_envs("pettingzoo")) & set(econ_gym.list_envs("gymnasium"))
    program = (
        "import sys, econ_gym, pettingzoo; assert 'KuhnPoker-v0' in pettingzoo.aec_registry; "
        "print([m for m in sys.modules if m.startswith(('econ_gym.models.games.', 'scipy'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
