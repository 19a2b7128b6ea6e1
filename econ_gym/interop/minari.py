"""Logs as Minari datasets."""

import itertools
import json
import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from econ_gym.core import Array, Layout
from econ_gym.core.errors import needs_extra

if TYPE_CHECKING:
    import pandas as pd

    from econ_gym.logs import Log


def to_minari(log: "Log", dataset_id: str, **metadata: Any) -> Any:
    """Write a log to Minari's folder, which `MINARI_DATASETS_PATH` sets, and return the dataset.

    Propensities and extra columns go into `infos`. As in Gymnasium, entry t + 1 there belongs to
    step t, and entry 0, which belongs to the reset, is NaN.

    Args:
        log: It must hold rewards and whole observations.
        dataset_id: Of the form `[namespace/]name-v0`. An existing dataset is never overwritten.
        metadata: For `minari.create_dataset_from_buffers`, such as `author` and `description`.
    """
    with needs_extra("minari"):
        # Minari would miss this one only after making the dataset's folder.
        import_module("h5py")
        import minari
        from minari.data_collector import EpisodeBuffer

    dynamics, frame = log.model.dynamics, log.transitions
    if "reward" not in frame or len(log.state_columns) < len(dynamics.observation.names):
        raise ValueError(
            "A Minari dataset needs rewards and whole observations, and this log hides some of "
            "them. Collect it with reveal=True."
        )
    spec = _spec(log)
    following = [f"next_{name}" for name in log.state_columns]
    successors = frame.assign(next_period=frame["period"] + 1)
    observations = _points(dynamics.observation, frame, log.state_columns)
    last_observations = _points(dynamics.observation, successors, following)
    actions = _points(dynamics.action, frame, log.action_columns)
    stored = ["episode", "period", "reward", "terminated", "truncated", *following]
    others = frame.columns.difference([*stored, *log.state_columns, *log.action_columns])
    columns = {name: frame[name].to_numpy() for name in frame}
    edges = np.flatnonzero(np.diff(columns["episode"], prepend=-1, append=-1))
    buffers = [
        EpisodeBuffer(
            id=number,
            observations=np.concatenate([observations[a:b], last_observations[b - 1 : b]]),
            actions=actions[a:b],
            rewards=columns["reward"][a:b],
            terminations=columns["terminated"][a:b],
            truncations=columns["truncated"][a:b],
            infos={name: np.append(np.nan, columns[name][a:b]) for name in others},
        )
        for number, (a, b) in enumerate(itertools.pairwise(edges))
    ]
    with warnings.catch_warnings():
        # Minari warns of each piece of metadata that was left out.
        warnings.filterwarnings("ignore", message=r".*is set to None")
        return minari.create_dataset_from_buffers(dataset_id, buffers, env=spec, **metadata)


def _points(layout: Layout, frame: "pd.DataFrame", names: list[str]) -> Array:
    return frame[names].to_numpy().astype(layout.dtype).reshape(-1, *layout.shape)


def _spec(log: "Log") -> EnvSpec:
    """All that another process needs to rebuild the environment, as plain data."""
    kind = type(log.model)
    if kind.__module__ == "__main__" or "<locals>" in kind.__qualname__:
        raise ValueError(
            f"Another process could not import {kind.__name__} to rebuild the environment. "
            "Define it at the top level of a module."
        )
    return EnvSpec(
        log.env_id or f"{kind.__name__}-v0",
        entry_point="econ_gym.envs:ModelEnv",
        vector_entry_point="econ_gym.envs:ModelVectorEnv",
        max_episode_steps=None if log.max_episode_steps is None else int(log.max_episode_steps),
        order_enforce=False,
        disable_env_checker=True,
        kwargs={
            "model": f"{kind.__module__}:{kind.__qualname__}",
            **json.loads(json.dumps(log.model.keyword_values(), default=np.ndarray.tolist)),
        },
    )
