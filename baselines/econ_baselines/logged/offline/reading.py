"""The checks that offline learners add to `check_frame`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd

from econ_gym.logs import FrameError, Panel, check_frame

States = str | Sequence[str]

MAX_ACTIONS = 10_000


def read(frame: pd.DataFrame, states: States, columns: dict[str, Any]) -> Panel:
    """A panel with at least one state column, and one column of actions that are few enough."""
    if not len(states):
        raise ValueError("states must name at least one column.")
    if not isinstance(columns.get("action", "action"), str):
        raise ValueError(f"action must name one column; got {columns['action']!r}.")
    panel = check_frame(frame, states=states, **columns)
    if panel.n_actions > MAX_ACTIONS:
        (label,) = panel.frame.index[[panel.action.argmax()]].tolist()
        raise FrameError(
            f"Column {columns.get('action', 'action')!r}, row {label!r}: there would be "
            f"{panel.n_actions:,} actions; the limit is {MAX_ACTIONS:,}."
        )
    return panel


def read_transitions(
    frame: pd.DataFrame, states: States, discount: float, columns: dict[str, Any]
) -> Panel:
    """A panel with rewards, from which values can be backed up."""
    require_share("discount", discount)
    panel = read(frame, states, {"reward": "reward", "whole_episodes": False, **columns})
    if columns.get("episode", "") is None and not panel.has_next.any():
        # Each row is then a decision of its own.
        panel = dataclasses.replace(panel, terminated=panel.is_last)
    if discount == 1 and not panel.terminated.any():
        raise FrameError("With a discount of 1, the column 'terminated' must end some episode.")
    if not (panel.has_next.any() or panel.terminated.all()):
        raise FrameError("No row has a next state, and the column 'terminated' does not end all.")
    return panel


def require_share(name: str, given: float) -> None:
    """Refuse a number outside [0, 1]."""
    if not 0 <= given <= 1:
        raise ValueError(f"{name} must be in [0, 1]; got {given!r}.")
