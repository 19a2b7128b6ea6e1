"""Features of states, for the methods that are linear in them."""

import math
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from econ_gym.core import Array

MAX_TERMS = 1000


class Polynomials:
    """All polynomials up to a degree, as features that are orthonormal on the given states.

    Outside the range of those states each coordinate is held at its nearest end.
    """

    def __init__(self, states: Array, degree: int) -> None:
        if not (isinstance(degree, int | np.integer) and degree >= 0):
            raise ValueError(f"degree must be a whole number, at least 0; got {degree!r}.")
        n_columns = states.shape[1]
        if (n_terms := math.comb(n_columns + degree, degree)) > MAX_TERMS:
            raise ValueError(
                f"{n_columns} columns have {n_terms:,} polynomial terms up to degree {degree}; "
                f"the limit is {MAX_TERMS:,}. Lower the degree."
            )
        self._low, self._high = states.min(axis=0), states.max(axis=0)
        self._mean, self._spread = states.mean(axis=0), spread(states)
        self._factors = list(combinations_with_replacement(range(n_columns + 1), degree))
        self._rotation = orthonormalising(self._terms(states))

    def __call__(self, states: Array) -> Array:
        return self._terms(states) @ self._rotation

    def _terms(self, states: Array) -> Array:
        scaled = (states.clip(self._low, self._high) - self._mean) / self._spread
        columns = np.vstack([np.ones(len(states)), scaled.T])
        return np.array([columns[list(factors)].prod(axis=0) for factors in self._factors]).T


def orthonormalising(features: Array, tolerance: float = 1e-11) -> Array:
    """The matrix that makes these features orthonormal, and drops those that repeat others."""
    size = np.sqrt((features**2).mean(axis=0))
    size[size == 0] = 1
    variances, axes = np.linalg.eigh(features.T @ features / np.outer(size, size) / len(features))
    kept = variances > tolerance * variances[-1]
    return axes[:, kept] / np.sqrt(variances[kept]) / size[:, None]


def by_action(shares: Array, features: Array) -> Array:
    """A copy of each row's features for each action, times that action's share in the row."""
    return (shares[:, :, None] * features[:, None, :]).reshape(len(features), -1)


def number_rows(values: Array) -> tuple[Array, Array]:
    """A number from 0 for each row, shared by equal rows, and the first row with each number."""
    numbers = np.zeros(len(values), dtype=np.int64)
    for column in values.T:
        codes, levels = pd.factorize(column)
        numbers, _ = pd.factorize(numbers * levels.size + codes)
    # Numbers are given in order of appearance.
    return numbers, np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def spread(values: Array) -> Array:
    """Each column's standard deviation, or 1 if it is constant."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
