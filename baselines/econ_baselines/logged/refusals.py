"""Checks of a frame and of arguments, beyond those of `check_frame`."""

from collections.abc import Sequence

import numpy as np

from econ_gym.core import Array
from econ_gym.logs import FrameError, Panel


def refuse(panel: Panel, name: str, is_wrong: Array, complaint: str) -> None:
    """Raise at the first wrong row of this column, if there is one."""
    for label in panel.frame.index[is_wrong][:1].tolist():
        raise FrameError(f"Column {name!r}, row {label!r}: {complaint}.")


def require_count(name: str, given: int, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not (isinstance(given, int | np.integer) and given >= least):
        raise ValueError(f"{name} must be a whole number, at least {least}; got {given!r}.")


def listed(names: str | Sequence[str]) -> list[str]:
    """One column's name, or several, as a list."""
    return [names] if isinstance(names, str) else list(names)
