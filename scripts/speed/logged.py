"""Collecting logs: the time for a million transitions, and how it grows."""

from collections.abc import Iterator
from functools import partial

import gymnasium as gym
import numpy as np

import econ_gym
from speed.timing import Figure, best_of

#: Episodes that make a million transitions.
_MILLION = {"EngineReplacement-v0": 10_000, "PerishablePricing-v0": 50_000, "BusEngine-v0": 5000}


def measure() -> Iterator[Figure]:
    for env_id, episodes in _MILLION.items():
        one, ten, cart_pole = best_of(
            partial(_collect, env_id, episodes),
            partial(_collect, env_id, 10 * episodes),
            _step_cart_pole,
            rounds=3,
        )
        name = f"collect {env_id}"
        peer = f"{one / cart_pole:.1f} times a million steps of the vector CartPole"
        yield Figure(f"{name}, a million transitions", one, "s", at_most=1.0, detail=peer)
        yield Figure(f"{name}, ten times as many", ten / one, at_most=12, detail=f"{ten:.2f} s")


def _collect(env_id: str, episodes: int) -> int:
    return len(econ_gym.collect(env_id, episodes=episodes).frame)


def _step_cart_pole() -> None:
    envs, actions = gym.make_vec("CartPole-v1", 4000), np.zeros(4000, dtype=np.int64)
    envs.reset(seed=0)
    for _ in range(250):
        envs.step(actions)
