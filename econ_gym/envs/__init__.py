"""Models as Gymnasium environments, one at a time or in batches."""

from econ_gym.envs.single import ModelEnv
from econ_gym.envs.vector import ModelVectorEnv

__all__ = ["ModelEnv", "ModelVectorEnv"]
