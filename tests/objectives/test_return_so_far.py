import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import econ_gym
from econ_gym import Policy
from econ_gym.envs.return_so_far import ReturnSoFar, VectorReturnSoFar

ENGINE, SHOP = "EngineReplacement-v0", "RiskyInventory-v0"


def test_an_infinite_horizon_shows_the_discount_too():
    env = ReturnSoFar(gym.make(ENGINE, wear_probability=1))
    for _ in range(2):
        seen = [env.reset()[0], *(env.step(action)[0] for action in (0, 0, 1))]
        expected = [[0, 0, 1], [1, 1, 0.9], [1, 1.18, 0.81], [0, 1.18 - 0.405, 0.729]]
        assert np.array(seen) == pytest.approx(np.array(expected))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("env_id", "shape"), [(ENGINE, (3,)), (SHOP, (3,))])
def test_it_is_a_proper_environment(env_id, shape):
    env = ReturnSoFar(gym.make(env_id))
    check_env(env, skip_render_check=True)
    assert gym.make(env.spec).observation_space.shape == shape


def test_it_works_where_the_model_is_withheld():
    env = gym.make(SHOP)
    env.unwrapped.withhold("model", "oracle")
    assert ReturnSoFar(env).reset(seed=0)[0][2] == 0


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_each_copy_in_a_vector_counts_its_own_episode(mode):
    keywords = {"horizon": 3, "discount": 0.5, "autoreset_mode": mode}
    envs, rng = VectorReturnSoFar(gym.make_vec(SHOP, 4, **keywords)), np.random.default_rng(0)
    seen, _ = envs.reset(seed=0)
    seen, *_ = envs.step(np.zeros(4, dtype=int))
    seen, _ = envs.reset(options={"reset_mask": np.array([True, False, False, True])})
    assert (seen[:, 2] == 0).tolist() == [True, False, False, True]
    for _ in range(9):
        before, (seen, rewards, ended, _, infos) = seen, envs.step(rng.integers(6, size=4))
        expected = before[:, 2] + 0.5 ** before[:, 0] * rewards
        assert seen in envs.observation_space
        assert seen[:, 2] == pytest.approx(np.where(seen[:, 0] == 0, 0, expected))
        if mode == "SameStep":
            for row in np.flatnonzero(ended):
                assert infos["final_obs"][row][[0, 2]] == pytest.approx([3, expected[row]])
        if mode == "Disabled" and ended.any():
            seen, _ = envs.reset(options={"reset_mask": ended})


def spends_its_gains(seen):
    return (np.asarray(seen)[..., 1] > 2.5).astype(int)


class Batched(Policy):
    def act(self, observations, context):
        return spends_its_gains(observations)


@pytest.mark.parametrize("policy", [spends_its_gains, Batched()])
def test_scoring_shows_a_policy_what_the_environment_does(policy):
    env = ReturnSoFar(gym.make(ENGINE, wear_probability=0, max_episode_steps=-1))
    seen, _ = env.reset(seed=0)
    for _ in range(200):
        seen, *_ = env.step(spends_its_gains(seen))
    envs = VectorReturnSoFar(gym.make_vec(ENGINE, 2, wear_probability=0))
    for wrapped in (env, envs):
        assert econ_gym.simulate(wrapped, policy, episodes=3) == pytest.approx(
            [seen[1]] * 3, abs=2e-3
        )
    assert econ_gym.evaluate(env, policy, episodes=2).method == "simulated"


def test_a_policy_that_uses_it_can_beat_the_best_mean_rules_tail():
    env = ReturnSoFar(gym.make(SHOP, discount=1))
    oracle = econ_gym.oracle(env)
    plan = oracle.best_cvar().policy._solution

    class Planner(Policy):
        def act(self, observations, context):
            period, stock, earned = observations.T.astype(int)
            usual = oracle.action(observations[:, :2])
            return plan.actions(period[0], 16 * period + stock, earned, usual)

    report = econ_gym.evaluate(env, Planner(), objective="cvar", episodes=4000)
    assert (report.value, report.stderr) == (pytest.approx(-48.998436), 0)


def test_rewards_must_be_the_models_own():
    with pytest.raises(TypeError, match="Put ClipReward outside"):
        ReturnSoFar(gym.wrappers.ClipReward(gym.make(ENGINE), 0, 1))
    with pytest.raises(TypeError, match="Expected an econ_gym environment"):
        ReturnSoFar(gym.make("CartPole-v1"))
