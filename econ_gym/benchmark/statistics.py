"""Summaries over tasks and seeds that one lucky run cannot move (Agarwal et al., 2021)."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from econ_gym.core import Array

_RESAMPLES = 2000


def interquartile_mean(runs_by_task: Sequence[Array]) -> tuple[float, float, float]:
    """The mean of the middle half of all runs, and a 95% interval for it.

    The interval is a percentile bootstrap that resamples seeds within each task. It is seeded, so
    the same results always give the same table. With one seed a task it is NaN.
    """
    runs = [np.sort(own) for own in runs_by_task]
    most = max(own.size for own in runs)
    estimate = stats.trim_mean(np.concatenate([_stretched(own, most) for own in runs]), 0.25)
    if most == 1:
        return float(estimate), np.nan, np.nan
    rng = np.random.default_rng(0)
    resamples = [_stretched(rng.choice(own, (_RESAMPLES, own.size)), most) for own in runs]
    means = stats.trim_mean(np.concatenate(resamples, axis=1), 0.25, axis=1)
    low, high = np.quantile(means, [0.025, 0.975])
    return float(estimate), float(low), float(high)


def performance_profile(runs_by_task: Sequence[Array], thresholds: Array) -> Array:
    """The share of runs at or above each threshold, with all tasks weighing the same."""
    return np.mean([(own[:, None] >= thresholds).mean(axis=0) for own in runs_by_task], axis=0)


def mean_with_stderr(runs: Array) -> tuple[Array, Array]:
    """Along the first axis. One run, or an infinite one, leaves the standard error NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        mean = runs.mean(axis=0)
        if len(runs) < 2:
            return mean, np.full_like(mean, np.nan)
        return mean, runs.std(axis=0, ddof=1) / np.sqrt(len(runs))


def _stretched(runs: Array, size: int) -> Array:
    """Repeat runs evenly, so that a task with fewer seeds weighs as much as the others."""
    return runs[..., ((np.arange(size) + 0.5) * runs.shape[-1] / size).astype(int)]
