"""The estimators of a policy's value as agents of the logged track, for values and rankings."""

import warnings
from collections.abc import Callable
from typing import Any

from gymnasium.spaces import Box, Discrete

import econ_gym
from econ_baselines.logged import evaluation
from econ_gym.logs import Estimate

Answer = Estimate | dict[str, Estimate]

_WEIGHS = "the propensities"


@econ_gym.agent(tracks="logged", told="that all periods are alike")
def direct_method(task: Any) -> Answer:
    """The value in fitted tables."""
    return _run(evaluation.direct_method, task, weighs=False, keeps_table=True)


@econ_gym.agent(tracks="logged")
def fitted_q_evaluation(task: Any) -> Answer:
    """A table for each period, or a quadratic where the log is too thin for that."""
    answer = _run(evaluation.fitted_q_evaluation, task, weighs=False)
    estimates = answer.values() if isinstance(answer, dict) else [answer]
    if all(estimate.is_defined for estimate in estimates):
        return answer
    return _run(evaluation.fitted_q_evaluation, task, weighs=False, degree=2)


@econ_gym.agent(tracks="logged", told=_WEIGHS)
def importance_sampling(task: Any) -> Answer:
    """Whole-episode weights."""
    return _run(evaluation.importance_sampling, task)


@econ_gym.agent(tracks="logged", told=_WEIGHS)
def per_decision_importance_sampling(task: Any) -> Answer:
    """Weights up to each reward."""
    return _run(evaluation.per_decision_importance_sampling, task)


@econ_gym.agent(tracks="logged", told=_WEIGHS)
def weighted_importance_sampling(task: Any) -> Answer:
    """Weights that sum to 1 in each period."""
    return _run(evaluation.weighted_importance_sampling, task)


@econ_gym.agent(tracks="logged", told=_WEIGHS)
def doubly_robust(task: Any) -> Answer:
    """A cross-fitted Q, corrected by its weighted errors."""
    return _run(evaluation.doubly_robust, task, seed=task.seed)


@econ_gym.agent(tracks="logged", told=_WEIGHS)
def weighted_doubly_robust(task: Any) -> Answer:
    """The same with weights that sum to 1 in each period."""
    return _run(evaluation.weighted_doubly_robust, task, seed=task.seed)


@econ_gym.agent(tracks="logged", told=_WEIGHS)
def marginalised_importance_sampling(task: Any) -> Answer:
    """Weights on states, in place of histories."""
    return _run(evaluation.marginalised_importance_sampling, task, keeps_table=True)


def _run(
    estimator: Callable[..., Estimate],
    task: Any,
    weighs: bool = True,
    keeps_table: bool = False,
    **options: Any,
) -> Answer:
    estimand, log = task.estimand, task.log
    if estimand.policy is None and not estimand.candidates:
        raise econ_gym.NotApplicableError("It estimates the values of policies.")
    if not isinstance(task.action_space, Discrete):
        raise econ_gym.NotApplicableError("It needs Discrete actions.")
    if keeps_table and isinstance(task.observation_space, Box):
        raise econ_gym.NotApplicableError("It needs finite states.")
    if not {"reward", "propensity" if weighs else "reward"} <= set(log.transitions):
        raise econ_gym.NotApplicableError(f"It needs rewards{' and propensities' * weighs}.")
    options |= {"states": log.state_columns, "discount": task.discount, "horizon": task.horizon}
    # The track measures the intervals' coverage itself.
    with warnings.catch_warnings(action="ignore", category=evaluation.OverlapWarning):
        if estimand.policy is not None:
            return estimator(log.transitions, estimand.policy, **options)
        candidates = estimand.candidates.items()
        return {name: estimator(log.transitions, policy, **options) for name, policy in candidates}
