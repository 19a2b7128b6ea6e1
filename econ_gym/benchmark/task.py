"""What a suite asks for, and what an agent is handed."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from econ_gym.benchmark.budget import Meter, MeteredEnv, MeteredVectorEnv
from econ_gym.core import Model
from econ_gym.core.errors import WithheldError
from econ_gym.envs.registration import class_of, make_model, time_limit_of


@dataclass(frozen=True)
class TaskSpec:
    """All that defines a task, as plain data. Results are comparable only if these are equal."""

    name: str
    track: str
    env: str
    budget: int
    keywords: dict[str, Any] = field(default_factory=dict)
    #: Settings of the track.
    options: dict[str, Any] = field(default_factory=dict)

    def drawn(self, seed: int) -> dict[str, Any]:
        """With the option `draw`, this seed's values of the keywords that the task leaves open."""
        values = class_of(self.env).drawn(seed) if self.options.get("draw") else {}
        return {name: value for name, value in values.items() if name not in self.keywords}


class Task:
    """What `train(task)` gets. Its environments share one budget and withhold the oracle.

    Each environment is seeded from the task's seed, so a plain `reset()` is repeatable too.
    """

    def __init__(self, spec: TaskSpec, model: Any, seed: int, reads_model: bool = False) -> None:
        self.name, self.track, self.env_id = spec.name, spec.track, spec.env
        self.budget, self.seed = spec.budget, seed
        self._spec, self._model, self._reads_model = spec, model, reads_model
        self._meter = Meter(spec.budget)
        self._seeds = np.random.default_rng([seed, 1])
        self._on_checkpoint: Callable[[Any], None] | None = None

    @property
    def discount(self) -> float:
        """The model's discount factor, by which policies are scored."""
        return self._model.discount

    @property
    def steps_used(self) -> int:
        """Steps taken so far, in all environments together."""
        self._meter.settle()
        return self._meter.used

    @property
    def steps_left(self) -> int:
        """Steps that may still be taken."""
        return max(self._meter.budget - self.steps_used, 0)

    @property
    def model(self) -> Any:
        """The model itself, for an agent that has declared that it plans with it."""
        if not self._reads_model:
            raise WithheldError(
                "To use task.model, decorate the agent with @econ_gym.agent(reads_model=True). "
                "The leaderboard then shows that it plans."
            )
        return self._model

    @property
    def observation_space(self) -> gym.Space[Any]:
        """The observation space of one environment."""
        return self._model.dynamics.observation.space()

    @property
    def action_space(self) -> gym.Space[Any]:
        """The action space of one environment."""
        return self._model.dynamics.action.space()

    @property
    def horizon(self) -> int | None:
        """The number of periods, which the observation then counts; None if it is infinite."""
        return self._model.dynamics.horizon

    @property
    def has_mask(self) -> bool:
        """Whether one agent's actions can be infeasible, as `info["action_mask"]` then shows."""
        return isinstance(self._model, Model) and self._model.dynamics.has_mask

    @property
    def has_cost(self) -> bool:
        """Whether one agent's steps have a cost beside the reward, in `info["cost"]`."""
        return isinstance(self._model, Model) and self._model.dynamics.has_cost

    @property
    def shows_state(self) -> bool:
        """Whether one agent's observation is the model's whole state, and nothing else."""
        return isinstance(self._model, Model) and self._model.dynamics.shows_state

    def make_env(self, max_episode_steps: int | None = None) -> Any:
        """A Gymnasium environment, with the id's time limit unless given; -1 removes it."""
        env, limit = self._prepared(MeteredEnv(self._model)), self._time_limit(max_episode_steps)
        return env if limit is None else gym.wrappers.TimeLimit(env, limit)

    def make_vec(
        self, n: int, autoreset_mode: str = "NextStep", max_episode_steps: int | None = None
    ) -> Any:
        """A Gymnasium vector environment of `n` copies."""
        limit = self._time_limit(max_episode_steps)
        return self._prepared(MeteredVectorEnv(self._model, n, limit, autoreset_mode))

    def make_sb3_vec(self, n: int, max_episode_steps: int | None = None) -> Any:
        """A Stable-Baselines3 `VecEnv` of `n` copies."""
        from econ_gym.interop.sb3.vec_env import SB3VecEnv

        return SB3VecEnv(self.make_vec(n, "SameStep", max_episode_steps))

    def make_jax(
        self, max_episode_steps: int | None = None, *, shared: bool = False
    ) -> tuple[Any, Any]:
        """A compiled environment and its parameters, as from `econ_gym.make_jax`.

        Its steps count as they run, but cannot be stopped there: an overrun raises at the next
        checkpoint, or when `train` returns. Parameters and gradients need `reads_model`.

        With `shared`, drawn economies get one environment where they can, and so compile once.
        The parameters then carry the draw: pass them into compiled code as an argument.
        """
        from econ_gym.benchmark.compiled import metered_jax_env, shared_jax_env

        limit, model = self._time_limit(max_episode_steps), self._model
        drawn = self._spec.drawn(self.seed)
        if shared and drawn and isinstance(model, Model) and not self._reads_model:
            usual = make_model(self.env_id, **self._spec.keywords)
            if made := shared_jax_env(usual, model, drawn, limit, self._meter):
                return made
        env = metered_jax_env(model, limit, self._reads_model, self._meter)
        return env, env.default_params

    def checkpoint(self, policy: Any) -> None:
        """Add a point to the learning curve. The last one is scored if the budget is overrun."""
        self._meter.require_kept()
        if self._on_checkpoint is not None:
            self._on_checkpoint(policy)

    def _time_limit(self, given: int | None) -> int | None:
        return time_limit_of(self.env_id) if given is None else None if given == -1 else given

    def _prepared(self, env: Any) -> Any:
        env.meter = self._meter
        env.withhold("oracle", *([] if self._reads_model else ["model"]))
        env.np_random = np.random.default_rng(self._seeds.integers(2**63))
        env.action_space.seed(int(self._seeds.integers(2**63)))
        return env


class SimulatorTask(Task):
    """One on which only the answer is scored, so that an agent may simulate as it likes."""

    def spend(self, steps: int) -> None:
        """Count periods that the agent has simulated by itself, from `task.model`."""
        self._meter.require(checked_steps(steps))
        self._meter.used += int(steps)


def checked_steps(steps: Any) -> int:
    """A number of steps that an agent gave."""
    if not isinstance(steps, numbers.Integral) or int(steps) < 0:
        raise ValueError(f"A number of steps must be whole and at least 0; got {steps!r}.")
    return int(steps)
