"""The offline learners as agents of the logged track."""

import math
from collections.abc import Callable
from typing import Any

from gymnasium.spaces import Discrete

import econ_gym
from econ_baselines.logged import offline
from econ_gym import Policy


@econ_gym.agent(tracks="logged")
def cloning(task: Any) -> Policy:
    """The logger's likeliest action."""
    return _run(offline.cloning, task, seed=task.seed)


@econ_gym.agent(tracks="logged")
def fitted_q_iteration(task: Any) -> Policy:
    """Q-learning from the log, with no guard against unseen actions."""
    return _run(offline.fitted_q_iteration, task, discount=task.discount, seed=task.seed)


@econ_gym.agent(tracks="logged")
def conservative_q_learning(task: Any) -> Policy:
    """CQL."""
    return _run(offline.conservative_q_learning, task, discount=task.discount, seed=task.seed)


@econ_gym.agent(tracks="logged")
def implicit_q_learning(task: Any) -> Policy:
    """IQL."""
    return _run(offline.implicit_q_learning, task, discount=task.discount, seed=task.seed)


@econ_gym.agent(tracks="logged")
def batch_constrained_q_learning(task: Any) -> Policy:
    """Discrete BCQ."""
    return _run(offline.batch_constrained_q_learning, task, discount=task.discount, seed=task.seed)


@econ_gym.agent(tracks="logged")
def pessimistic_value_iteration(task: Any) -> Policy:
    """Least squares, less two standard errors."""
    return _run(offline.pessimistic_value_iteration, task, discount=task.discount)


@econ_gym.agent(tracks="logged")
def decision_transformer(task: Any) -> Policy:
    """A transformer that aims for the log's 90th percentile of returns."""
    _require_endings(task)
    return _run(offline.decision_transformer, task, discount=task.discount, seed=task.seed)


@econ_gym.agent(tracks="logged")
def rvs(task: Any) -> Policy:
    """A perceptron that aims for the log's 90th percentile of returns."""
    _require_endings(task)
    return _run(offline.rvs, task, discount=task.discount, seed=task.seed)


def _run(learner: Callable[..., Policy], task: Any, **options: Any) -> Policy:
    if task.estimand.kind != "policy":
        raise econ_gym.NotApplicableError("It learns a policy.")
    frame, states = task.log.transitions, task.log.state_columns
    if not isinstance(task.action_space, Discrete):
        raise econ_gym.NotApplicableError("It needs Discrete actions.")
    if len(states) != math.prod(task.observation_space.shape):
        raise econ_gym.NotApplicableError("It needs the whole observation in the log.")
    if "preferred" in frame or ("discount" in options and "reward" not in frame):
        raise econ_gym.NotApplicableError("It needs episodes with their rewards.")
    return learner(frame, states=states, n_actions=int(task.action_space.n), **options)


def _require_endings(task: Any) -> None:
    if task.estimand.kind == "policy" and task.horizon is None:
        raise econ_gym.NotApplicableError("It needs a finite horizon, so that returns are whole.")
