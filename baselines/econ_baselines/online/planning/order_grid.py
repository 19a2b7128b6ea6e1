"""A deep Q-network on a grid of orders, the planners' rival in the supply chain."""

import itertools

import gymnasium as gym
import numpy as np
from stable_baselines3 import DQN

import econ_gym
from econ_baselines.online.arms import require
from econ_gym import OnlineTask

_N_SIZES, _MAX_STAGES = 5, 4


@econ_gym.agent(tracks="online")
def order_grid_dqn(task: OnlineTask) -> None:
    """Mnih et al. (2015), choosing among five evenly spaced orders at each stage."""
    require(task, "SupplyChain-v0")
    env = task.make_env()
    largest = env.action_space.nvec - 1
    if len(largest) > _MAX_STAGES:
        raise econ_gym.NotApplicableError(f"A grid of orders has at most {_MAX_STAGES} stages.")
    sizes = np.linspace(0, largest, _N_SIZES).round().astype(int)
    grid = np.array(list(itertools.product(*sizes.T)))
    env = gym.wrappers.TransformAction(env, grid.__getitem__, gym.spaces.Discrete(len(grid)))
    # In units of the largest order, a network's inputs and targets start near 1.
    env = gym.wrappers.TransformObservation(env, lambda state: state / int(largest[0]), None)
    env = gym.wrappers.TransformReward(env, lambda reward: float(reward) / int(largest[0]))
    DQN(
        "MlpPolicy",
        env,
        learning_rate=1e-3,
        buffer_size=task.budget,
        learning_starts=32,
        gamma=task.discount,
        train_freq=1,
        target_update_interval=50,
        exploration_fraction=0.5,
        seed=task.seed,
        device="cpu",
    ).learn(task.steps_left)
