"""Expectations over a stock of 0, 1, 2, ... units that a random demand draws down.

`chances` holds laws of the demand, one to a row. Results are indexed by stock and then by law.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from econ_gym.core import Array, require_size

MAX_WINDOW = 25_000_000
MAX_TERMS = 200_000_000_000


def require_few_terms(n_stocks: int, n_demands: int, n_laws: int, n_calls: int) -> None:
    """Refuse a problem whose calls of `mean_after_sales` would be too large or too slow."""
    require_size("stocks times demands", n_stocks * n_demands, MAX_WINDOW)
    # Laying out a window takes as long as multiplying it by about 30 laws.
    require_size("operations", n_stocks * n_demands * (n_laws + 30) * n_calls, MAX_TERMS)


def values_after(values: Array, n_demands: int, if_short: float) -> Array:
    """`values[stock - demand]` by stock and demand, and `if_short` where demand is the larger."""
    padded = np.concatenate([values[::-1], np.full(n_demands - 1, if_short)])
    return sliding_window_view(padded, n_demands)[::-1].copy()


def mean_after_sales(values: Array, chances: Array) -> Array:
    """The mean of `values` at the stock that is left, if demand beyond the stock is lost."""
    return values_after(values, chances.shape[1], values[0]) @ chances.T


def mean_sales(n_stocks: int, chances: Array) -> Array:
    """The mean of the smaller of stock and demand."""
    at_least = chances[:, ::-1].cumsum(axis=1)[:, ::-1]
    at_least[:, 0] = 0
    return running_total(n_stocks, at_least)


def running_total(n_stocks: int, terms: Array) -> Array:
    """The sum of each row's terms over the demands that the stock covers."""
    return terms.cumsum(axis=1).T[np.minimum(np.arange(n_stocks), terms.shape[1] - 1)]
