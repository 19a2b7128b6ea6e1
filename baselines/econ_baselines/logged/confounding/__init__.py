"""Estimators of a policy's value, from a log whose actions and outcomes have a common cause.

They take the arguments of the estimators in `evaluation`, need no propensities, and keep tables:
states and the columns that identify the effect must be whole numbers. Each estimates, state by
state, what follows an action that is imposed, and then solves the policy's Bellman equation. The
confounder must be drawn afresh each period, given the state.
"""

from econ_baselines.logged.confounding.estimators import (
    back_door,
    front_door,
    instrumental_variable,
    naive,
    proximal,
)
from econ_baselines.logged.confounding.formulas import WeakIdentificationWarning

__all__ = [
    "WeakIdentificationWarning",
    "back_door",
    "front_door",
    "instrumental_variable",
    "naive",
    "proximal",
]
