"""How much of a model, or of a policy's paths, a log has seen."""

import math

import numpy as np
import pandas as pd

from econ_gym.core import Array, Integer, Model
from econ_gym.logs.recording import action_columns, observation_columns

_MAX_STATES = 5_000_000


class Cells:
    """The combinations of some state and action columns that a log holds."""

    def __init__(self, model: Model, logged: pd.DataFrame, names: list[str], bins: int) -> None:
        dynamics = model.dynamics
        entries = [c for layout in (dynamics.observation, dynamics.action) for c in layout]
        named = observation_columns(model) + action_columns(model)
        coordinates = dict(zip(named, [c for c in entries for _ in c.names], strict=True))
        self._model, self._names = model, names
        self._edges: dict[str, Array] = {}
        self._sizes: dict[str, int] = {}
        for name in names:
            coordinate = coordinates[name]
            if isinstance(coordinate, Integer) and math.isfinite(coordinate.high - coordinate.low):
                # Nothing is chosen once the horizon is reached.
                self._sizes[name] = int(coordinate.high - coordinate.low) + (name != "period")
            else:
                low, high = logged[name].min(), logged[name].max()
                self._sizes[name] = bins if low < high else 1
                self._edges[name] = np.linspace(low, high, self._sizes[name] + 1)
        self._seen = self._cells(logged).drop_duplicates()

    def share_of_all(self) -> float:
        """Every cell counts once, except those in which an episode has ended."""
        dynamics, n_cells = self._model.dynamics, math.prod(self._sizes.values())
        states = dynamics.observation
        has_states = set(observation_columns(self._model)) <= set(self._names)
        if dynamics.has_goal and has_states and states.n_points <= _MAX_STATES:
            everything = dynamics.state_behind(states.at(np.arange(states.n_points)))
            n_states = math.prod(self._sizes[name] for name in observation_columns(self._model))
            n_cells = n_cells // n_states * int((~dynamics.ended(everything)).sum())
        return len(self._seen) / n_cells

    def share_of(self, visits: pd.DataFrame) -> float:
        """The share of these rows that fall in a cell of the log."""
        return len(self._cells(visits).merge(self._seen)) / len(visits)

    def _cells(self, frame: pd.DataFrame) -> pd.DataFrame:
        cells = {name: frame[name].to_numpy() for name in self._names}
        for name, edges in self._edges.items():
            is_inside = (edges[0] <= cells[name]) & (cells[name] <= edges[-1])
            cells[name] = np.where(is_inside, np.searchsorted(edges[1:-1], cells[name]), -1)
        return pd.DataFrame(cells)


def effective_size(ratios: Array, episode: Array) -> float:
    """Kish's effective number of episodes, from each step's importance ratio; 0 with no overlap."""
    with np.errstate(divide="ignore"):
        log_weights = np.bincount(episode, np.log(ratios))
    if np.isneginf(log_weights).all():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())
