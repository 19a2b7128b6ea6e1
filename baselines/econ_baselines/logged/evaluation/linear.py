"""Fitted-Q evaluation that is linear in polynomials of the state."""

import numpy as np

from econ_baselines.logged.bases import Polynomials, by_action
from econ_baselines.logged.evaluation.sample import Sample, require_cells
from econ_gym.core import Array
from econ_gym.logs import UndefinedError

MAX_FEATURES = 3000


class LinearQ:
    """The fixed point of regressing reward plus the policy's next Q on the features of some rows.

    Each action has its own polynomial. With a finite horizon that includes the period, and each
    period also has its own constant.
    """

    def __init__(self, sample: Sample, degree: int, rows: Array) -> None:
        self._sample, panel = sample, sample.panel
        self._rows = rows = rows & sample.is_complete
        goes_on = rows & ~panel.terminated
        self._n_periods = sample.horizon or 0
        self._basis = Polynomials(self._inputs(panel.states, panel.step), degree)
        self._terms = self._basis(self._inputs(panel.states, panel.step))
        if (n_features := self._n_periods + panel.n_actions * self._terms.shape[1]) > MAX_FEATURES:
            raise ValueError(f"There are {n_features:,} features; the limit is {MAX_FEATURES:,}.")
        require_cells(len(panel) * n_features, "rows times features")
        chosen = np.eye(panel.n_actions)[panel.action[rows]]
        self._now = self._features(chosen, self._terms[rows], panel.step[rows])
        self._change = self._now.copy()
        if goes_on.any():
            states, steps = panel.next_states[goes_on], panel.step[goes_on] + 1
            terms = self._basis(self._inputs(states, steps))
            later = self._features(sample.target_at(states), terms, steps)
            self._change[goes_on[rows]] -= sample.discount * later
        self._system = self._now.T @ self._change
        self._inverse = np.linalg.pinv(self._system, rcond=1e-11)
        self._weights = self._inverse @ (panel.reward[rows] @ self._now)

    def q_values(self) -> Array:
        """By row of the sample and action."""
        panel, (constants, slopes) = self._sample.panel, np.split(self._weights, [self._n_periods])
        q_values = self._terms @ slopes.reshape(panel.n_actions, -1).T
        return q_values + (constants[panel.step, None] if self._n_periods else 0)

    def value(self) -> tuple[float, Array]:
        """The value from the logged starts, and each episode's influence on it."""
        sample, panel = self._sample, self._sample.panel
        first = panel.step == 0
        starts = self._features(sample.target[first], self._terms[first], panel.step[first])
        reach = starts.mean(axis=0) @ self._inverse
        if np.abs(reach @ self._system - starts.mean(axis=0)).max() > 1e-6:
            raise UndefinedError("the policy takes an action that the log has too seldom to fit")
        errors = np.zeros(len(panel))
        errors[self._rows] = panel.reward[self._rows] - self._change @ self._weights
        errors[self._rows] *= self._now @ reach
        values = starts @ self._weights
        return values.mean(), values + panel.n_episodes * sample.totals(errors)

    def _inputs(self, states: Array, steps: Array) -> Array:
        others = states[:, ~self._sample.is_period]
        return np.column_stack([steps, others]) if self._n_periods > 1 else others

    def _features(self, shares: Array, terms: Array, steps: Array) -> Array:
        return np.hstack([steps[:, None] == np.arange(self._n_periods), by_action(shares, terms)])
