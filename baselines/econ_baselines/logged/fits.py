"""Pieces of fits that several families share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from econ_baselines.logged.bases import number_rows
from econ_baselines.logged.structural import Parameters
from econ_baselines.logged.structural.likelihood import Fit, linear_values, maximise
from econ_gym.core import Array
from econ_gym.logs import Estimate


def binary_logit(features: Array, counts: Array, offset: Array | float = 0.0) -> Fit:
    """`counts` has each row's noes and yeses. Without one best fit it raises `UndefinedError`."""
    terms = np.zeros((features.shape[1] + 1, *counts.shape))
    terms[:-1, :, 1], terms[-1, :, 1] = features.T, offset
    # A large offset would start the search where the likelihood has no curvature.
    start = -np.linalg.lstsq(features, terms[-1, :, 1])[0]
    return maximise(linear_values(terms), counts, start)


def named(names: Sequence[str], values: Array, covariance: Array) -> Parameters:
    """An `Estimate` for each name."""
    found = Parameters(zip(names, map(Estimate, values, np.sqrt(np.diag(covariance))), strict=True))
    found.covariance = pd.DataFrame(covariance, names, names)
    return found


def look_up(known: Array, table: Array, otherwise: float, rows: Array) -> Array:
    """The table's line for each row, where `known` holds the distinct rows that have one."""
    cells = number_rows(np.vstack([known, rows]))[0][len(known) :]
    return np.vstack([table, np.full(table.shape[1], otherwise)])[np.minimum(cells, len(known))]
