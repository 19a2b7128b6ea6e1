"""Many copies of a game, stepped together as arrays."""

import numbers
from typing import Any

import numpy as np

from econ_gym.core import Array, ParameterError, Values
from econ_gym.core.layout import select
from econ_gym.envs.games import GameHolder
from econ_gym.envs.lookup import model_of
from econ_gym.envs.registration import time_limit_of
from econ_gym.games import Game

#: The most agents in all copies together.
MAX_SEATS = 10_000_000


class GameBatch(GameHolder):
    """`n` copies of a game. Arrays run by copy, and then by agent.

    A copy whose episode ends starts again in the same step, and its last observations are in
    `info["final_observation"]`. Where agents move in turn, a step is the move of the seat `turn` in
    every copy. One that ends in mid-period then ignores the moves that are left, and reports its
    end with the last.
    """

    num_envs: int
    #: The seat that moves next, or None if all move at once.
    turn: int | None

    def __init__(self, model: Any, n: int, max_cycles: int | None = None, **keywords: Any) -> None:
        super().__init__(model, max_cycles, **keywords)
        most = MAX_SEATS // len(self.possible_agents)
        if not (isinstance(n, numbers.Integral) and 1 <= int(n) <= most):
            raise ParameterError(f"n must be a whole number from 1 to {most:,}; got {n!r}.")
        self.num_envs = int(n)
        self.turn = 0 if self._dynamics.is_sequential else None

    def reset(self, seed: int | None = None) -> tuple[Array, dict[str, Any]]:
        """Every agent's observations, and an empty `info`."""
        if seed is not None:
            self.np_random = np.random.default_rng(seed)
        self._state = self._dynamics.start(self._start_rng, self.num_envs)
        self._ages, self.agents = np.zeros(self.num_envs, int), self.possible_agents.copy()
        self.turn = 0 if self._dynamics.is_sequential else None
        return self._observations(), {}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Observations and rewards by copy and agent; terminated and truncated by copy; `info`."""
        self._require_reset()
        rewards, info = self._move_all(actions) if self.turn is None else self._move(actions)
        terminated, truncated = np.zeros((2, self.num_envs), bool)
        if not self.turn:
            self._ages += 1
            terminated = self._dynamics.ended(self._state)
            truncated = ~terminated & (self._ages == self.max_cycles)
        if (is_over := terminated | truncated).any():
            info |= {"final_observation": self._observations(), "final_state": self.state()}
            self._state = _either(
                is_over, self._dynamics.start(self._start_rng, self.num_envs), self._state
            )
            self._ages[is_over] = 0
        return self._observations(), rewards.T, terminated, truncated, info

    def state(self) -> Array:
        """The whole state of each copy, private information included, for a centralised critic."""
        self._require_reset()
        return np.vstack(self._state).T.astype(np.float32)

    def render(self) -> None:
        """A batch is not drawn."""

    def _move_all(self, actions: Any) -> tuple[Array, dict[str, Any]]:
        given, shape = np.asarray(actions), (self.num_envs, len(self.agents))
        if given.shape[:2] != shape:
            raise ValueError(f"Actions go by copy and agent, {shape}; got shape {given.shape}.")
        dynamics, rows = self._dynamics, given.swapaxes(0, 1)
        read = (
            reader.many(rows[seats].reshape(-1, *given.shape[2:]), seats.size * self.num_envs)
            for reader, seats in zip(dynamics.read_actions, dynamics.seats_of_roles, strict=False)
        )
        action = tuple(np.concatenate(c).reshape(shape[::-1]) for c in zip(*read, strict=True))
        self._count_period()
        self._state, rewards, facts = dynamics.play(self._state, action, self._shock_rng)
        return rewards, {
            name: np.broadcast_to(x, self.num_envs).copy() for name, x in facts.items()
        }

    def _move(self, actions: Any) -> tuple[Array, dict[str, Any]]:
        seat = self.turn or 0
        action = self._dynamics.read_actions[seat].many(actions, self.num_envs)
        if not seat:
            self._count_period()
        is_live, rewards = (
            ~self._dynamics.ended(self._state),
            np.zeros((len(self.agents), self.num_envs)),
        )
        if is_live.any():
            later, rewards[:, is_live] = self._dynamics.move(
                select(self._state, is_live), seat, select(action, is_live)
            )
            self._state = tuple(np.array(column) for column in self._state)
            for column, moved in zip(self._state, later, strict=True):
                column[..., is_live] = moved
        self.turn = (seat + 1) % len(self.agents)
        return rewards, {}

    def _observations(self) -> Array:
        if self.turn is None:
            return self._dynamics.observe_all(self._state).swapaxes(0, 1)
        return np.stack(
            [self._dynamics.observe(self._state, s) for s in range(len(self.agents))], 1
        )


def make_game_batch(game: Any, n: int, max_cycles: int | None = None, **keywords: Any) -> GameBatch:
    """`n` copies of a game or an id. `max_cycles` is the id's own unless given."""
    model = model_of(game, **keywords)
    if not isinstance(model, Game):
        raise ValueError(f"{type(model).__name__} has one agent, so use gym.make_vec.")
    own_limit = time_limit_of(game) if isinstance(game, str) else None
    return GameBatch(model, n, own_limit if max_cycles is None else max_cycles)


def _either(is_first: Array, first: Values, second: Values) -> Values:
    return tuple(np.where(is_first, *pair) for pair in zip(first, second, strict=True))
