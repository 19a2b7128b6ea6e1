"""An observation as text or as a picture, from the names and bounds of its coordinates."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from econ_gym.core import Array, Coordinate, Model, Values

_MAX_SHOWN = 24


def render(model: Model, seen: Values, mode: str) -> Any:
    """One observation, given as plain numbers."""
    entries = list(_entries(model, seen))
    title = type(model).__name__
    if len(entries) > _MAX_SHOWN:
        title += f" (first {_MAX_SHOWN} of {len(entries):,} coordinates)"
    return (_text if mode == "ansi" else _picture)(title, entries[:_MAX_SHOWN])


def _entries(model: Model, seen: Values) -> Iterator[tuple[str, Coordinate, float]]:
    for coordinate, values in zip(model.dynamics.observation, seen, strict=True):
        block = np.broadcast_to(values, len(coordinate.names)).tolist()
        for name, value in zip(coordinate.names, block, strict=True):
            yield name, coordinate, value


def _text(title: str, entries: list[tuple[str, Coordinate, float]]) -> str:
    width = max(len(name) for name, _, _ in entries)
    lines = [f"  {name:<{width}}  {coordinate.show(value)}" for name, coordinate, value in entries]
    return "\n".join([title, *lines]) + "\n"


def _picture(title: str, entries: list[tuple[str, Coordinate, float]]) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # Video encoders want sides that are multiples of 16 pixels.
    figure = Figure(figsize=(8, (len(entries) + 2) / 2), dpi=64)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.9, 1.45), ylim=(len(entries) + 0.25, -1.75))
    axes.set_axis_off()
    style: dict[str, Any] = {"va": "center", "fontsize": 14, "parse_math": False}
    axes.text(-0.85, -1, title, weight="bold", **style)
    rows = range(len(entries))
    axes.barh(rows, 1, height=0.55, color="#e3e6ea")
    axes.barh(rows, [_share(c, value) for _, c, value in entries], height=0.55, color="#2b6cb0")
    for row, (name, coordinate, value) in enumerate(entries):
        axes.text(-0.04, row, name, ha="right", **style)
        axes.text(1.04, row, coordinate.show(value), **style)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _share(coordinate: Coordinate, value: float) -> float:
    """How much of its bar a value fills. Unbounded ranges are squeezed into it."""
    low, high = coordinate.low, coordinate.high
    if math.isfinite(high - low):
        return (value - low) / (high - low) if high > low else 1.0
    if math.isfinite(low):
        return math.tanh(math.asinh(value - low) / 3)
    return (1 + math.tanh(math.asinh(value) / 3)) / 2
