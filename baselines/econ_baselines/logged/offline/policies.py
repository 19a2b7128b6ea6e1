"""The policy that most offline learners return."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from econ_gym import Context, Policy, PolicyError
from econ_gym.core import Array


class GreedyPolicy(Policy):
    """Takes the action with the highest score. Its observations are the frame's state columns."""

    in_natural_units = True

    def __init__(self, score: Callable[[Array], Array], n_columns: int) -> None:
        self._score, self._n_columns = score, n_columns

    def scores(self, states: ArrayLike) -> Array:
        """By row of states and action: Q or a log probability, and -inf for a barred action."""
        return self._score(state_rows(states, self._n_columns))

    def act(self, observations: Array, context: Context) -> Array:
        return self.scores(observations).argmax(axis=1)

    def __call__(self, states: ArrayLike) -> Array:
        """Each action's probability, 0 or 1, as the estimators of a policy's value need it."""
        scores = self.scores(states)
        return np.eye(scores.shape[1])[scores.argmax(axis=1)]


def state_rows(states: ArrayLike, n_columns: int) -> Array:
    """A batch of observations as rows of the state columns."""
    rows = np.asarray(states, dtype=float)
    rows = rows[:, None] if rows.ndim == 1 and n_columns == 1 else rows
    if rows.shape[1:] != (n_columns,):
        raise PolicyError(f"Expected rows of {n_columns} state columns; got shape {rows.shape}.")
    if not np.isfinite(rows).all():
        raise PolicyError("States must be finite numbers.")
    return rows
