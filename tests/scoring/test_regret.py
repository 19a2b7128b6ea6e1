import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import econ_gym
from econ_gym import RecordRegret

BANDITS = [
    "SegmentPricing-v0",
    "PostedPrice-v0",
    "ContextualPricing-v0",
    "ParallelBandit-v0",
    "GreedyCasino-v0",
]


def play(env, policy, steps, seed=0):
    observation, _ = env.reset(seed=seed)
    total = 0.0
    for _ in range(steps):
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        total += reward
        if terminated or truncated:
            observation, _ = env.reset()
    return total


@pytest.mark.parametrize("env_id", [*BANDITS, "Cobweb-v0", "Fishery-v0", "SupplyChain-v0"])
def test_the_oracles_own_regret_is_zero(env_id):
    env = RecordRegret(gym.make(env_id))
    play(env, econ_gym.oracle(env).action, 600)
    # Actions in a Box are rounded to single precision.
    assert env.regret == pytest.approx(0, abs=1e-4 * isinstance(env.action_space, gym.spaces.Box))


@pytest.mark.parametrize(
    ("env_id", "arm", "gap"),
    [
        ("SegmentPricing-v0", 99, 0.24632201),
        ("PostedPrice-v0", 0, 0.75161928 - 0.73609893),
        ("ParallelBandit-v0", 0, 0.3),
    ],
)
def test_a_fixed_arm_loses_its_gap_in_every_round(env_id, arm, gap):
    env = RecordRegret(gym.make(env_id), record_at=[1300, 1, 512, 513, 5000])
    total = play(env, lambda _: arm, 1300)
    assert (env.steps, env.regret, env.total_reward) == pytest.approx((1300, 1300 * gap, total))
    assert dict(env.curve) == pytest.approx({n: n * gap for n in (1, 512, 513, 1300)})
    assert env.simple_regret(arm) == pytest.approx(gap)


def test_a_fixed_action_loses_its_gap_on_average_where_contexts_vary():
    casino = RecordRegret(gym.make("GreedyCasino-v0"))
    shop = RecordRegret(gym.make("ContextualPricing-v0"))
    play(casino, lambda _: 0, 10_000)
    play(shop, lambda _: np.array([2.13206]), 10_000)
    assert (casino.regret, shop.regret) == pytest.approx((1500, 1323.83), rel=0.04)
    assert casino.simple_regret(0) == pytest.approx(0.15)
    assert casino.simple_regret(lambda observation: int(observation[1])) == pytest.approx(0.3)
    assert shop.simple_regret(2.13206) == pytest.approx(1.427032 - 1.294649, abs=1e-6)


@pytest.mark.parametrize(
    ("env_id", "action", "keywords"),
    [
        ("Fishery-v0", [0.5], {"max_episode_steps": 256}),
        ("SupplyChain-v0", [5, 6], {}),
        ("Cobweb-v0", [1.0], {"random_start": True, "adjustment_cost": 20}),
        ("EngineReplacement-v0", 0, {"taste_shock_scale": 0.5}),
        ("GreedyCasino-v0", 0, {"horizon": 70}),
    ],
)
def test_paired_regret_is_what_the_oracle_earns_more_on_the_same_seed(env_id, action, keywords):
    env, twin = (
        RecordRegret(gym.make(env_id, **keywords), method="paired"),
        gym.make(env_id, **keywords),
    )
    own = play(env, lambda _: np.array(action), 700, seed=3)
    optimal = play(twin, econ_gym.oracle(twin).action, 700, seed=3)
    assert env.regret == pytest.approx(optimal - own, abs=1e-3)


def test_regrets_on_continuing_models_are_the_published_ones():
    cobweb = RecordRegret(gym.make("Cobweb-v0", noise_std=0))
    play(cobweb, lambda _: np.array([1.4]), 500)
    assert (cobweb.method, cobweb.regret) == ("paired", pytest.approx(180.036))
    fishery = RecordRegret(gym.make("Fishery-v0"))
    play(fishery, lambda _: np.array([1.5]), 10_000)
    assert fishery.regret / 20 == pytest.approx(750.26, abs=6)


def test_in_the_maze_the_oracle_follows_the_wall():
    env = RecordRegret(gym.make("BlockingMaze-v0"), record_at=[1000, 3000])
    play(env, lambda _: 2, 3000)
    assert env.curve == [(1000, 100), (3000, 225)]
    play(env, lambda _: 2, 100)
    assert env.regret == 235


def test_losses_sum_to_the_regret_of_an_episode():
    env = RecordRegret(gym.make("PerishablePricing-v0"))
    regrets = [0.0]
    for seed in range(200):
        env.reset(seed=seed)
        while not env.step(3)[2]:
            pass
        regrets.append(env.regret)
    exact = econ_gym.evaluate(env, econ_gym.core.ConstantPolicy(3)).regret
    assert env.method == "losses"
    assert np.diff(regrets).mean() == pytest.approx(
        exact, abs=4 * np.diff(regrets).std() / 200**0.5
    )


@pytest.mark.parametrize("env_id", BANDITS)
def test_the_agent_sees_nothing_of_it(env_id):
    env, bare = RecordRegret(gym.make(env_id)), gym.make(env_id)
    assert data_equivalence(env.reset(seed=0), bare.reset(seed=0), exact=True)
    for action in [bare.action_space.sample() for _ in range(20)]:
        result = env.step(action)
        assert data_equivalence(result, bare.step(action), exact=True)
        assert result[-1] == {}


def test_memory_does_not_grow_and_copies_carry_on():
    env = RecordRegret(gym.make("PostedPrice-v0", horizon=10**6), record_at=[10])
    play(env, lambda _: 3, 2048)
    size = len(pickle.dumps(env))
    for _ in range(10 * 2048):
        env.step(3)
    assert len(pickle.dumps(env)) < 1.05 * size
    env.step(5)
    assert copy.deepcopy(env).regret == pickle.loads(pickle.dumps(env)).regret == env.regret


def test_wrappers_outside_it_apply_and_those_inside_are_refused():
    inner = RecordRegret(gym.make("Cobweb-v0"))
    play(gym.wrappers.RescaleAction(inner, np.float32(-1), np.float32(1)), lambda _: np.zeros(1), 9)
    assert inner.regret == pytest.approx(0)
    with pytest.raises(ValueError, match="put ClipAction outside"):
        RecordRegret(gym.wrappers.ClipAction(gym.make("Cobweb-v0")))


def test_bad_input_is_refused_and_costs_nothing():
    env = RecordRegret(gym.make("GreedyCasino-v0"))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(2)
    assert (env.steps, env.regret) == (0, 0)
    with pytest.raises(ValueError, match="not a valid action"):
        env.simple_regret(2)
    with pytest.raises(ValueError, match="record_at must hold"):
        RecordRegret(env, record_at=[0])
    with pytest.raises(ValueError, match="method must be"):
        RecordRegret(env, method="exact")
    with pytest.raises(econ_gym.OracleError, match="method='paired'"):
        RecordRegret(gym.make("SupplyChain-v0"), method="losses")
    for other in (gym.make("CartPole-v1"), gym.make_vec("GreedyCasino-v0", 2)):
        with pytest.raises(TypeError, match="one single-agent environment"):
            RecordRegret(other)
