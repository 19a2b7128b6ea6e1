"""Independent PPO: one Stable-Baselines3 learner in each seat."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

import econ_gym
from econ_baselines.common.checks import need
from econ_baselines.games.tables import listed_sets, stages
from econ_gym import GameTask, Task
from econ_gym.core import require_positive
from econ_gym.games import InformationSets

N_ENVS, N_STEPS = 16, 32
LEARNING_RATE = 2e-3


@econ_gym.agent(tracks="games", search={"learning_rate": (2e-4, 2e-2)})
def independent_ppo(task: GameTask, *, learning_rate: float = LEARNING_RATE) -> dict[str, Any]:
    """One PPO in each seat (de Witt et al., 2020). Needs observations that can be listed.

    They take turns at one rollout and one update against the others' latest policies. With
    `Discrete` actions a strategy is the probabilities, and with `Box` actions the mean action.
    """
    require_positive("learning_rate", learning_rate)
    sets = dict(zip(task.agents, listed_sets(task), strict=True))
    kinds = {type(space) for space in task.action_spaces.values()}
    need(kinds <= {spaces.Discrete, spaces.Box}, "Discrete or Box actions")
    round_cost = len(sets) * N_ENVS * N_STEPS
    need(round_cost <= task.steps_left, f"{round_cost:,} steps, for a rollout for every agent")
    profile: dict[str, Any] = dict.fromkeys(task.agents, "random")
    learners = {
        agent: _learner(task, task.seat(agent, profile), learning_rate) for agent in task.agents
    }
    for length in stages(task.steps_left // round_cost):
        for _ in range(length):
            for agent, learner in learners.items():
                envs = _scaled(task.seat(agent, profile))
                envs.ret_rms = learner.get_vec_normalize_env().ret_rms
                learner.set_env(envs)
                learner.learn(N_ENVS * N_STEPS)
                profile[agent] = _table(learner, sets[agent])
        task.checkpoint(profile)
    return profile


def _scaled(seat: Task) -> VecNormalize:
    envs = seat.make_sb3_vec(N_ENVS)
    return VecNormalize(envs, norm_obs=False, clip_reward=np.inf, gamma=seat.discount)


def _learner(task: GameTask, seat: Task, learning_rate: float) -> Any:
    learner: Any = PPO(
        "MlpPolicy",
        _scaled(seat),
        learning_rate=lambda _: learning_rate * task.steps_left / task.budget,
        n_steps=N_STEPS,
        batch_size=256,
        n_epochs=4,
        gamma=task.discount,
        gae_lambda=0.8,
        seed=seat.seed,
        device="cpu",
    )
    # Or else each call of `learn` leaves an empty folder behind.
    learner.set_logger(Logger(None, []))
    if isinstance(actions := seat.action_space, spaces.Box):
        # Start in the middle of the range, with noise on its scale.
        with torch.no_grad():
            learner.policy.action_net.bias[:] = torch.tensor(actions.low + actions.high) / 2
            learner.policy.log_std[:] = torch.tensor((actions.high - actions.low) / 5).log()
    return learner


def _table(learner: Any, sets: InformationSets) -> np.ndarray:
    if isinstance(learner.action_space, spaces.Box):
        rows, _ = learner.predict(sets.observations, deterministic=True)
    else:
        with torch.no_grad():
            law = learner.policy.get_distribution(torch.tensor(sets.observations))
        rows = law.distribution.logits.double().softmax(dim=1).numpy()
    return rows.reshape(*sets.shape, -1)
