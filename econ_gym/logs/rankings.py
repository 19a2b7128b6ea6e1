"""Checking and comparing rankings."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def checked_ranking(ranking: Any, names: Iterable[Any]) -> list[int]:
    """The position in `names` of each entry of a ranking, which must hold each of them once."""
    names = list(names)
    try:
        is_valid = isinstance(ranking, list | tuple | range | np.ndarray)
        is_valid = is_valid and Counter(ranking) == Counter(names)
    except TypeError:
        is_valid = False
    if not is_valid:
        raise ValueError(f"A ranking lists each of {names} once, the best first; got {ranking!r}.")
    return [names.index(name) for name in ranking]


def rank_correlation(scores: ArrayLike, truth: ArrayLike) -> float:
    """Spearman's correlation; NaN if either side ranks all alike."""
    first, second = (pd.Series(np.asarray(side)).rank() for side in (scores, truth))
    return float(first.corr(second)) if min(first.nunique(), second.nunique()) > 1 else math.nan
