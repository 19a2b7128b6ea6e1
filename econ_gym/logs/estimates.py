"""What an estimator returns."""

import math
import numbers
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import ArrayLike


class UndefinedError(ValueError):
    """An undefined estimate was used as a number."""


@dataclass(frozen=True)
class Estimate:
    """One number, with its standard error where the method has one.

    Where the data do not define it, `value` is None and `reason` says why. A value that is not
    finite is undefined too, and a standard error that is not finite is dropped.
    """

    value: float | None
    stderr: float | None = None
    #: A 95% interval that does not follow from `stderr`, such as a bootstrap's.
    bounds: tuple[float, float] | None = None
    reason: str = ""

    def __post_init__(self) -> None:
        value, stderr = _finite("value", self.value), _finite("stderr", self.stderr)
        bounds = None if self.bounds is None else tuple(map(float, self.bounds))
        if stderr is not None and stderr < 0:
            raise ValueError(f"stderr must be at least 0; got {stderr!r}.")
        if bounds is not None and not (len(bounds) == 2 and bounds[0] <= bounds[1]):
            raise ValueError(f"bounds must be (low, high); got {self.bounds!r}.")
        reason = self.reason
        if value is None:
            stderr, bounds, reason = None, None, reason or f"the method gave {self.value}"
        vars(self).update(value=value, stderr=stderr, bounds=bounds, reason=reason)

    @classmethod
    def undefined(cls, reason: str) -> Self:
        """No number, for this reason."""
        return cls(None, reason=reason)

    @classmethod
    def mean_of(cls, sample: ArrayLike) -> Self:
        """The mean of independent draws, such as one score per episode."""
        draws = np.asarray(sample, dtype=float).ravel()
        if not (draws.size and np.isfinite(draws).all()):
            return cls.undefined("a term is not finite" if draws.size else "the sample is empty")
        # Squares of importance weights overflow long before the weights do.
        scale = float(np.abs(draws).max()) or 1.0
        draws = draws / scale
        stderr = scale * (draws.std(ddof=1) / math.sqrt(draws.size)) if draws.size > 1 else None
        return cls(scale * draws.mean(), stderr)

    @property
    def is_defined(self) -> bool:
        """Whether there is a number."""
        return self.value is not None

    def interval(self, level: float = 0.95) -> tuple[float, float] | None:
        """The confidence interval, normal unless `bounds` were given; None if there is none."""
        if not 0 < level < 1:
            raise ValueError(f"level must be in (0, 1); got {level!r}.")
        if self.bounds is not None:
            return self.bounds if level == 0.95 else None
        if self.value is None or self.stderr is None:
            return None
        reach = NormalDist().inv_cdf((1 + level) / 2) * self.stderr
        return self.value - reach, self.value + reach

    def covers(self, truth: float, level: float = 0.95) -> bool | None:
        """Whether the interval holds this value; None if there is no interval."""
        interval = self.interval(level)
        return None if interval is None else bool(interval[0] <= truth <= interval[1])

    def __float__(self) -> float:
        if self.value is None:
            raise UndefinedError(f"The estimate is {self}.")
        return self.value

    def __str__(self) -> str:
        if self.value is None:
            return f"undefined ({self.reason})"
        error = "" if self.stderr is None else f" (standard error {self.stderr:.2g})"
        return f"{self.value:.6g}{error}"


def _finite(name: str, given: object) -> float | None:
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if given is None:
        return None
    if not isinstance(given, numbers.Real) or isinstance(given, bool):
        raise ValueError(f"An estimate's {name} must be one number; got {given!r}.")
    return float(given) if math.isfinite(given) else None
