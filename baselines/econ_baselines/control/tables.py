"""What the tabular learners share: numbered states, exploration, and the greedy policy."""

import math
import random
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

import econ_gym
from econ_gym import Task

MAX_PAIRS = 1_000_000
_CHECKPOINTS = 4


class NumberedEnv:
    """A task's environment with states as numbers. It declines tasks that fit no table."""

    def __init__(self, task: Task) -> None:
        observations, actions = task.observation_space, task.action_space
        if not isinstance(actions, spaces.Discrete):
            raise econ_gym.NotApplicableError("A table needs Discrete actions.")
        if not isinstance(observations, spaces.Discrete | spaces.MultiDiscrete):
            raise econ_gym.NotApplicableError("A table needs observations that can be listed.")
        sizes = observations.n if isinstance(observations, spaces.Discrete) else observations.nvec
        self.shape = tuple(np.ravel(sizes).tolist())
        self.n_states, self.n_actions = math.prod(self.shape), int(actions.n)
        if self.n_states * self.n_actions > MAX_PAIRS:
            raise econ_gym.NotApplicableError(f"A table holds at most {MAX_PAIRS:,} pairs.")
        self._env = task.make_env()
        #: The feasible actions of each state met so far.
        self.feasible: dict[int, list[int]] = {}

    def reset(self) -> int:
        return self._number(*self._env.reset())

    def step(self, action: int) -> tuple[int, float, bool, bool]:
        observation, reward, terminated, truncated, self.info = self._env.step(action)
        return self._number(observation, self.info), reward, terminated, truncated

    def greedy_table(self, scores: Any) -> np.ndarray:
        """The feasible action with the highest score in each state, indexed by observation."""
        actions = np.zeros(self.n_states, dtype=int)
        for state, feasible in self.feasible.items():
            actions[state] = max(feasible, key=scores[state].__getitem__)
        return actions.reshape(self.shape)

    def _number(self, observation: Any, info: dict[str, Any]) -> int:
        state = 0
        for size, value in zip(self.shape, np.ravel(observation).tolist(), strict=True):
            state = state * size + value
        if state not in self.feasible:
            mask = info.get("action_mask", np.ones(self.n_actions))
            self.feasible[state] = np.flatnonzero(mask).tolist() or [0]
        return state


def new_table(env: NumberedEnv, entry: float = 0.0) -> list[list[float]]:
    """Lists, since single entries of an array are slow to reach."""
    return [[entry] * env.n_actions for _ in range(env.n_states)]


def explore(scores: Sequence[float], feasible: list[int], task: Task, rng: random.Random) -> int:
    """Epsilon-greedy. Epsilon falls from 1 to 0.05 over the first half of the budget."""
    if rng.random() < max(0.05, 1 - 2 * task.steps_used / task.budget):
        return rng.choice(feasible)
    return max(feasible, key=scores.__getitem__)


def is_checkpoint(task: Task) -> bool:
    """Whether the last step was at one of a few evenly spaced points of the budget."""
    return task.steps_used % max(task.budget // (_CHECKPOINTS + 1), 1) == 0 and task.steps_left > 0
