"""Reading an environment's wrappers: each is applied, ignored, or refused by name."""

import copy
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium import spaces, vector

from econ_gym.core import Array, Model, PolicyError
from econ_gym.envs.base import ModelHolder
from econ_gym.envs.lookup import is_sb3_vec_env
from econ_gym.scoring.views import Layer, View

#: Library classes whose `step` and `reset` change neither observations nor actions.
_MONITORS = frozenset(
    {
        *("Wrapper", "RewardWrapper", "VectorWrapper", "VectorRewardWrapper", "NormalizeReward"),
        *("TimeLimit", "Autoreset", "OrderEnforcing", "PassiveEnvChecker", "DictInfoToList"),
        *("RecordEpisodeStatistics", "RenderCollection", "RecordVideo", "HumanRendering"),
        *("Monitor", "VecEnv", "VecEnvWrapper", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    }
)
#: Library classes whose `step` and `reset` only call the wrapper's own transform.
_TRANSFORMS = frozenset(
    {
        *("ObservationWrapper", "ActionWrapper", "NormalizeObservation", "VecNormalize"),
        *("VectorObservationWrapper", "VectorActionWrapper", "VectorizeTransformObservation"),
    }
)
_LIBRARIES = ("gymnasium.", "stable_baselines3.")
_ARRAY_SPACES = (spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary, spaces.Box)


def view_of(env: Any, model: Model) -> View:
    """How an agent in `env` sees the model. Wrappers are copied, so `env` stays untouched."""
    dynamics = model.dynamics
    wrapped = [] if isinstance(env, str | Model | type | None) else list(_wrappers(env))
    layers = [_layer(wrapper, inner, model) for wrapper, inner in reversed(wrapped)]
    return View(dynamics.observation.space(), dynamics.action.space(), tuple(filter(None, layers)))


def normaliser_layer(wrapper: Any) -> Layer:
    """A `VecNormalize` with its statistics as they stand now."""
    scale: Any = np.asarray
    if wrapper.norm_obs:
        moments = copy.deepcopy(wrapper.obs_rms)
        scale = partial(_normalise, moments, wrapper.epsilon, wrapper.clip_obs)
    return Layer("VecNormalize", "observations", scale, *_single_spaces(wrapper))


def _wrappers(env: Any) -> Iterator[tuple[Any, Any]]:
    """Each wrapper with what it wraps, from the outside in."""
    while not isinstance(env, ModelHolder):
        if isinstance(env, gym.Wrapper | vector.VectorWrapper):
            wrapper, env = env, env.env
            yield wrapper, env
        elif "venv" in vars(env):
            wrapper, env = env, env.venv
            yield wrapper, env
        elif "vector_env" in vars(env):
            env = env.vector_env
        elif "envs" in vars(env):
            env = env.envs[0]
        else:
            _require_monitors_only(env)
            return


def _require_monitors_only(env: Any) -> None:
    """Wrappers in other processes can be named but not fetched."""
    printed = (env.env_method if is_sb3_vec_env(env) else env.call)("__str__")[0]
    for name in re.findall(r"<(\w+)", printed.partition("<ModelEnv")[0]):
        if name not in _MONITORS and not name.endswith("Reward"):
            _refuse(name, "it runs in another process, so pass one environment wrapped likewise")


def _layer(wrapper: Any, inner: Any, model: Model) -> Layer | None:
    name = type(wrapper).__name__
    outer_spaces = _single_spaces(wrapper)
    if getattr(type(wrapper), "is_monitor", False):
        return None
    if hasattr(type(wrapper), "adapt_policy"):
        return Layer(name, "policy", wrapper.adapt_policy, *outer_spaces)
    for method in ("step", "reset", "step_async", "step_wait"):
        owner = next((cls for cls in type(wrapper).__mro__ if method in vars(cls)), None)
        if owner is not None and not (
            owner.__module__.startswith(_LIBRARIES) and owner.__name__ in _MONITORS | _TRANSFORMS
        ):
            _refuse(
                name,
                f"it has its own {method}, so it may have memory. Do its work inside an "
                "econ_gym.Policy, or, if it only watches, give its class `is_monitor = True`",
            )
    if "action_masks" in vars(wrapper) or hasattr(type(wrapper), "action_masks"):
        _require_same_masks(wrapper)
    if not all(isinstance(space, _ARRAY_SPACES) for space in outer_spaces):
        _refuse(name, "its observations or actions are not plain arrays")
    if hasattr(type(wrapper), "normalize_obs"):
        return normaliser_layer(wrapper)
    if isinstance(wrapper, gym.ObservationWrapper | vector.VectorObservationWrapper):
        changes: Any = "observations"
    elif isinstance(wrapper, gym.ActionWrapper | vector.VectorActionWrapper):
        changes = "actions"
    else:
        return None
    transform = _batched(_detached(wrapper, inner, model), changes)
    source = _single_spaces(inner)[0] if changes == "observations" else outer_spaces[1]
    _require_plain_function(name, transform, source)
    return Layer(name, changes, transform, *outer_spaces)


def _single_spaces(env: Any) -> tuple[Any, Any]:
    if isinstance(env, vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


class _StandIn:
    """Takes the place of the wrapped environment: it has spaces and parameters, but no state."""

    def __init__(self, inner: Any, model: Model) -> None:
        self.model, self.unwrapped = model, self
        for space in ("observation_space", "action_space"):
            setattr(self, space, getattr(inner, space))
            setattr(self, f"single_{space}", getattr(inner, f"single_{space}", None))
        self.num_envs = getattr(inner, "num_envs", 1)


def _detached(wrapper: Any, inner: Any, model: Model) -> Any:
    stand_in = _StandIn(inner, model)
    detached = copy.deepcopy(wrapper, {id(inner): stand_in, id(inner.unwrapped): stand_in})
    if hasattr(type(detached), "update_running_mean"):
        detached.update_running_mean = False
    return detached


def _batched(wrapper: Any, changes: str) -> Callable[[Array], Array]:
    # Gymnasium's vectorised transforms hold a single wrapper, which takes any number of rows.
    wrapper = vars(wrapper).get("wrapper", wrapper)
    if isinstance(wrapper, gym.Wrapper):
        return partial(_row_by_row, getattr(wrapper, changes.removesuffix("s")))
    return partial(_in_full_batches, getattr(wrapper, changes), wrapper.num_envs)


def _row_by_row(transform: Callable[[Any], Any], batch: Array) -> Array:
    rows = batch.tolist() if batch.ndim == 1 else batch.copy()
    return np.array([np.array(transform(row)) for row in rows])


def _in_full_batches(transform: Callable[[Array], Array], size: int, batch: Array) -> Array:
    n = len(batch)
    padded = batch[np.arange(n + -n % size) % n]
    parts = [np.array(transform(padded[first : first + size])) for first in range(0, n, size)]
    return np.concatenate(parts)[:n]


def _normalise(moments: Any, epsilon: float, limit: float, observations: Array) -> Array:
    scaled = (observations - moments.mean) / np.sqrt(moments.var + epsilon)
    return scaled.clip(-limit, limit).astype(np.float32)


def _require_plain_function(name: str, transform: Callable[[Array], Array], source: Any) -> None:
    source = copy.deepcopy(source)
    source.seed(0)
    points = np.array([source.sample() for _ in range(256)])
    order = np.random.default_rng(0).permutation(len(points))
    try:
        with np.errstate(all="ignore"):
            repeats = np.array_equal(transform(points)[order], transform(points[order]), True)
    except AttributeError as error:
        if not isinstance(error.obj, _StandIn):
            raise
        _refuse(name, f"it reads {error.name!r} from the environment inside it")
    if not repeats:
        _refuse(name, "it is random or has memory. Do its work inside an econ_gym.Policy")


def _require_same_masks(wrapper: Any) -> None:
    """Policies are given the model's masks, so a wrapper's own must only pass those on."""
    base = copy.deepcopy(wrapper.unwrapped)
    masker = copy.deepcopy(wrapper, {id(wrapper.env): base})
    base.reset(seed=0)
    base.action_space.seed(0)
    for _ in range(500):
        if not np.array_equal(masker.action_masks(), base.action_masks()):
            _refuse(type(wrapper).__name__, "its action masks are not the model's")
        if base.step(base.action_space.sample())[2]:
            base.reset()


def _refuse(name: str, reason: str) -> NoReturn:
    raise PolicyError(f"A policy cannot be scored through the wrapper {name}: {reason}.")
