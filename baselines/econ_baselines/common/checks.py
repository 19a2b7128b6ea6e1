"""How an agent declines a task, and how a method refuses an argument."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from econ_gym import NotApplicableError, Task

MAX_CELLS = 100_000_000


def need(is_offered: object, what: str) -> None:
    """Decline the task unless it offers this."""
    if not is_offered:
        raise NotApplicableError(f"It needs {what}.")


def count_actions(task: Task) -> int:
    """How many actions there are. Declines a task whose actions are not `Discrete`."""
    space: Any = task.action_space
    need(isinstance(space, spaces.Discrete), "Discrete actions")
    return int(space.n)


def require_count(name: str, given: int, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not (isinstance(given, int | np.integer) and given >= least):
        raise ValueError(f"{name} must be a whole number, at least {least}; got {given!r}.")


def require_share(name: str, given: float) -> None:
    """Refuse a number outside [0, 1]."""
    if not 0 <= given <= 1:
        raise ValueError(f"{name} must be in [0, 1]; got {given!r}.")


def require_cells(size: float, what: str) -> None:
    """Refuse a table that is too large, before it is made."""
    if size > MAX_CELLS:
        raise ValueError(f"Too large: {what} is {math.ceil(size):,}; the limit is {MAX_CELLS:,}.")
