"""Five ways to read a confounded log, each under its own assumption."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from econ_baselines.logged.confounding import formulas
from econ_baselines.logged.confounding.recursion import Formula, policy_value
from econ_baselines.logged.evaluation.sample import Sample, States, Target, estimated
from econ_baselines.logged.refusals import listed, refuse
from econ_gym.logs import Estimate


def naive(
    frame: pd.DataFrame, policy: Target, *, states: States, discount: float, **options: Any
) -> Estimate:
    """Takes what followed an action for its effect, so it is biased under confounding."""
    return _value(formulas.adjusted, [], frame, policy, states, discount, options)


def back_door(
    frame: pd.DataFrame,
    policy: Target,
    *,
    states: States,
    covariates: States,
    discount: float,
    **options: Any,
) -> Estimate:
    """Adjusts for `covariates` that, with the state, block all confounding (Pearl, 2009)."""
    return _value(formulas.adjusted, [covariates], frame, policy, states, discount, options)


def front_door(
    frame: pd.DataFrame,
    policy: Target,
    *,
    states: States,
    mediator: States,
    discount: float,
    **options: Any,
) -> Estimate:
    """Follows the action through an unconfounded `mediator` that carries all its effect (Pearl,
    2009). That goes for the reward too, unless the state and the action fix it.
    """
    return _value(formulas.mediated, [mediator], frame, policy, states, discount, options)


def instrumental_variable(
    frame: pd.DataFrame,
    policy: Target,
    *,
    states: States,
    instrument: States,
    discount: float,
    **options: Any,
) -> Estimate:
    """Uses an `instrument` that moves the action and nothing else (Liao et al., 2024).

    It is consistent only if the confounder adds to the outcome and leaves the action's effect
    alone. In RetailFunnel it does not, and a bias remains.
    """
    return _value(formulas.instrumented, [instrument], frame, policy, states, discount, options)


def proximal(
    frame: pd.DataFrame,
    policy: Target,
    *,
    states: States,
    action_proxy: States,
    outcome_proxy: States,
    discount: float,
    **options: Any,
) -> Estimate:
    """Uses two noisy measures of the confounder, independent given it (Bennett and Kallus, 2021).

    `action_proxy` must not move the outcome, and `outcome_proxy` must not move the action. The
    second needs as many levels as the confounder, and the first at least as many.
    """
    roles = [action_proxy, outcome_proxy]
    return _value(formulas.bridged, roles, frame, policy, states, discount, options)


def _value(
    formula: Formula,
    roles: Sequence[States],
    frame: pd.DataFrame,
    policy: Target,
    states: States,
    discount: float,
    options: dict[str, Any],
) -> Estimate:
    groups = [listed(role) for role in roles]
    names, horizon = [name for group in groups for name in group], options.pop("horizon", None)
    taken = [*names, options.get("action", "action")]
    if not all(groups) or len(set(taken)) < len(taken):
        raise ValueError(f"Each role needs columns of its own, and not the action; got {groups}.")
    sample = Sample(frame, policy, states, discount, horizon, {"others": names, **options})
    sample.require_discrete()
    panel, complaint = sample.panel, "this method keeps a table, so levels must be whole numbers"
    for name in names:
        refuse(panel, name, np.mod(panel[name], 1) != 0, complaint)
    return estimated(lambda: policy_value(sample, formula, [panel[group] for group in groups]))
