"""Least squares, one observation at a time."""

import numpy as np
from numpy.typing import ArrayLike

from econ_gym.core import Array


class Regression:
    """Gives the estimates of recursive least squares, from running moments.

    Each coefficient starts at its `guess`, with this `variance` relative to the noise's. Guesses
    in rows make as many regressions, which differ in the weights that they give to observations.
    """

    def __init__(self, guess: ArrayLike, variance: float = 1e6) -> None:
        self.coefficients = np.array(guess, dtype=float)
        self._moments = np.eye(self.coefficients.shape[-1]) / variance
        self._products = self.coefficients / variance

    def add(self, regressors: ArrayLike, outcome: float, weights: Array | float = 1.0) -> None:
        weighted = np.multiply.outer(weights, regressors)
        self._moments = self._moments + np.multiply.outer(weighted, regressors)
        self._products = self._products + weighted * outcome
        self.coefficients = np.linalg.solve(self._moments, self._products[..., None])[..., 0]
