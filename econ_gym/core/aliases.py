"""Type names shared by the whole package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A plain number in one environment, or an array with one entry per environment in a batch.
Value: TypeAlias = Any

#: One `Value` per coordinate or shock, in the order of their declaration.
Values: TypeAlias = tuple[Any, ...]

#: `numpy` in a batch, and `econ_gym.core.scalars` on plain numbers.
Xp: TypeAlias = Any
