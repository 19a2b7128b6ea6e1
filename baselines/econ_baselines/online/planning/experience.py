"""The loop that the learners share."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from econ_gym import OnlineTask


class Step(NamedTuple):
    """One period. After an episode's last, `next_state` is where it ended, not the new start."""

    state: Any
    action: Any
    reward: float
    next_state: Any
    terminated: bool


def experience(task: OnlineTask, choose: Callable[[Any], Any]) -> Iterator[Step]:
    """Play out the budget. What is learned from a step is in time for the next choice."""
    env = task.make_env()
    state, _ = env.reset()
    while task.steps_left:
        action = choose(state)
        next_state, reward, terminated, truncated, _ = env.step(action)
        yield Step(state, action, reward, next_state, terminated)
        state = env.reset()[0] if terminated or truncated else next_state
