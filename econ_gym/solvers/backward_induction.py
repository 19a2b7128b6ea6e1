"""Finite horizons, solved from the last period back."""

from collections.abc import Sequence

import numpy as np

from econ_gym.core import Array
from econ_gym.solvers.accuracy import round_off
from econ_gym.solvers.logit import logit_values
from econ_gym.solvers.problem import FiniteMDP, Solution, best_actions


def backward_induction(
    stages: Sequence[FiniteMDP], terminal_values: Array | None = None, taste_shock_scale: float = 0
) -> Solution:
    """Values by period (the terminal ones last) and actions by period. Pass `[mdp] * horizon`
    for a stationary problem.

    With taste shocks, values are those before the shocks are seen, and actions the likeliest ones.
    """
    n_states = stages[0].n_states
    values = np.zeros((len(stages) + 1, n_states))
    actions = np.zeros((len(stages), n_states), dtype=np.int64)
    if terminal_values is not None:
        values[-1] = terminal_values
    for period in reversed(range(len(stages))):
        q_values = stages[period].q_values(values[period + 1])
        values[period], actions[period] = best_actions(q_values)
        if taste_shock_scale > 0:
            values[period] = logit_values(q_values, taste_shock_scale)
    return Solution(values, actions, len(stages) * round_off(values), len(stages))
