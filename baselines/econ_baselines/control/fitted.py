"""Fitted value iteration and fitted Q-iteration on any linear basis, and a basis for any task."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import NdBSpline

from econ_gym.core import Array

#: From a target for each row of some features, to weights on their columns.
Fit = Callable[[Array], Array]


class Fitted(NamedTuple):
    """The last weights, and whether they had stopped moving."""

    weights: Array
    iterations: int
    has_converged: bool


def least_squares(features: Array) -> Fit:
    """Regression. It can stretch errors, so iterating on it can diverge."""
    inverse = np.linalg.pinv(features)
    return lambda targets: inverse @ targets


def averager(features: Any) -> Fit:
    """Each weight is the mean target under its feature, or the lowest if there is none.

    With features that are shares of 1 it stretches no error, so iteration converges (Gordon, 1995).
    """
    totals, columns = features.sum(axis=0), features.T
    divisors = np.where(totals > 0, totals, 1)
    return lambda targets: np.where(totals > 0, columns @ targets / divisors, targets.min())


def fitted_value_iteration(
    fit: Fit,
    rewards: Array,
    next_features: Any,
    discount: float,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 1000,
) -> Fitted:
    """Fit the best of reward plus discounted value, again and again, from weights of zero.

    `rewards` are by state and action, and minus infinity where that is infeasible. `next_features`
    has a row for each such pair in turn: the expected features of the next state, 0 once it ends.
    """

    def backup(weights: Array) -> Array:
        return (rewards + discount * (next_features @ weights).reshape(rewards.shape)).max(axis=1)

    return _iterate(fit, backup, rewards.max(axis=1), tolerance, max_iterations)


def fitted_q_iteration(
    fit: Fit,
    rewards: Array,
    next_values: Callable[[Array], Array],
    discount: float,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 1000,
) -> Fitted:
    """Fit each transition's reward plus the discounted best Q-value after it, from weights of zero.

    `next_values(weights)` gives that best value for each transition, and 0 where it is the last.
    """
    return _iterate(
        fit, lambda w: rewards + discount * next_values(w), rewards, tolerance, max_iterations
    )


def _iterate(
    fit: Fit, backup: Fit, first_targets: Array, tolerance: float, max_iterations: int
) -> Fitted:
    weights = fit(first_targets)
    for iteration in range(2, max_iterations + 1):
        previous, weights = weights, fit(backup(weights))
        if np.abs(weights - previous).max() < tolerance:
            return Fitted(weights, iteration, True)
    return Fitted(weights, max_iterations, False)


class Grid:
    """Multilinear interpolation between at most `n_knots` knots, placed where the states lie.

    Beyond the last knot of a coordinate, features stay as they are at that knot.
    """

    def __init__(self, states: Array, n_knots: int) -> None:
        levels = [np.unique(column) for column in states.T.astype(float)]
        self._axes = levels.copy()
        # A coordinate with few values gets them all, and leaves more knots for the others.
        for n_done, i in enumerate(np.argsort([len(own) for own in levels], kind="stable")):
            share = max(int(n_knots ** (1 / (len(levels) - n_done)) + 1e-9), 2)
            if len(levels[i]) > share:
                self._axes[i] = _spread_over(levels[i], share)
            n_knots //= len(self._axes[i])
        self.size = math.prod(map(len, self._axes))

    def knots(self) -> Array:
        """One row each, in the order of the features."""
        return np.stack(np.meshgrid(*self._axes, indexing="ij"), axis=-1).reshape(self.size, -1)

    def __call__(self, states: Array) -> Any:
        """Sparse features, one row per state."""
        varied = [i for i, axis in enumerate(self._axes) if len(axis) > 1]
        if not varied:
            return sparse.csr_array(np.ones((len(states), 1)))
        ends = [np.pad(self._axes[i], 1, "edge") for i in varied]
        inside = states[:, varied].astype(float).clip([e[0] for e in ends], [e[-1] for e in ends])
        features = NdBSpline.design_matrix(np.ascontiguousarray(inside), tuple(ends), 1)
        features.resize(len(states), self.size)
        return features


def _spread_over(levels: Array, n: int) -> Array:
    """Some of these sorted values, halfway between evenly spaced and equally frequent."""
    ranks = np.linspace(0, 1, len(levels)) + (levels - levels[0]) / (levels[-1] - levels[0])
    return np.unique(levels[np.searchsorted(ranks, np.linspace(0, 2, n)).clip(max=len(levels) - 1)])
