import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from tests.models.helpers import model_of, printed, step

ID = "ParallelBandit-v0"
VARIANTS = [
    {
        "n_parents": 4,
        "n_rare": 1,
        "base_reward": 0.1,
        "reward_gap": 0.7,
        "horizon": 6,
        "discount": 0.7,
        "instance_seed": 3,
    }
]


@pytest.mark.parametrize(
    ("action", "parents", "reward"),
    [(0, [1, 0, 0], 0), (1, [0, 0, 0], 0), (4, [1, 1, 0], 0), (6, [1, 0, 1], 1)],
)
def test_rewards_and_transitions(action, parents, reward):
    model = model_of(ID, n_parents=3, n_rare=1)
    assert model.rare_parents.tolist() == [2]
    state, paid = step(model, (7, np.zeros(3)), (action,), (np.array([0.2, 0.9, 0.1]), 0.6))
    assert (state[0], state[1].tolist(), paid) == (8, parents, reward)


def test_values():
    oracle, report = econ_gym.oracle(ID), econ_gym.evaluate(ID, "random")
    assert oracle.model.rare_parents.tolist() == [28, 11, 10, 41, 2, 27, 38, 31]
    assert econ_gym.best_constant(ID).action == 58
    assert (oracle.best_mean_reward, oracle.start_value) == pytest.approx((0.8, 320))
    assert (report.value / 400, report.regret / 400) == printed((0.502970, 0.297030))
    assert [econ_gym.oracle(ID, n_rare=m).hardness for m in (1, 2, 8, 48)] == [2, 2, 8, 48]


def test_every_actions_mean_agrees_with_play():
    actions, envs = np.arange(9).repeat(4000), gym.make_vec(ID, 36_000, **VARIANTS[0])
    envs.reset(seed=0)
    means = envs.step(actions)[1].reshape(9, -1).mean(axis=1)
    assert means == pytest.approx(econ_gym.oracle(envs).mean_rewards, abs=0.025)


def test_parameters_must_fit_together():
    with pytest.raises(ValueError, match="n_rare must be at most n_parents"):
        gym.make(ID, n_parents=5)
    with pytest.raises(ValueError, match="reward_gap must be at most 1 - base_reward"):
        gym.make(ID, base_reward=0.8)
