"""A picture of a solution: the value and the optimal action along the state's main coordinate."""

import contextlib

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from econ_gym.core import Array, Coordinate, Integer, Layout, Oracle, OracleError
from econ_gym.scoring.slices import Slice, slices_of

_MAX_ACTIONS_DRAWN = 3


def solution_plot(oracle: Oracle) -> Figure:
    """One line for each of a few levels of a second coordinate; the others stay typical."""
    dynamics = oracle.model.dynamics
    lines = slices_of(oracle)
    if not lines:
        raise OracleError("The oracle answers along no whole line of states, so nothing is drawn.")
    main, *others = sorted(lines[:2], key=lambda line: line.positions.size < 4)
    actions = dynamics.action[:_MAX_ACTIONS_DRAWN]
    figure = Figure(figsize=(3.7 * (1 + len(actions)), 3.1), layout="constrained")
    panels = figure.subplots(1, 1 + len(actions))
    is_whole = isinstance(_coordinate(dynamics.observation, main.entry), Integer)
    for number, (label, observations) in enumerate(_levels(oracle, main, others).items()):
        is_live = ~dynamics.ended(dynamics.state_behind(dynamics.observation.columns(observations)))
        with contextlib.suppress(OracleError):
            values = oracle.value(observations[is_live])
            chosen = dynamics.action.columns(oracle.action(observations[is_live]))
            style = {
                "marker": "o" * is_whole,
                "markersize": 3,
                "linestyle": ("-", "--", ":")[number],
            }
            for panel, curve in zip(panels, (values, *chosen), strict=False):
                panel.plot(main.positions[is_live], curve, label=label, **style)
    for panel, title in zip(
        panels, ["value", *(f"optimal {c.name}" for c in actions)], strict=True
    ):
        panel.set(title=title, xlabel=main.name)
        panel.spines[["top", "right"]].set_visible(False)
        _name_ticks(panel.xaxis, _coordinate(dynamics.observation, main.entry))
    for panel, coordinate in zip(panels[1:], actions, strict=True):
        _name_ticks(panel.yaxis, coordinate)
    if len(panels[0].lines) > 1:
        panels[0].legend(frameon=False, fontsize=8)
    return figure


def _levels(oracle: Oracle, main: Slice, others: list[Slice]) -> dict[str, Array]:
    if not others or others[0].positions.size < 2:
        return {"": main.observations}
    other, levels = others[0], {}
    coordinate = _coordinate(oracle.model.dynamics.observation, other.entry)
    last = other.positions.size - 1
    for position in other.positions[
        np.unique(np.round(last * np.array([0.1, 0.5, 0.9])).astype(int))
    ]:
        observations = main.observations.copy()
        observations[:, other.entry] = position
        shown = coordinate.show(
            position if isinstance(coordinate, Integer) else float(f"{position:.3g}")
        )
        levels[f"{other.name}: {shown}"] = observations
    return levels


def _coordinate(layout: Layout, entry: int) -> Coordinate:
    return [coordinate for coordinate in layout for _ in coordinate.names][entry]


def _name_ticks(axis: Axis, coordinate: Coordinate) -> None:
    if 0 < len(coordinate.labels) <= 8:
        axis.set_ticks(coordinate.low + np.arange(len(coordinate.labels)), coordinate.labels)
    elif isinstance(coordinate, Integer):
        axis.set_major_locator(MaxNLocator(nbins=6, integer=True, min_n_ticks=1))
