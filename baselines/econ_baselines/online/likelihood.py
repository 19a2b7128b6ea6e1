"""Maximum likelihood for a linear valuation, from sales and refusals under a known noise."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from econ_gym.core import Array

MAX_COEFFICIENT = 2.0
_MAX_ROWS = 8192


class SalesSample:
    """The buyers of one epoch, in memory of a fixed size.

    The last 8,192 or fewer are kept. Earlier ones enter by the second-order expansion of their log
    loss around `estimate`, which by then rests on thousands of buyers.
    """

    def __init__(self, noise: Any, estimate: Array) -> None:
        self._noise, self._centre = noise, estimate
        self.size = self._n_kept = 0
        # A row holds a constant, the features, the price, and 1 for a sale or -1 for a refusal.
        self._rows = np.ones((_MAX_ROWS, estimate.size + 2))
        self._gradient = np.zeros(estimate.size)
        self._hessian: Array | None = None

    def add(self, observation: Array, outcome: Array) -> None:
        """One buyer, from the observations before and after her turn."""
        if self._n_kept == _MAX_ROWS:
            self._summarise()
        row = self._rows[self._n_kept]
        row[1:-2], row[-2], row[-1] = observation[4:], outcome[2], 2 * outcome.item(3) - 1
        self._n_kept += 1
        self.size += 1

    def fit(self, penalty: float = 0.0) -> Array:
        """The intercept and slopes that minimise mean log loss + `penalty` x the slopes' sizes."""
        n = self._centre.size
        penalties = np.tile(np.append(0, np.full(n - 1, penalty)), 2)

        # Each coefficient is the difference of two non-negative parts, which makes the loss smooth.
        def objective(parts: Array) -> tuple[float, Array]:
            loss, gradient = self._mean_loss(parts[:n] - parts[n:])
            return loss + penalties @ parts, np.append(gradient, -gradient) + penalties

        start = np.zeros(2 * n)
        bounds = optimize.Bounds(0, MAX_COEFFICIENT)
        options = {"ftol": 1e-12, "gtol": 1e-7}
        parts = optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        return parts[:n] - parts[n:]

    def _mean_loss(self, coefficients: Array) -> tuple[float, Array]:
        loss, gradient, _ = self._kept_loss(coefficients)
        if self._hessian is not None:
            move = coefficients - self._centre
            loss += move @ (self._gradient + self._hessian @ move / 2)
            gradient += self._gradient + self._hessian @ move
        return loss / self.size, gradient / self.size

    def _kept_loss(self, coefficients: Array) -> tuple[float, Array, Array]:
        """The log loss, its gradient, and each row's curvature in its index."""
        rows, scale = self._rows[: self._n_kept], self._noise.scale
        features, price, sign = rows[:, :-2], rows[:, -2], rows[:, -1]
        margin = sign * (features @ coefficients - price) / scale
        if self._noise.distribution == "normal":
            log_chance = special.log_ndtr(margin)
            pull = math.sqrt(2 / math.pi) / special.erfcx(-margin / math.sqrt(2))
            curvature = pull * (pull + margin)
        else:
            log_chance, pull = special.log_expit(margin), special.expit(-margin)
            curvature = pull * (1 - pull)
        return -log_chance.sum(), -(sign * pull / scale) @ features, curvature / scale**2

    def _summarise(self) -> None:
        _, gradient, curvature = self._kept_loss(self._centre)
        features = self._rows[:, :-2]
        hessian = features.T @ (curvature[:, None] * features)
        self._hessian = hessian if self._hessian is None else self._hessian + hessian
        self._gradient += gradient
        self._n_kept = 0
