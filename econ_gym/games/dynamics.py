"""A game's definition, checked once and run on batches."""

import inspect
import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from econ_gym.core.aliases import Array, Values
from econ_gym.core.checks import Checks, is_built_in
from econ_gym.core.coordinates import Coordinate, Integer, Period, Real
from econ_gym.core.errors import ModelError, OracleError, ParameterError, require_size
from econ_gym.core.hooks import offers
from econ_gym.core.inputs import ActionReader
from econ_gym.core.laws import JointLaw
from econ_gym.core.layout import Layout


class GameDynamics:
    """What environments, seats, oracles and bridges need from a game."""

    def __init__(self, game: Any) -> None:
        self.game, self.n_agents = game, len(game.agents)
        self.is_sequential = game.is_sequential
        self._step, self._observe = with_xp(game.step, np), with_xp(game.observe, np)
        self._initial_state = with_xp(game.initial_state, np)
        self.state = _as_layout(game.state_coordinates())
        self.observation = _as_layout(game.observation_coordinates())
        distinct = [_as_layout(game.action_coordinates(seat)) for seat in range(len(game.roles))]
        readers, n_more = list(map(ActionReader, distinct)), self.n_agents - len(distinct)
        #: The seats of each role. The last takes all that are left.
        self.seats_of_roles = np.split(np.arange(self.n_agents), np.arange(1, len(distinct)))
        #: Each seat's action, and its checks.
        self.actions = distinct + distinct[-1:] * n_more
        self.read_actions = readers + readers[-1:] * n_more
        #: Whether the first agent leads a population, and so has actions of its own.
        self.has_leader = len(distinct) > 1 and game.roles != game.agents
        self.start_law = self._ordered_start_law()
        self.shock_law = JointLaw({} if self.is_sequential else game.shock_law())
        first = self.state[0]
        self.horizon: int | None = first.high if isinstance(first, Period) else None
        self._check(distinct)
        self._checks = None if is_built_in(game) else Checks(game, self.state)
        if self.is_sequential:
            owners, self._is_over = game.owners(), with_xp(game.is_over, np)
            self._knows = [
                [not c.hidden and owners.get(c.name, seat) == seat for c in self.state]
                for seat in range(self.n_agents)
            ]

    def start(self, rng: np.random.Generator, n: int) -> Values:
        """`n` first states."""
        return self.first_states(self.start_law.sample(rng, n), n)

    def starts(self, limit: float) -> tuple[Values, Array]:
        """Every first state with its probability, if there are at most `limit`."""
        outcomes: list[Any] = [law.outcomes() for law in self.start_law.laws]
        if None in outcomes:
            raise OracleError(f"The starts of {type(self.game).__name__} cannot be listed.")
        sizes = [values.size for values, _ in outcomes]
        require_size("starts", math.prod(sizes), limit)
        picks = np.unravel_index(np.arange(math.prod(sizes)), sizes)
        pairs = list(zip(outcomes, picks, strict=True))
        chance = np.prod([chances[pick] for (_, chances), pick in pairs], axis=0)
        draw = tuple(values[pick] for (values, _), pick in pairs)
        return self.first_states(draw, chance.size), chance

    def read_joint(self, actions: Any) -> Values:
        """Simultaneous moves, with a row for each agent, as columns."""
        action = self.read_actions[-1].many(actions, self.n_agents)
        if not self.has_leader:
            return action
        pairs = zip(self.read_actions[0].many(actions[:1], 1), action, strict=True)
        return tuple(np.concatenate([first, column[1:]]) for first, column in pairs)

    def step(self, state: Values, action: Values, shock: Values) -> tuple[Values, Array]:
        """A period of simultaneous moves: next states, and rewards by agent and copy."""
        next_state, reward = self._step(state, action, shock)
        rewards = np.empty(action[0].shape)
        rewards[:] = reward
        return self._completed(0, (state, action), next_state, rewards)

    def play(
        self, state: Values, action: Values, rng: np.random.Generator
    ) -> tuple[Values, Array, dict[str, Any]]:
        """`step` on a shock that it draws, with the game's facts about the period."""
        shock = self.shock_law.sample(rng, action[0].shape[-1])
        facts = with_xp(self.game.step_info, np)(state, action)
        return *self.step(state, action, shock), facts

    def move(self, state: Values, seat: int, action: Values) -> tuple[Values, Array]:
        """One seat's move in a sequential game: next states, and rewards by agent and copy."""
        next_state, by_agent = self._step(state, seat, action)
        rewards = np.empty((self.n_agents, action[0].size))
        for row, reward in zip(rewards, by_agent, strict=True):
            row[:] = reward
        return self._completed(seat, (state, action), next_state, rewards)

    def ended(self, state: Values) -> Array:
        """Which copies have terminated."""
        if self.horizon is None:
            return np.zeros(state[0].shape[-1], dtype=bool)
        is_over = state[0] >= self.horizon
        return is_over | self._is_over(state) if self.is_sequential else is_over

    def known(self, state: Values, seat: int) -> Values:
        """A sequential game's state, with 0 in what this seat does not know."""
        pairs = zip(state, self._knows[seat], strict=True)
        return tuple(column if knows else 0 * column for column, knows in pairs)

    def observe(self, state: Values, seat: int) -> Array:
        """One agent's observations, by copy."""
        if not self.is_sequential:
            return self.observe_all(state)[seat]
        seen = self._observe(self.known(state, seat), seat)
        return self.observation.points(self.observation.complete(seen, state[0].size))

    def observe_all(self, state: Values) -> Array:
        """The observations in a simultaneous game, by agent and copy."""
        layout, seen = self.observation, self._observe(state)
        if len(seen) != len(layout):
            raise ModelError(f"observe must give one value for each of {layout.names}.")
        points = np.empty((self.n_agents, state[0].shape[-1], len(layout)), layout.dtype)
        for entry, values in enumerate(seen):
            points[:, :, entry] = values
        return points[:, :, 0] if layout.form == "discrete" else points

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.game, "dynamics")

    def first_states(self, draw: Values, n: int) -> Values:
        """The states that `n` draws from the start law give."""
        state = self.state.complete(self._initial_state(draw), n)
        if self._checks:
            self._checks.start(state)
        return state

    def _completed(
        self, seat: int, given: tuple[Values, Values], next_state: Values, rewards: Array
    ) -> tuple[Values, Array]:
        if not self._checks:
            return self.state.complete(next_state, rewards.shape[1]), rewards
        result = self._checks.complete(self.actions[seat], given, next_state), rewards
        is_live = ~self.ended(given[0])
        self._checks.step(self.actions[seat], given, result, is_live, not self.is_sequential)
        return result

    def _ordered_start_law(self) -> JointLaw:
        laws = self.game.start_law()
        if offers(self.game, "initial_state"):
            return JointLaw(laws)
        names = [coordinate.name for coordinate in self.state]
        if set(laws) != set(names):
            raise ModelError(f"start_law must give a law for each of {names}; got {list(laws)}.")
        return JointLaw({name: laws[name] for name in names})

    def _check(self, actions: list[Layout]) -> None:
        name, discount = type(self.game).__name__, getattr(self.game, "discount", None)
        if discount is None:
            raise ModelError(f"{name} needs a `discount`.")
        if not (0 <= discount < 1 or (discount == 1 and self.horizon is not None)):
            valid = "[0, 1), since the horizon is infinite" if self.horizon is None else "[0, 1]"
            raise ParameterError(f"discount must be in {valid}; got {discount!r}.")
        if not self.n_agents or len(set(self.game.agents)) < self.n_agents:
            raise ModelError(f"{name} needs agents with distinct names.")
        for layout in actions:
            if layout.form == "box" and not all(
                isinstance(c, Real) and c.size is None and math.isfinite(c.high - c.low)
                for c in layout
            ):
                raise ModelError("An action must be all Integer from 0, or all bounded Real.")
        if not self.is_sequential:
            if self.observation.has_blocks:
                raise ModelError("With simultaneous moves, an observation may hold no blocks.")
            are_alike = all(layout.coordinates == actions[0].coordinates for layout in actions)
            if not (are_alike or self.has_leader):
                raise ModelError("With simultaneous moves, all agents need the same actions.")
        elif self.horizon is None or not all(isinstance(c, Integer) for c in self.state):
            raise ModelError("A sequential game's state is a Period and then whole numbers.")
        elif not set(self.game.owners()) <= {c.name for c in self.state}:
            raise ModelError(f"owners must name state coordinates; got {self.game.owners()}.")
        elif discount == 0:
            raise ParameterError("discount must be above 0 in a sequential game; got 0.")


def with_xp(method: Any, xp: Any) -> Any:
    """A game's method with its `xp` filled in, if it takes one."""
    return partial(method, xp=xp) if _takes_xp(getattr(method, "__func__", method)) else method


@cache
def _takes_xp(function: Any) -> bool:
    return "xp" in inspect.signature(function).parameters


def _as_layout(coordinates: Sequence[Coordinate]) -> Layout:
    return coordinates if isinstance(coordinates, Layout) else Layout(coordinates)
