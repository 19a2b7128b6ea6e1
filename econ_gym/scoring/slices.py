"""Lines through the state space along which a policy is worth drawing."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from econ_gym.core import Array, Context, Integer, Oracle, OracleError, Policy
from econ_gym.scoring.rollouts import read_actions

_N_POINTS = 25
_MAX_AXES = 12


@dataclass(frozen=True)
class Slice:
    """Observations that differ from a typical one in a single entry."""

    entry: int
    name: str
    positions: Array
    observations: Array


def slices_of(oracle: Oracle) -> list[Slice]:
    """One slice per entry of the observation, those where the optimal action moves most first."""
    if "_slices" not in vars(oracle):
        visited = _visited(oracle)
        spread = visited.std(axis=0) + 1e-12
        distance = (np.abs(visited - np.median(visited, axis=0)) / spread).sum(axis=1)
        typical, ranked = visited[distance.argmin()], []
        for entry in range(min(visited.shape[1], _MAX_AXES)):
            line = _line(oracle, visited, typical, entry)
            try:
                actions, values = oracle.action(line.observations), oracle.value(line.observations)
            except OracleError:
                continue
            moves = np.ptp(actions.reshape(len(values), -1).astype(float), axis=0)
            reach = oracle.model.dynamics.action.high - oracle.model.dynamics.action.low
            is_period = entry == 0 and oracle.model.dynamics.horizon is not None
            interest = (moves / np.maximum(reach, 1e-12)).max().round(6)
            ranked.append(((interest > 0, not is_period, interest, np.ptp(values)), -entry, line))
        vars(oracle)["_slices"] = [line for *_, line in sorted(ranked, reverse=True)]
    return vars(oracle)["_slices"]


def compare_on_slice(oracle: Oracle, policy: Policy) -> dict[str, Any] | None:
    """A policy's and the oracle's first action coordinate on the first slice, as plain data."""
    lines = slices_of(oracle)
    if policy.has_memory or not lines:
        return None
    dynamics, line = oracle.model.dynamics, lines[0]
    state = dynamics.state_behind(dynamics.observation.columns(line.observations))
    context = Context(np.random.default_rng(0), partial(dynamics.masks, state))
    try:
        actions = policy.act(line.observations, context)
        learned = read_actions(oracle.model, actions, line.positions.size)
    except Exception:
        # The line may pass through states that no episode reaches, which a policy need not know.
        return None
    optimal = dynamics.action.columns(oracle.action(line.observations))
    columns = {"positions": line.positions, "optimal": optimal[0], "learned": learned[0]}
    rounded = {key: [float(f"{x:.4g}") for x in column] for key, column in columns.items()}
    return {"axis": line.name, "action": dynamics.action.names[0], **rounded}


def _visited(oracle: Oracle) -> Array:
    """Observations under optimal play with a little noise, one per row."""
    dynamics, rng, n = oracle.model.dynamics, np.random.default_rng(0), 64
    state, seen = dynamics.start(rng, n), []
    for _ in range(min(dynamics.horizon or 30, 30)):
        shock = dynamics.shocks(rng, n)
        observations = dynamics.observe(state, shock)
        seen.append(observations.reshape(n, -1).astype(float))
        actions = oracle.action(observations)
        if oracle.q_holds_everywhere:
            explores = rng.random(n) < 0.03
            actions[explores] = dynamics.action.sample(rng, n)[explores]
        next_state, _ = dynamics.step(state, dynamics.action.columns(actions), shock)
        has_ended = dynamics.ended(next_state)
        pairs = zip(state, next_state, strict=True)
        state = tuple(np.where(has_ended, old, new) for old, new in pairs)
    return np.concatenate(seen)


def _line(oracle: Oracle, visited: Array, typical: Array, entry: int) -> Slice:
    dynamics = oracle.model.dynamics
    layout = dynamics.observation
    coordinate = [c for c in layout for _ in c.names][entry]
    low, high = np.quantile(visited[:, entry], [0.005, 0.995])
    is_whole = isinstance(coordinate, Integer)
    if is_whole and coordinate.high - coordinate.low <= 4 * max(high - low, _N_POINTS):
        low, high = coordinate.low, coordinate.high
    positions = np.linspace(low, high, _N_POINTS)
    positions = np.unique(positions.round() if is_whole else positions)
    points = np.tile(typical, (positions.size, 1))
    points[:, entry] = positions
    points = points.astype(layout.dtype).reshape(-1, *layout.shape)
    is_live = ~dynamics.ended(dynamics.state_behind(layout.columns(points)))
    if not is_live.any():
        return Slice(entry, layout.names[entry], positions, points)
    return Slice(entry, layout.names[entry], positions[is_live], points[is_live])
