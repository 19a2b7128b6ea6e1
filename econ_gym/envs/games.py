"""A game as a PettingZoo environment, parallel or turn by turn."""

import numbers
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from pettingzoo import AECEnv, ParallelEnv

from econ_gym.core import Array, Layout, ParameterError, Values
from econ_gym.core.layout import as_rows
from econ_gym.envs.base import RENDER_MODES, ModelHolder, known_options
from econ_gym.envs.rendering import render


class GameHolder(ModelHolder):
    """What both environments share: spaces, seeds, the state and the clock."""

    _model: Any
    _dynamics: Any

    def __init__(
        self,
        model: Any,
        max_cycles: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(model, render_mode, keywords)
        is_whole = isinstance(max_cycles, numbers.Integral) and not isinstance(max_cycles, bool)
        if max_cycles is not None and not (is_whole and (max_cycles >= 1 or max_cycles == -1)):
            raise ParameterError(
                f"max_cycles must be a whole number, at least 1, or -1 for no limit; "
                f"got {max_cycles!r}."
            )
        #: After how many periods an episode is truncated; None for never.
        self.max_cycles = None if max_cycles in (None, -1) else max_cycles
        self.metadata = {
            "name": type(self._model).__name__,
            "render_modes": RENDER_MODES,
            "render_fps": 4,
            "is_parallelizable": not self._dynamics.is_sequential,
        }
        self.possible_agents = list(self._model.agents)
        self.agents: list[str] = []
        self._seats = {agent: seat for seat, agent in enumerate(self.possible_agents)}
        self._spaces: dict[tuple[str, str], gym.Space[Any]] = {}
        self._np_random: np.random.Generator | None = None
        self._state: Values = ()
        self._periods = 0
        #: The `info` that all agents got from the last period, which `step_arrays` leaves here.
        self.info: dict[str, float] = {}

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self._space("observation", agent, self._dynamics.observation)

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self._space("action", agent, self._dynamics.actions[self._seat(agent)])

    @property
    def observation_spaces(self) -> dict[str, gym.Space[Any]]:
        return {agent: self.observation_space(agent) for agent in self.possible_agents}

    @property
    def action_spaces(self) -> dict[str, gym.Space[Any]]:
        return {agent: self.action_space(agent) for agent in self.possible_agents}

    @property
    def state_space(self) -> gym.Space[Any]:
        """The space of `state()`."""
        return Layout(self._dynamics.state, "box").space()

    def state(self) -> Array:
        """The whole state, private information included, for a centralised critic.

        It holds no parameter, so a task gives it to agents that do not read the model too.
        """
        self._require_reset()
        return np.concatenate([column.ravel() for column in self._state]).astype(np.float32)

    def render(self) -> Any:
        """The observation of the agent whose turn it is, or of the first."""
        if self.render_mode is None:
            return None
        self._require_reset()
        seat = self._seats.get(getattr(self, "agent_selection", ""), 0)
        seen = self._dynamics.observation.columns(self._dynamics.observe(self._state, seat))
        return render(self._model, as_rows(seen, 1)[0], self.render_mode)

    def close(self) -> None:
        """There is nothing to release."""

    @property
    def np_random(self) -> np.random.Generator:
        """The generator from which starts and shocks follow."""
        if self._np_random is None:
            self._np_random, _ = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._streams = generator, None

    def _start(self, seed: int | None, options: dict[str, Any]) -> None:
        given = self._given_start(options)
        if seed is not None:
            self.np_random, _ = seeding.np_random(
                int(seed) if isinstance(seed, np.integer) else seed
            )
        drawn = self._dynamics.start(self._start_rng, 1)
        self._state, self._periods = given or drawn, 0
        self.info = {}
        self.agents = self.possible_agents.copy()

    def _count_period(self) -> None:
        """Called before a period changes anything, so that a budget can refuse it."""

    def _play_period(self, action: Values) -> Array:
        """Simultaneous moves, as columns over the agents. Returns the rewards."""
        self._count_period()
        columns = tuple(column[:, None] for column in action)
        self._state, rewards, facts = self._dynamics.play(self._state, columns, self._shock_rng)
        self.info = {name: float(np.ravel(fact)[0]) for name, fact in facts.items()}
        self._periods += 1
        return rewards[:, 0]

    def _ending(self) -> tuple[bool, bool]:
        terminated = bool(self._dynamics.ended(self._state)[0])
        is_late = self.max_cycles is not None and self._periods >= self.max_cycles
        return terminated, bool(is_late and not terminated)

    def _read(self, agent: str, action: Any) -> Values:
        try:
            return self._dynamics.read_actions[self._seats[agent]].one(action)
        except ValueError as error:
            raise ValueError(f"{agent!r} sent an invalid action. {error}") from None

    def _seat(self, agent: str) -> int:
        return self._seats[agent] if agent in self._seats else self._model.seat_of(agent)

    def _space(self, kind: str, agent: str, layout: Layout) -> gym.Space[Any]:
        # Made on demand: a population can have many thousands, each with its own generator.
        if (kind, agent) not in self._spaces:
            self._seat(agent)
            self._spaces[kind, agent] = layout.space()
        return self._spaces[kind, agent]

    def _require_reset(self) -> None:
        if not self._state:
            raise gym.error.ResetNeeded("Call reset first.")

    def _require_running(self) -> None:
        if not self.agents:
            raise gym.error.ResetNeeded("Call reset before the first step and after an ending.")


class ParallelGameEnv(GameHolder, ParallelEnv):
    """`model` is a `SimultaneousGame`, its class or its path; keywords set its parameters."""

    def __init__(self, model: Any, *arguments: Any, **keywords: Any) -> None:
        super().__init__(model, *arguments, **keywords)
        if self._dynamics.is_sequential:
            raise ValueError(f"The agents of {self} move in turn, so its environment is 'aec'.")

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        self._start(seed, known_options(options, "state"))
        observations = self._dynamics.observe_all(self._state)[:, 0]
        return dict(zip(self.agents, observations, strict=True)), {a: {} for a in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        self._require_running()
        agents = self.possible_agents
        observations, rewards, terminated, truncated = self.step_arrays(self._in_order(actions))
        return (
            dict(zip(agents, observations, strict=True)),
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: self.info.copy() for agent in agents},
        )

    def reset_arrays(self, seed: int | None = None) -> Array:
        """`reset` without dictionaries: the observations, one row per agent."""
        self._start(seed, {})
        return self._dynamics.observe_all(self._state)[:, 0]

    def step_arrays(self, actions: Any) -> tuple[Array, Array, bool, bool]:
        """`step` with one row per agent. Gives observations, rewards, terminated and truncated."""
        self._require_running()
        try:
            action = self._dynamics.read_joint(actions)
        except ValueError:
            if hasattr(actions, "__len__") and len(actions) == len(self.agents):
                for agent, own in zip(self.agents, actions, strict=True):
                    self._read(agent, own)
            raise
        rewards = self._play_period(action)
        terminated, truncated = self._ending()
        if terminated or truncated:
            self.agents = []
        return self._dynamics.observe_all(self._state)[:, 0], rewards, terminated, truncated

    def _in_order(self, actions: Mapping[str, Any]) -> list[Any]:
        if not isinstance(actions, Mapping):
            raise ValueError(f"step takes a dictionary of actions by agent; got {actions!r}.")
        if len(actions) > len(self.agents):
            unknown = next(agent for agent in actions if agent not in self._seats)
            raise ValueError(f"{self} has no agent {unknown!r}.")
        try:
            return [actions[agent] for agent in self.agents]
        except KeyError as error:
            raise ValueError(f"There is no action for {error.args[0]!r}.") from None


class AECGameEnv(GameHolder, AECEnv):
    """Any `Game`, one agent at a time. Simultaneous moves stay unseen until the last is made."""

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self._start(seed, known_options(options, "state"))
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        self.agent_selection, self._skip_agent_selection = self.agents[0], None
        self._moves: list[Values] = []
        self._observations: Array | None = None

    def observe(self, agent: str) -> Any:
        self._require_reset()
        if self._dynamics.is_sequential:
            return self._dynamics.observe(self._state, self._seat(agent))[0]
        if self._observations is None:
            self._observations = self._dynamics.observe_all(self._state)[:, 0]
        return self._observations[self._seat(agent)].copy()

    def step(self, action: Any) -> None:
        self._require_running()
        agent = self.agent_selection
        if self.terminations[agent] or self.truncations[agent]:
            self._was_dead_step(action)
            return
        seat, move = self._seats[agent], self._read(agent, action)
        play = self._move_in_turn if self._dynamics.is_sequential else self._move_unseen
        rewards = play(seat, move)
        self._cumulative_rewards[agent] = 0.0
        self.agent_selection = self.agents[(seat + 1) % len(self.agents)]
        if rewards is None:
            if seat == 0:
                self._clear_rewards()
            return
        self.rewards = dict(zip(self.agents, rewards.tolist(), strict=True))
        self._accumulate_rewards()
        if self.info:
            self.infos = {agent: self.info.copy() for agent in self.agents}
        terminated, truncated = self._ending()
        if terminated or truncated:
            self.terminations = dict.fromkeys(self.agents, terminated)
            self.truncations = dict.fromkeys(self.agents, truncated)

    def _move_in_turn(self, seat: int, move: Values) -> Array | None:
        if seat == 0:
            self._count_period()
        action = tuple(np.array([value]) for value in move)
        self._state, rewards = self._dynamics.move(self._state, seat, action)
        self._periods += seat == len(self.agents) - 1
        return rewards[:, 0]

    def _move_unseen(self, seat: int, move: Values) -> Array | None:
        if seat < len(self.agents) - 1:
            self._moves.append(move)
            return None
        rewards = self._play_period(tuple(map(np.array, zip(*self._moves, move, strict=True))))
        self._moves, self._observations = [], None
        return rewards
