"""A published figure beside ours, and whether the two agree."""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from econ_gym.logs import Estimate

_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Comparison:
    """`published` is as printed, such as "0.40 ± 0.01", so that its rounding is known. `ours` is
    an exact number, an `Estimate`, or one number per run.
    """

    figure: str
    published: str
    ours: ArrayLike | Estimate
    #: How many runs stand behind a mean that was published with no error.
    published_runs: int | None = None
    #: Shown only if the two differ.
    because: str = ""

    @property
    def estimate(self) -> tuple[float, float]:
        """Our figure and its standard error."""
        ours = self.ours if isinstance(self.ours, Estimate) else Estimate.mean_of(self.ours)
        return float(ours), float(ours.stderr or 0)

    @property
    def agrees(self) -> bool:
        """Whether the gap is within the rounding and three standard errors of the difference."""
        printed, _, printed_error = self.published.partition(" ± ")
        value, stderr = self.estimate
        their_stderr = float(printed_error or 0)
        if self.published_runs:
            their_stderr = stderr * math.sqrt(np.size(self.ours) / self.published_runs)  # type: ignore[arg-type]
        allowed = _last_place(printed) / 2 + _STANDARD_ERRORS * math.hypot(stderr, their_stderr)
        return abs(value - float(printed)) <= allowed * (1 + 1e-9)

    @property
    def shown(self) -> str:
        """Ours, to the published precision, or finer where that would hide it or its error."""
        value, stderr = self.estimate
        printed = self.published.partition(" ± ")[0]
        if "e" in printed:
            return f"{value:.2e}" + f" ± {stderr:.1e}" * (stderr > 0)
        decimals = -round(math.log10(_last_place(printed)))
        is_sampled = stderr > 1e-9
        scale = stderr if is_sampled else abs(value) * (not self.agrees)
        if scale > 1e-9:
            decimals = max(decimals, -math.floor(math.log10(scale)))
        return f"{value:z.{decimals}f}" + f" ± {stderr:.{decimals}f}" * is_sampled


def rmse(errors: ArrayLike) -> Estimate:
    """The root mean squared error of some runs, with its standard error by the delta method."""
    mean_square = Estimate.mean_of(np.square(errors))
    root = math.sqrt(float(mean_square))
    return Estimate(root, (mean_square.stderr or 0.0) / (2 * root))


def _last_place(printed: str) -> float:
    return 10.0 ** int(Decimal(printed).as_tuple().exponent)
