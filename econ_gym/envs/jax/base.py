"""What the compiled environments of models and of games share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from econ_gym.core import Layout, ParameterError
from econ_gym.core.errors import GradientError, WithheldError
from econ_gym.core.jax_backend import JaxBackend, KeyDraws, undifferentiated
from econ_gym.core.portable import Moment, Outcome, Portable
from econ_gym.core.traced import Traced
from econ_gym.envs.jax.counting import OnStep
from econ_gym.envs.jax.params import NO_LIMIT, Params, Sealed, is_same_model

_DECLARE = "An agent that needs it declares so with @econ_gym.agent(reads_model=True)."


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EnvState:
    """One copy between steps."""

    #: The state, by the names of its coordinates.
    values: dict[str, Any]
    #: The coming shock, if the agent is shown some of it.
    shock: tuple[Any, ...]
    #: The steps taken in this episode.
    time: Any
    #: In a game, each agent's observation at the end of the last step, before any reset.
    final_observation: Any = None

    replace = replace


class JaxHolder:
    """Runs a definition on a batch of one copy, which `jax.vmap` then multiplies."""

    #: The axis of the copies in actions and observations.
    _copy_axis = 0

    def __init__(self, model: Any, time_limit: int | None) -> None:
        self._model, self._time_limit = model, time_limit
        #: On a task, unless its agent reads the model.
        self._is_withheld = False
        #: Whether it serves all the drawn economies of a task, which only `params` tell apart.
        self.is_shared = False
        #: Called inside each step, so that a task can count it.
        self._on_step: OnStep | None = None

    @property
    def name(self) -> str:
        """The name of the model's class."""
        return type(self._model).__name__

    @property
    def model(self) -> Any:
        """The parameters and the definition."""
        if self._is_withheld:
            raise WithheldError(f"A task's environments withhold their model. {_DECLARE}")
        return self._model

    def for_task(self, on_step: OnStep, reads_model: bool, is_shared: bool = False) -> Self:
        """A twin that reports its steps, and withholds what a task does."""
        twin = type(self)(self._model, self._time_limit)
        twin._on_step, twin._is_withheld = on_step, not reads_model
        twin.is_shared = is_shared
        return twin

    def model_to_solve(self) -> Any:
        """The model, for those who may also have the oracle."""
        if self._on_step is not None:
            raise WithheldError("A task's environments withhold their oracle.")
        return self._model

    @cached_property
    def default_params(self) -> Any:
        """The parameters that the environment was made with. A task shows none of them."""
        if self.is_shared:
            raise WithheldError(
                "A shared environment has no parameters of its own. Give each method the `params` "
                "that task.make_jax returned."
            )
        params: Any = Params.of(self._model, self._time_limit)
        return Sealed(params.max_steps_in_episode) if self._is_withheld else params

    @property
    def supports_transition_gradients(self) -> bool:
        """Whether gradients with respect to the actions are unbiased."""
        return not self._model.gradient_bias

    transition_gradients_enabled = supports_transition_gradients

    def with_transition_gradients(self) -> Self:
        """The environment itself, since gradients are always on, unless they would be biased."""
        if self._model.gradient_bias:
            raise GradientError(self._model.gradient_bias)
        return self

    def transition(self, state: Any, action: Any, shock: Any, params: Any = None) -> Any:
        """The next state and the reward for a shock of your own choice, with no reset.

        State and shock are dictionaries by name or tuples, and the next state is a dictionary.
        Where agents move in turn, `shock` is the mover's seat.
        """
        portable, dynamics = self._portable(self._settings(params)[0]), self.model.dynamics
        time = self._batched(portable, shock) if portable.moves_per_period > 1 else 0
        names = [coordinate.name for coordinate in dynamics.state], dynamics.shock_law.names
        values, drawn = (
            tuple(
                self._batched(portable, given[key if isinstance(given, dict) else i])
                for i, key in enumerate(keys)
            )
            for given, keys in zip((state, shock), names, strict=True)
        )
        move, _ = portable.read(self._actions(portable, self._as_array(action)))
        values, reward = portable.step(portable.columns(dynamics.state, values), move, drawn, time)
        return dict(zip(names[0], map(_alone, values), strict=True)), _alone(reward)

    def _settings(self, params: Any) -> tuple[dict[str, Any], int | None]:
        """The traced parameters, and the time limit."""
        params = self.default_params if params is None else params
        if self._is_withheld and not isinstance(params, Sealed):
            raise WithheldError("A task's environment runs at its own parameters only.")
        if not (self._is_withheld or isinstance(params, Params)):
            raise TypeError(f"Expected the parameters that make_jax returned; got {params!r}.")
        if not (self._is_withheld or is_same_model(params._model, self._model)):
            raise ParameterError(
                "These parameters belong to another environment. Change this one's with "
                "params.replace."
            )
        limit = params.max_steps_in_episode
        is_unlimited = limit >= (self._model.dynamics.horizon or NO_LIMIT)
        return params.changes(), None if is_unlimited else limit

    def _portable(self, changes: dict[str, Any]) -> Portable:
        backend = JaxBackend()
        for name, value in changes.items():
            if jnp.shape(value) != np.shape(getattr(self._model, name)):
                raise ParameterError(
                    f"{name} holds a batch of values, so map over it with jax.vmap."
                )
        values = {name: backend.wrap(value).astype(float) for name, value in changes.items()}
        return self._model.portable(backend, 1, values)

    def _layouts(self, params: Any) -> Any:
        """The dynamics whose spaces hold at these parameters, as far as they are known."""
        is_own = params is None or self._is_withheld
        return (self._model if is_own else params.models()[0]).dynamics

    @staticmethod
    @jax.jit(static_argnums=0)
    def _start(env: Any, key: Any, changes: dict[str, Any]) -> tuple[Any, EnvState]:
        portable = env._portable(changes)
        return env._shown(portable, portable.reset(KeyDraws(key, portable.backend)))

    @staticmethod
    @jax.jit(static_argnums=(0, 1, 2))
    def _advance(
        env: Any, limit: int | None, resets: bool, key: Any, state: Any, action: Any, changes: Any
    ) -> tuple[Any, ...]:
        """Observation, state, reward, terminated, truncated, info and the final observation."""
        portable = env._portable(changes)
        if env._on_step is not None:
            moves = portable.moves_per_period
            env._on_step(
                (key, state, action, changes), state.time % moves == 0 if moves > 1 else None
            )
        if env._is_withheld:
            action = undifferentiated(
                f"A gradient through a step tells the model. {_DECLARE}", action
            )
        draw = KeyDraws(key, portable.backend)
        moment, actions = env._moment(portable, state), env._actions(portable, action)
        outcome: Outcome = portable.advance(moment, actions, draw, limit)
        moment, flags = outcome.moment, (outcome.terminated, outcome.truncated)
        final, _ = env._shown(portable, moment)
        info = dict(outcome.info)
        if resets:
            if "action_mask" in (last := portable.info(moment)):
                info["final_action_mask"] = last["action_mask"]
            moment = portable.restart(moment, flags[0] | flags[1], portable.reset(draw))
        info = {name: value.raw[0] for name, value in (info | portable.info(moment)).items()}
        return *env._shown(portable, moment), *map(_alone, (outcome.reward, *flags)), info, final

    def _shown(self, portable: Portable, moment: Moment) -> tuple[Any, EnvState]:
        pairs = zip(self._model.dynamics.state, moment.state, strict=True)
        values = {coordinate.name: _alone(column) for coordinate, column in pairs}
        state = EnvState(values, tuple(map(_alone, moment.shock)), _alone(moment.time))
        return portable.observe(moment).raw.squeeze(self._copy_axis), state

    def _moment(self, portable: Portable, state: EnvState) -> Moment:
        layout = self._model.dynamics.state
        values = tuple(self._batched(portable, state.values[c.name]) for c in layout)
        shock = tuple(self._batched(portable, draw) for draw in state.shock)
        return Moment(portable.columns(layout, values), shock, self._batched(portable, state.time))

    def _batched(self, portable: Portable, value: Any) -> Traced:
        return Traced(jnp.asarray(value)[..., None], portable.backend)

    def _actions(self, portable: Portable, action: Any) -> Traced:
        return Traced(jnp.expand_dims(action, self._copy_axis), portable.backend)

    def _as_array(self, action: Any) -> Any:
        raise NotImplementedError

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def checked_action(layout: Layout, reader: Any, action: Any) -> Any:
    """One action as an array. Outside compiled code it gets all of NumPy's checks."""
    is_known = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(action))
    array = np.asarray(action) if is_known else jnp.asarray(action)
    array = array.reshape(1) if (array.shape, layout.shape) == ((), (1,)) else array
    if is_known:
        reader.one(array)
    elif array.shape != layout.shape:
        raise ValueError(
            f"An action in {layout.space()} has shape {layout.shape}; got shape {array.shape}."
        )
    return array


def _alone(column: Traced) -> Any:
    return column.raw[..., 0]
