"""The estimators for confounded logs as agents of the logged track."""

import warnings
from collections.abc import Callable
from typing import Any

from gymnasium.spaces import Box

import econ_gym
from econ_baselines.logged import confounding
from econ_gym.logs import Estimate


@econ_gym.agent(tracks="logged")
def naive(task: Any) -> Estimate:
    """The log's own transitions, as if nothing confounded them."""
    return _run(confounding.naive, task)


@econ_gym.agent(tracks="logged", told="which column blocks the confounding")
def back_door(task: Any) -> Estimate:
    """Adjusts for the market, or for the engine's grade."""
    column = "hidden_grade" if "hidden_grade" in task.log.frame else "market"
    return _run(confounding.back_door, task, covariates=column)


@econ_gym.agent(tracks="logged", told="which column is a mediator")
def front_door(task: Any) -> Estimate:
    """Follows a promotion through the follow-up."""
    return _run(confounding.front_door, task, mediator="followup")


@econ_gym.agent(tracks="logged", told="which column is an instrument")
def instrumental_variable(task: Any) -> Estimate:
    """Wald's ratio on the cost shock."""
    return _run(confounding.instrumental_variable, task, instrument="cost_shock")


@econ_gym.agent(tracks="logged", told="which columns are proxies")
def proximal(task: Any) -> Estimate:
    """A bridge between the two proxies of sentiment."""
    return _run(confounding.proximal, task, action_proxy="proxy_1", outcome_proxy="proxy_2")


def _run(estimator: Callable[..., Estimate], task: Any, **roles: str) -> Estimate:
    if task.estimand.kind != "value":
        raise econ_gym.NotApplicableError("It estimates the value of one policy.")
    if isinstance(task.observation_space, Box):
        raise econ_gym.NotApplicableError("It needs finite states.")
    frame = task.log.transitions
    for name in ("reward", *roles.values()):
        if name not in frame:
            raise econ_gym.NotApplicableError(f"It needs the column {name!r}.")
    options = {"states": task.log.state_columns, "discount": task.discount, "horizon": task.horizon}
    # The track measures the intervals' coverage itself.
    with warnings.catch_warnings(action="ignore", category=confounding.WeakIdentificationWarning):
        return estimator(frame, task.estimand.policy, **options, **roles)
