"""Stable-Baselines3's algorithms, through `econ_gym.train_sb3`."""

from stable_baselines3 import DQN, PPO

import econ_gym
from econ_gym import Policy, Task


@econ_gym.agent(tracks="control")
def ppo(task: Task) -> Policy:
    """Proximal policy optimisation (Schulman et al., 2017)."""
    return econ_gym.train_sb3(
        task,
        PPO,
        n_steps=64,
        batch_size=256,
        learning_rate=lambda progress_left: 2e-3 * progress_left,
        policy_kwargs={"log_std_init": -1.0},
    )


@econ_gym.agent(tracks="control")
def dqn(task: Task) -> Policy:
    """Deep Q-networks (Mnih et al., 2015)."""
    return econ_gym.train_sb3(
        task,
        DQN,
        train_freq=1,
        batch_size=128,
        learning_starts=min(1000, task.budget // 10),
        learning_rate=lambda progress_left: 3e-3 * progress_left,
        target_update_interval=256,
        exploration_fraction=0.5,
    )
