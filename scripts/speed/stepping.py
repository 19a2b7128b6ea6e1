"""Timing steps of any Gymnasium environment, ours or a peer."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym

N_COPIES = 4096
SINGLE_STEPS, VECTOR_STEPS = 10_000, 200


def single_steps(env_id: str) -> Callable[[], None]:
    """Random steps through `gym.make`, with a reset at each ending. Actions are drawn before."""
    env = gym.make(env_id)
    env.reset(seed=0)
    actions = _actions(env, 500) * (SINGLE_STEPS // 500)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def vector_steps(env_id: str) -> Callable[[], None]:
    """Random steps of the native vector environment, which resets by itself."""
    envs = gym.make_vec(env_id, N_COPIES, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    actions = _actions(envs, 10) * (VECTOR_STEPS // 10)

    def run() -> None:
        for action in actions:
            envs.step(action)

    return run


def _actions(env: Any, n: int) -> list[Any]:
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(n)]
