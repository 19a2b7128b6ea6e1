"""Checks of a frame and of arguments, beyond those of `check_frame`."""

import warnings
from collections.abc import Sequence

import numpy as np

from econ_gym.core import Array
from econ_gym.logs import FrameError, Panel


def refuse(panel: Panel, name: str, is_wrong: Array, complaint: str) -> None:
    """Raise at the first wrong row of this column, if there is one."""
    for label in panel.frame.index[is_wrong][:1].tolist():
        raise FrameError(f"Column {name!r}, row {label!r}: {complaint}.")


def complete_rows(panel: Panel) -> Array:
    """Whether each row shows what follows it, and would have whatever followed.

    Where the records stop and next states are not logged, only the terminations show. Counting
    them would overstate the chance of terminating.
    """
    shows = panel.has_next | panel.terminated
    n_cut, n_ended, n_going_on = (
        np.bincount(panel.step, rows)
        for rows in (~shows, panel.terminated, shows & ~panel.terminated)
    )
    if (n_cut * n_ended * n_going_on).any():
        warnings.warn(
            "Some episodes terminate and others are cut off at differing periods, so terminations "
            "are overstated. Add a column next_<state> for each state.",
            stacklevel=2,
        )
    return shows & ((n_cut == 0) | (n_going_on > 0))[panel.step]


def require_count(name: str, given: int, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not (isinstance(given, int | np.integer) and given >= least):
        raise ValueError(f"{name} must be a whole number, at least {least}; got {given!r}.")


def listed(names: str | Sequence[str]) -> list[str]:
    """One column's name, or several, as a list."""
    return [names] if isinstance(names, str) else list(names)
