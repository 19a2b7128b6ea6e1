"""What the treatment models share: logistic assignment, and records with one row per family."""

from collections.abc import Callable
from typing import Any

import numpy as np

from econ_gym.core import Model, Value, Values, Xp
from econ_gym.core.log_design import LoggingPolicy, RandomRule, either


def expit(log_odds: Value, xp: Xp = np) -> Value:
    """The logistic function, in a form that cannot overflow."""
    return 0.5 + 0.5 * xp.tanh(0.5 * log_odds)


class LogisticRule(RandomRule):
    """Treats with these log odds, a function of the observation's columns."""

    def __init__(self, model: Model, log_odds: Callable[[Values], Value]) -> None:
        super().__init__(model, self._chances)
        self._log_odds = log_odds

    def _chances(self, observation: Values) -> Value:
        return either(expit(self._log_odds(observation)))


def observational(model: Model, log_odds: Callable[[Values], Value]) -> dict[str, Any]:
    """The logging policies of a model whose records do not say how likely each treatment was."""
    rule = LogisticRule(model, log_odds)
    return {"observational": lambda: LoggingPolicy(rule, hidden=("propensity",))}


def by_family(transitions: Any, first: dict[str, str], second: dict[str, str]) -> Any:
    """One row per two-stage episode. Each stage's dictionary renames the columns taken from it."""
    early, late = (transitions[transitions["period"] == t].reset_index(drop=True) for t in (0, 1))
    if late.empty:
        return transitions
    first = {"rule": "rule"} | first | {"action": "action_1", "propensity": "propensity_1"}
    second = second | {"action": "action_2", "propensity": "propensity_2", "reward": "outcome"}
    return (
        early.filter(first).rename(columns=first).join(late.filter(second).rename(columns=second))
    )


def value_ratio(model: Model, regret: float) -> dict[str, float]:
    """A policy's value as a share of the optimum, where that is positive."""
    from econ_gym.oracles.cache import oracle_of

    optimum = oracle_of(model).start_value
    return {"value_ratio": 1 - regret / optimum} if optimum > 0 else {}
