"""The economies, one folder per field.

Each field lists its ids in `CATALOGUE`, as id: ("module:Class", time limit), so that they can be
registered without importing a model. The time limit is None where the horizon is finite.
"""

from collections.abc import Iterator
from importlib import import_module

FIELDS = ("replacement", "macro", "operations", "pricing", "treatment", "textbook")


def catalogue(*fields: str) -> Iterator[tuple[str, str, int | None]]:
    """The id, import path and time limit of each model in these fields."""
    for field in fields:
        package = import_module(f"{__name__}.{field}")
        for env_id, (location, time_limit) in package.CATALOGUE.items():
            yield env_id, f"{package.__name__}.{location}", time_limit
