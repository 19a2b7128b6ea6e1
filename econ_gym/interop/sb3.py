"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from econ_gym.core import Array
from econ_gym.core.errors import needs_extra

with needs_extra("baselines"):
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices


class SB3VecEnv(VecEnv):
    """Adapts a Gymnasium vector environment that resets in the same step."""

    def __init__(self, vector_env: VectorEnv[Any, Any, Any]) -> None:
        if vector_env.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError("Stable-Baselines3 needs autoreset_mode='SameStep'.")
        self.vector_env = vector_env
        self._actions = np.zeros(0)
        super().__init__(
            vector_env.num_envs, vector_env.single_observation_space, vector_env.single_action_space
        )

    def reset(self) -> Array:
        observations, infos = self.vector_env.reset(seed=self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._split(infos)
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, batched = self.vector_env.step(self._actions)
        dones, infos = terminated | truncated, self._split(batched)
        if "final_obs" in batched:
            last_infos = self._split(batched["final_info"])
            for row in np.flatnonzero(dones):
                self.reset_infos[row], infos[row] = infos[row], last_infos[row]
                infos[row]["terminal_observation"] = np.asarray(batched["final_obs"][row])
                infos[row]["TimeLimit.truncated"] = bool(truncated[row] and not terminated[row])
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> Sequence[Array | None]:
        return self.vector_env.render() if self.render_mode else [None] * self.num_envs  # type: ignore[return-value]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self.vector_env.unwrapped, attr_name)] * len(self._rows(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(self._rows(indices)) < self.num_envs:
            raise ValueError("The copies are one batch, so an attribute is set for all or none.")
        setattr(self.vector_env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name in ("reset", "step"):
            raise ValueError(f"The copies are one batch, so they cannot {method_name} one by one.")
        result = getattr(self.vector_env.unwrapped, method_name)(*args, **kwargs)
        has_rows = method_name in ("action_masks", "render") and result is not None
        return [result[row] if has_rows else result for row in self._rows(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False] * len(self._rows(indices))

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        return list(self._get_indices(indices))

    def _split(self, batched: dict[str, Any]) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in batched.items():
            if not key.startswith(("_", "final_")) and not isinstance(values, dict):
                for info, value in zip(infos, values, strict=True):
                    info[key] = value
        return infos
