"""The rule that the learners of a regime return."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from econ_gym.core import Array
from econ_gym.logs import Estimate, check_frame

#: From rows of a stage's history to Q by row and action.
QFunction = Callable[[Array], Array]


class Regime:
    """At each stage, takes the action with the highest fitted Q. Stages are numbered from 0."""

    def __init__(
        self, columns: list[list[str]], q_functions: Sequence[QFunction], value: Estimate
    ) -> None:
        #: The columns that each stage reads.
        self.columns = columns
        #: The regime's mean outcome, by the fit that chose it, and so on the high side.
        self.value = value
        self._q_functions = q_functions

    def q_values(self, frame: pd.DataFrame, stage: int) -> Array:
        """By row and action: the mean outcome if the regime is followed afterwards. A table has NaN
        for what the log never showed.
        """
        if stage not in range(len(self.columns)):
            raise ValueError(f"stage must be from 0 to {len(self.columns) - 1}; got {stage!r}.")
        names = self.columns[stage]
        check_frame(frame, episode=None, action=None, others=names)
        return self._q_functions[stage](frame[names].to_numpy(dtype=float))

    def recommend(self, frame: pd.DataFrame, stage: int) -> Array:
        """Each row's best action among those with a Q, and action 0 if none has one."""
        return greedy(self.q_values(frame, stage))


def greedy(q_values: Array) -> Array:
    """The first action with the highest Q that is not NaN."""
    return np.where(np.isnan(q_values), -np.inf, q_values).argmax(axis=1)
