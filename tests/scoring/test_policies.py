"""Each kind of policy gets the value that it earns."""

import copy
import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

import econ_gym
from econ_gym import OracleError, PolicyError, Report, evaluate
from tests.models.helpers import printed

ENGINE = "EngineReplacement-v0"
KEEP, RANDOM = 3.454545, 1.338710


def near(report, value):
    return report.method == "simulated" and abs(report.value - value) < 4 * report.stderr + 1e-3


class Coin(econ_gym.Policy):
    def probabilities(self, observations, context):
        return np.full((len(observations), 2), 0.5, dtype=np.float32)


class Alternating(econ_gym.Policy):
    has_memory = True

    def reset(self, n_episodes):
        self.next_action = np.zeros(n_episodes, dtype=int)

    def act(self, observations, context):
        self.next_action = 1 - self.next_action
        return 1 - self.next_action


@pytest.mark.parametrize(
    ("policy", "value"),
    [
        (lambda obs: 0, KEEP),
        (lambda obs: obs == 1, 155 / 29),
        (np.array([0, 1]), 155 / 29),
        ([[0.5, 0.5], [0.5, 0.5]], RANDOM),
        ("random", RANDOM),
        (Coin(), RANDOM),
        (econ_gym.oracle(ENGINE), 155 / 29),
        (econ_gym.oracle(ENGINE, replacement_cost=50), KEEP),
    ],
)
def test_exact_values(policy, value):
    report = evaluate(gym.make(ENGINE), policy)
    assert (report.method, report.stderr) == ("exact", 0)
    assert report.value == printed(value)
    assert near(evaluate(ENGINE, policy, method="simulated", episodes=300), value)


def test_a_random_function_is_simulated():
    env = gym.make(ENGINE)
    env.action_space.seed(0)
    assert near(evaluate(env, lambda obs: env.action_space.sample(), episodes=300), RANDOM)


def test_memory_is_never_shared_between_episodes():
    keep_then_replace = (1 - 0.9 * 0.5) / (1 - 0.81)
    assert near(evaluate(ENGINE, Alternating()), keep_then_replace)
    # Side by side, an even number of episodes would each get one constant action from this.
    cycle = itertools.cycle([0, 1])
    report = evaluate(ENGINE, lambda obs: next(cycle), episodes=200)
    assert near(report, (keep_then_replace + (0.9 - 0.5) / (1 - 0.81)) / 2)


def test_the_probe_finds_memory_that_only_a_real_path_wakes():
    recent = []

    def patient(mileage):
        recent.append(mileage)
        return int(recent[-40:] == [1] * 40)

    assert evaluate(ENGINE, patient, episodes=20).method == "simulated"
    assert evaluate(ENGINE, patient, method="exact").method == "exact"


def test_a_policy_that_draws_from_its_context_is_simulated_repeatably():
    class RarelyWrong(econ_gym.Policy):
        def act(self, observations, context):
            return observations ^ (context.rng.random(len(observations)) < 1e-5)

    assert evaluate(ENGINE, RarelyWrong()) == evaluate(ENGINE, RarelyWrong())
    with pytest.raises(PolicyError, match="random or has memory"):
        evaluate(ENGINE, RarelyWrong(), method="exact")


def test_functions_and_batched_policies_meet_the_same_shocks():
    share = econ_gym.core.ConstantPolicy([0.3])
    returns = [
        econ_gym.simulate("RealBusinessCycle-v0", policy, episodes=20, seed=seed)
        for policy, seed in ((share, 1), (lambda obs: 0.3, 1), (share, 2))
    ]
    assert returns[0] == pytest.approx(returns[1], abs=1e-9)
    assert returns[0] != pytest.approx(returns[2], abs=0.1)


def test_the_environment_is_left_untouched():
    env = gym.wrappers.NormalizeObservation(gym.make("RealBusinessCycle-v0"))
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    evaluate(env, lambda obs: [0.2], episodes=2)
    assert np.array_equal(env.step([0.2])[0], twin.step([0.2])[0])


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (None, "A policy is"),
        ("randon", "Did you mean 'random'"),
        ([0, 1, 0], r"needs shape \(2,\)"),
        ([0.0, 1.0], r"probabilities \(floats\) needs shape \(2, 2\)"),
        ([[0.5, 0.6], [1.0, 0.0]], "sum to 1"),
        ([0, 2], "from 0 to 1"),
        (lambda obs: None, "returned None"),
        (lambda obs: (0, None), "not an action"),
        (lambda obs: 0.5, "integer"),
    ],
)
def test_nonsense_is_refused(policy, cause):
    with pytest.raises(PolicyError, match=cause):
        evaluate(ENGINE, policy)


def test_bad_requests_are_refused():
    with pytest.raises(OracleError, match=r"enumerated|listed"):
        evaluate("RealBusinessCycle-v0", lambda obs: [0.2], method="exact")
    with pytest.raises(PolicyError, match="NaN"):
        evaluate("RealBusinessCycle-v0", lambda obs: [math.nan])
    for keywords in ({"method": "fast"}, {"episodes": 1}, {"seed": -1}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            evaluate(ENGINE, "random", **keywords)
    with pytest.raises(TypeError, match="econ_gym environment"):
        evaluate(gym.make("CartPole-v1"), "random")


def test_score_and_digits():
    def report(value, **errors):
        return Report(value=value, optimal_value=10, random_value=0, method="exact", **errors)

    assert (report(9.9).score, report(9.9).digits) == pytest.approx((0.99, 2))
    assert (report(-90).score, report(-90).digits) == pytest.approx((-9, -1))
    assert report(10).digits == 6
    assert (
        report(10, stderr=0.005).digits == report(10, error_bound=0.01).digits == pytest.approx(3)
    )
    tie = evaluate(ENGINE, "random", high_mileage_output=1, replacement_cost=-1)
    assert math.isnan(tie.score)
    assert math.isnan(tie.digits)


def test_sb3_models_play_deterministically_unless_asked():
    ppo, dqn = PPO("MlpPolicy", ENGINE, seed=0), DQN("MlpPolicy", ENGINE, seed=0, buffer_size=9)
    dqn.exploration_rate = 1.0
    for learner in (ppo, dqn):
        table = learner.predict(np.arange(2), deterministic=True)[0]
        assert evaluate(ENGINE, learner) == evaluate(ENGINE, table)
        # An untrained policy is close to uniform.
        mixed = evaluate(ENGINE, learner, deterministic=False)
        assert (mixed.method, mixed.value) == ("exact", pytest.approx(RANDOM, abs=0.05))


def test_ppo_is_scored_on_a_fleet_of_twenty():
    env = gym.make("FleetReplacement-v0", n_engines=20, capacity=8, action_mode="flags")
    learner = PPO("MlpPolicy", env, gamma=0.95, n_steps=256, n_epochs=1, seed=0).learn(256)
    report = evaluate(env, learner, episodes=100)
    returns = econ_gym.simulate(env, learner, episodes=100, seed=1)
    assert report.optimal_value == printed(-1111.050666)
    assert abs(report.value - returns.mean()) < 4 * np.hypot(report.stderr, returns.std() / 10)
