"""Many maximisations over an interval at once."""

from collections.abc import Callable, Iterable

import numpy as np

from econ_gym.core import Array, Value


def maximise(
    objective: Callable[[Array], Array], low: Value, high: Array, n_points: int, n_halvings: int
) -> tuple[Array, Array]:
    """The best value in each interval, and where it is. `objective` takes one point for each.

    Even points, the ends among them, are tried first, and the search then closes in on the best of
    them. Kinks do no harm, and of several peaks it climbs the one that these points rank first.
    """
    step = (high - low) / (n_points - 1)
    value, point = best_of(objective, (high - k * step for k in reversed(range(n_points))))
    for _ in range(n_halvings):
        step = step / 2
        sides = np.maximum(point - step, low), np.minimum(point + step, high)
        value, point = best_of(objective, sides, (value, point))
    return value, point


def best_of(
    objective: Callable[[Array], Array],
    candidates: Iterable[Array],
    so_far: tuple[Value, Value] = (-np.inf, np.nan),
) -> tuple[Array, Array]:
    """The best value and its point, entry by entry. Of equals the first is kept."""
    value, point = so_far
    for candidate in candidates:
        score = objective(candidate)
        value, point = np.maximum(score, value), np.where(score > value, candidate, point)
    return value, point
