"""When a solver may stop, and what it then promises."""

import numpy as np

from econ_gym.core import Array, OracleError

TOLERANCE = 1e-10


def round_off(values: Array) -> float:
    """The error that double precision can leave in one Bellman backup."""
    return 8 * float(np.finfo(float).eps * np.abs(values).max())


def require_discounting(discount: float) -> None:
    if not 0 <= discount < 1:
        raise ValueError(f"An infinite horizon needs a discount in [0, 1); got {discount}.")


def certify(solver: str, values: Array, backup: Array, discount: float, tolerance: float) -> float:
    """Bound the distance to a contraction's fixed point by the residual; raise if it is large."""
    residual = float(np.abs(backup - values).max())
    error_bound = (residual + round_off(values)) / (1 - discount)
    if not residual <= max(tolerance * (1 - discount), 64 * round_off(values)):
        raise OracleError(f"{solver} stopped with an error of up to {error_bound:.2e}.")
    return error_bound
