"""A model as a native Gymnasium vector environment, computing on arrays."""

import numbers
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from econ_gym.core import Array, ParameterError, Values
from econ_gym.core.layout import select
from econ_gym.envs.base import RENDER_MODES, ModelHolder
from econ_gym.envs.rendering import render
from econ_gym.envs.table_dynamics import fastest_dynamics

_NO_ROWS = np.zeros(0, dtype=np.int64)
_NEVER = 2**62


class ModelVectorEnv(ModelHolder, VectorEnv[Any, Any, Any]):
    """Many independent copies of a model. They obey the law of `ModelEnv`, on other draws."""

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        model: Any,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(model, render_mode, keywords)
        self.num_envs = _positive("num_envs", num_envs)
        self.max_episode_steps = None
        if max_episode_steps not in (None, -1):
            self.max_episode_steps = _positive("max_episode_steps", max_episode_steps)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self._dynamics.observation.space()
        self.single_action_space = self._dynamics.action.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._batch: Any = fastest_dynamics(self._model)
        self._state: Values = ()
        self._shock: Values = ()
        #: The copies whose episode ended on the last step, and that have not started again.
        self._finished = _NO_ROWS
        # One clock and a deadline for each copy spare most steps any work on time limits.
        self._clock, self._first_deadline = 0, _NEVER
        self._deadlines = np.full(self.num_envs, _NEVER)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        rows = self._rows_to_reset(options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if seed is not None:
            self._streams = None
        if rows.size == self.num_envs and (seed is not None or not self._state):
            self._state = self._batch.start(self._start_rng, self.num_envs)
            self._shock = self._batch.shocks(self._shock_rng, self.num_envs)
            self._set_deadlines(rows)
        else:
            self._restart(rows)
        self._finished = np.setdiff1d(self._finished, rows)
        return self._batch.observe(self._state, self._shock), self._infos()

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        self._require_reset()
        dynamics, batch, n, idle = self._dynamics, self._batch, self.num_envs, self._finished
        action = dynamics.read_action.many(actions, n)
        if idle.size and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(f"Environment {idle[0]} has ended; reset it first.")
        self._clock += 1
        # Idle copies step from their new start with the rest, and that step is discarded.
        start = self._restart(idle) if idle.size else ()
        state, shock = self._state, self._shock
        next_state, rewards = batch.step(state, action, shock)
        costs = batch.cost(state, action, shock) if dynamics.has_cost else None
        if idle.size:
            next_state = _with_rows(next_state, idle, start)
            rewards[idle] = 0
            if costs is not None:
                costs[idle] = 0
        self._state, self._shock = next_state, batch.shocks(self._shock_rng, n)
        observations, infos = batch.observe(next_state, self._shock), self._infos(costs)

        terminated = batch.ended(next_state) if dynamics.can_end else np.zeros(n, dtype=bool)
        is_due = self._clock >= self._first_deadline
        truncated = self._deadlines <= self._clock if is_due else np.zeros(n, dtype=bool)
        can_finish = is_due or dynamics.can_end
        self._finished = np.flatnonzero(terminated | truncated) if can_finish else _NO_ROWS
        if self._finished.size and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = _final_infos(observations, infos, terminated | truncated)
            self._restart(self._finished)
            self._finished = _NO_ROWS
            observations = batch.observe(self._state, self._shock)
            infos = self._infos(None if costs is None else costs.copy()) | final
        return observations, rewards, terminated, truncated, infos

    def action_masks(self) -> Array:
        """Which discrete actions are feasible now, one row per copy."""
        self._require_reset()
        return self._batch.masks(self._state)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self._require_reset()
        seen = self._batch.seen(self._state, self._shock)
        rows = (select(seen, row) for row in range(self.num_envs))
        return tuple(render(self._model, row, self.render_mode) for row in rows)

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._streams = generator, -1, None
        if self._state and not (self._dynamics.taste_shocks or self._dynamics.has_info):
            self._shock = self._batch.shocks(self._shock_rng, self.num_envs)

    def _restart(self, rows: Array) -> Values:
        start = list(self._batch.start(self._start_rng, rows.size))
        for i in self._dynamics.persistent:
            start[i] = self._state[i][..., rows]
        self._state = _with_rows(self._state, rows, tuple(start))
        if self._dynamics.taste_shocks or self._dynamics.has_info:
            # The old episode has shown the coming shock, so the new one needs its own.
            shock = self._batch.shocks(self._start_rng, rows.size)
            self._shock = _with_rows(self._shock, rows, shock)
        self._set_deadlines(rows)
        return tuple(start)

    def _set_deadlines(self, rows: Array) -> None:
        if self.max_episode_steps is not None:
            self._deadlines[rows] = self._clock + self.max_episode_steps
            self._first_deadline = int(self._deadlines.min())

    def _infos(self, costs: Array | None = None) -> dict[str, Any]:
        infos = self._batch.info(self._state, self._shock) if self._dynamics.has_info else {}
        if self._dynamics.has_mask:
            infos["action_mask"] = self._batch.masks(self._state).view(np.int8)
        if costs is not None:
            infos["cost"] = costs
        for key in list(infos):
            infos[f"_{key}"] = np.ones(self.num_envs, dtype=bool)
        return infos

    def _rows_to_reset(self, options: dict[str, Any] | None) -> Array:
        if not options or "reset_mask" not in options:
            return np.arange(self.num_envs)
        self._require_reset()
        mask = np.asarray(options["reset_mask"])
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must hold {self.num_envs} flags; got {mask!r}.")
        return np.flatnonzero(mask)

    def _require_reset(self) -> None:
        if not self._state:
            raise gym.error.ResetNeeded("Call reset first.")


def _with_rows(columns: Values, rows: Array, new: Values) -> Values:
    """A copy with some rows replaced; a model may have returned arrays that others hold."""
    copies = tuple(column.copy() for column in columns)
    for copy, values in zip(copies, new, strict=True):
        # Plain indexing is several times faster than indexing after an ellipsis.
        copy[rows if copy.ndim == 1 else (slice(None), rows)] = values
    return copies


def _final_infos(observations: Array, infos: dict[str, Any], is_final: Array) -> dict[str, Any]:
    final = np.full(is_final.size, None, dtype=object)
    final[is_final] = np.fromiter(observations[is_final], dtype=object)
    last = {key: is_final.copy() if key[0] == "_" else value for key, value in infos.items()}
    return {
        "final_obs": final,
        "_final_obs": is_final,
        "final_info": last,
        "_final_info": is_final.copy(),
    }


def _positive(name: str, value: Any) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < 1:
        raise ParameterError(f"{name} must be a whole number, at least 1; got {value!r}.")
    return int(value)


def _autoreset_mode(given: Any) -> AutoresetMode:
    for mode in AutoresetMode:
        if given in (mode, mode.value, mode.name, mode.name.lower()):
            return mode
    raise ParameterError(
        f"autoreset_mode must be 'NextStep', 'SameStep' or 'Disabled'; got {given!r}."
    )
