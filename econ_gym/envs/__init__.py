"""Models as Gymnasium environments, one at a time or in batches, and games as PettingZoo ones."""

from econ_gym.envs.games import AECGameEnv, ParallelGameEnv
from econ_gym.envs.single import ModelEnv
from econ_gym.envs.vector import ModelVectorEnv

__all__ = ["AECGameEnv", "ModelEnv", "ModelVectorEnv", "ParallelGameEnv"]
