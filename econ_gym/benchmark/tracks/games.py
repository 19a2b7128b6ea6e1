"""Games: learn within a budget of periods, and return a profile."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from econ_gym.benchmark.budget import Meter
from econ_gym.benchmark.task import SimulatorTask, Task, TaskSpec, checked_steps
from econ_gym.benchmark.tracks import Score, Track
from econ_gym.envs.game_batches import GameBatch
from econ_gym.envs.games import AECGameEnv, GameHolder, ParallelGameEnv
from econ_gym.envs.seats import seat_model
from econ_gym.games import Game, MeanFieldGame
from econ_gym.games.populations import Population
from econ_gym.oracles.cache import oracle_of
from econ_gym.scoring.games import evaluate_game
from econ_gym.scoring.profiles import as_profile

_MAX_VALUES_KEPT = 4


class GameTask(SimulatorTask):
    """What `train(task)` gets on a game. A step is one period, in which every agent may move."""

    _last_observation: Any = None

    @property
    def agents(self) -> tuple[str, ...]:
        """The agents' names."""
        return self._model.agents

    @property
    def is_sequential(self) -> bool:
        """Whether agents move in turn, so that the only environment is "aec"."""
        return self._model.dynamics.is_sequential

    @property
    def is_mean_field(self) -> bool:
        """Whether a whole population shares one policy."""
        return isinstance(self._model, MeanFieldGame)

    @property
    def has_leader(self) -> bool:
        """Whether the first agent leads that population, and needs a policy of its own."""
        return self._model.dynamics.has_leader

    @property
    def roles(self) -> tuple[str, ...]:
        """The names under which a profile holds its policies."""
        return self._model.roles

    @property
    def has_continuum(self) -> bool:
        """Whether it is a population with finite states and no leader, as in `model.continuum`."""
        return isinstance(self._model, Population) and not self.has_leader

    @property
    def action_spaces(self) -> dict[str, gym.Space[Any]]:
        """Each agent's action space."""
        pairs = zip(self.agents, self._model.dynamics.actions, strict=True)
        return {agent: layout.space() for agent, layout in pairs}

    @property
    def action_space(self) -> gym.Space[Any]:
        """The action space, where all agents have the same."""
        first, *others = self._model.dynamics.actions[: len(self._model.roles)]
        if any(other.space() != first.space() for other in others):
            raise ValueError("These agents have different actions, so use task.action_spaces.")
        return first.space()

    def information_sets(self, agent: str) -> Any:
        """The observations at which an agent acts, in the order of a table's rows."""
        return self._model.information_sets(agent)

    def make_env(self, max_episode_steps: int | None = None, kind: str | None = None) -> Any:
        """A PettingZoo environment: "parallel" where moves are simultaneous, else "aec"."""
        kinds = {"parallel": _MeteredParallelEnv, "aec": _MeteredAECEnv}
        kind = kind or ("aec" if self.is_sequential else "parallel")
        if kind not in kinds:
            raise ValueError(f"kind must be 'parallel' or 'aec'; got {kind!r}.")
        return self._metered(kinds[kind](self._model, self._time_limit(max_episode_steps)))

    def make_vec(self, *arguments: Any, **options: Any) -> GameBatch:
        """`make_batch`. For a Gymnasium vector environment, use that of a `seat`."""
        return self.make_batch(*arguments, **options)

    def make_batch(self, n: int, max_episode_steps: int | None = None) -> GameBatch:
        """`n` copies as arrays, as from `econ_gym.make_game_batch`. Each one's period is a step."""
        return self._metered(_MeteredBatch(self._model, n, self._time_limit(max_episode_steps)))

    def seat(
        self, agent: str, rivals: Any, budget: int | None = None, deterministic: bool = True
    ) -> Task:
        """One agent's problem against fixed rivals, as a single-agent task with a seed of its own.

        Its steps, at most `budget`, count towards this task's. It keeps no checkpoints.
        """
        game, seat = self._model, self._model.seat_of(agent)
        model = seat_model(game, seat, as_profile(rivals, game, deterministic, without=seat))
        steps = self.steps_left if budget is None else min(checked_steps(budget), self.steps_left)
        # The seat's seed is not the one that drew the game.
        options = {name: value for name, value in self._spec.options.items() if name != "draw"}
        spec = replace(self._spec, track="control", budget=steps, options=options)
        task = Task(spec, model, int(self._seeds.integers(2**31)), self._reads_model)
        task._meter = _Share(self._meter, steps)
        return task

    def end_at(self, observation: Any) -> None:
        """Say where learning stopped, as the first agent sees it, to have the play from there
        reported too.
        """
        self._last_observation = np.array(observation)

    def _metered(self, env: Any) -> Any:
        env.meter = self._meter
        env.withhold("oracle", *([] if self._reads_model else ["model"]))
        env.np_random = np.random.default_rng(self._seeds.integers(2**63))
        env.space_seed = int(self._seeds.integers(2**62))
        return env


class GamesTrack(Track):
    """The profile is scored by `evaluate`, with networks playing their probabilities where the
    option `deterministic` is false. Where `curve` is false, checkpoints are not scored.
    """

    options = ("deterministic", "curve")
    references = ("random",)

    def check(self, spec: TaskSpec) -> None:
        super().check(spec)
        if not isinstance(self.model(spec), Game):
            raise ValueError(f"{spec.env} has one agent, so its track is not 'games'.")
        for name, value in spec.options.items():
            if not isinstance(value, bool):
                raise ValueError(f"The option {name!r} must be true or false.")

    def open(self, spec: TaskSpec, seed: int, reads_model: bool) -> Task:
        game = self.model(spec, seed)
        oracle_of(game).uniform_nash_conv  # noqa: B018
        return GameTask(spec, game, seed, reads_model)

    def score(self, task: GameTask, answer: Any) -> Score:
        game, deterministic = task._model, task._spec.options.get("deterministic", True)
        profile = as_profile(answer, game, deterministic)
        report = evaluate_game(game, None, dict(zip(game.roles, profile, strict=True)))
        figures = {
            "nash_conv": report.nash_conv,
            "digits": report.digits,
            "value": math.fsum(report.values.values()) / len(report.values),
        }
        if 1 < len(report.values) <= _MAX_VALUES_KEPT:
            figures |= {f"value_{agent}": value for agent, value in report.values.items()}
        if report.method == "bracketed":
            figures |= dict(
                zip(("nash_conv_low", "nash_conv_high"), report.nash_conv_bounds, strict=True)
            )
        figures |= {name: x for name, x in report.measures.items() if name not in figures}
        if task._last_observation is not None:
            figures |= oracle_of(game).measures_from(profile, task._last_observation)
        return Score("nash_conv", figures)

    def summarise(self, runs: list[dict[str, float]]) -> dict[str, float]:
        """The mean of each of the game's own measures, such as the profit gain."""
        names = dict.fromkeys(name for run in runs for name in run)
        return {
            name: float(np.mean([run[name] for run in runs if name in run]))
            for name in names
            if name not in ("nash_conv", "digits") and not name.startswith(("value", "gain_from"))
        }


class _Metered(GameHolder):
    """Counts its periods, and seeds its spaces."""

    meter: Meter
    space_seed: int
    num_envs = 1

    def action_space(self, agent: str) -> gym.Space[Any]:
        is_new = ("action", agent) not in self._spaces
        space = super().action_space(agent)
        if is_new:
            space.seed(self.space_seed + self._seat(agent))
        return space

    def _count_period(self) -> None:
        self.meter.require(self.num_envs)
        self.meter.used += self.num_envs


class _MeteredParallelEnv(_Metered, ParallelGameEnv):
    pass


class _MeteredAECEnv(_Metered, AECGameEnv):
    pass


class _MeteredBatch(_Metered, GameBatch):
    pass


class _Share(Meter):
    """A part of another meter's budget."""

    def __init__(self, whole: Meter, budget: int) -> None:
        self._whole, self._used = whole, 0
        super().__init__(budget)

    @property
    def used(self) -> int:
        return self._used

    @used.setter
    def used(self, steps: int) -> None:
        self._whole.used += steps - self._used
        self._used = steps

    def require(self, steps: int) -> None:
        self._whole.require(steps)
        super().require(steps)

    def wait_with(self, wait: Callable[[], None]) -> None:
        self._whole.wait_with(wait)
        super().wait_with(wait)


TRACK = GamesTrack()
