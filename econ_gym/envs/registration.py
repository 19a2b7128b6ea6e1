"""Ids, for the built-in models and for users' own."""

from typing import Any, Literal

import gymnasium as gym
import numpy as np

from econ_gym.core import Model, ModelError
from econ_gym.core.errors import suggest
from econ_gym.envs.base import build_model
from econ_gym.models import FIELDS, catalogue
from econ_gym.oracles.outcomes import check_step

_DEFAULT_TIME_LIMIT = 200

#: The class, or its "module:Class" path, behind each id.
_models: dict[str, Any] = {}


def register(
    env_id: str, model: type[Model], *, time_limit: int | Literal["auto"] | None = "auto"
) -> None:
    """Give a model an id, and with it an environment, a vector environment, an oracle and scores.

    Episodes are truncated after `time_limit` steps: by default 200, or never if the model has a
    `Period`. The model is tried at its default parameters, so that mistakes show at once.
    """
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise ModelError(f"Register a subclass of econ_gym.Model; got {model!r}.")
    # A class may be defined again, as in a notebook, but no other's id is taken over.
    if env_id in gym.registry and not isinstance(_models.get(env_id), type):
        raise ValueError(f"The id {env_id!r} is taken.")
    if time_limit not in ("auto", None) and not (type(time_limit) is int and time_limit > 0):
        raise ValueError(f"time_limit must be None or a positive integer; got {time_limit!r}.")
    example = build_model(model, {})
    dynamics, rng = example.dynamics, np.random.default_rng(0)
    check_step(
        example, dynamics.start(rng, 16), dynamics.action.columns(dynamics.action.sample(rng, 16))
    )
    if time_limit == "auto":
        time_limit = None if dynamics.horizon is not None else _DEFAULT_TIME_LIMIT
    gym.registry.pop(env_id, None)
    _register(env_id, model, time_limit)


def list_envs(kind: Literal["gymnasium", "pettingzoo"] | None = None) -> list[str]:
    """The ids of all models, users' own included, or of one kind."""
    if kind not in (None, "gymnasium", "pettingzoo"):
        raise ValueError(f"kind must be 'gymnasium' or 'pettingzoo'; got {kind!r}.")
    return [] if kind == "pettingzoo" else sorted(_models)


def make_model(env_id: str, **keywords: Any) -> Any:
    """The model behind an id, with these parameters."""
    return build_model(_models[full_id(env_id)], keywords)


def full_id(name: str) -> str:
    """The registered id that a name stands for: as `gym.make`, it may lack the version."""
    bare = name.removeprefix("econ_gym:")
    known = list_envs()
    if bare in known:
        return bare
    versions = [env_id for env_id in known if env_id.rpartition("-v")[0] == bare]
    if not versions:
        raise ValueError(f"There is no environment {name!r}. {suggest(bare, known)}")
    return max(versions, key=lambda env_id: int(env_id.rpartition("-v")[2]))


def time_limit_of(env_id: str) -> int | None:
    """After how many steps an id's episodes are truncated."""
    return gym.spec(full_id(env_id)).max_episode_steps


def register_catalogue() -> None:
    """Register the built-in models, importing none of them."""
    for env_id, path, time_limit in catalogue(*FIELDS):
        if env_id not in _models:
            _register(env_id, path, time_limit)


def _register(env_id: str, model: Any, time_limit: int | None) -> None:
    gym.register(
        env_id,
        entry_point="econ_gym.envs:ModelEnv",
        vector_entry_point="econ_gym.envs:ModelVectorEnv",
        max_episode_steps=time_limit,
        kwargs={"model": model},
        # The environment checks its own input and order of calls, without two wrappers' cost.
        disable_env_checker=True,
        order_enforce=False,
    )
    _models[env_id] = model
