"""Training a Stable-Baselines3 algorithm on a task, without the usual mistakes."""

import copy
import inspect
import math
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from econ_gym.benchmark.agents import NotApplicableError
from econ_gym.benchmark.task import Task
from econ_gym.core import Array, Context, Policy
from econ_gym.core.errors import needs_extra
from econ_gym.scoring.sb3 import SB3Policy

with needs_extra("baselines"):
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
    from stable_baselines3.common.running_mean_std import RunningMeanStd
    from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

_ROLLOUT_STEPS = 2048
#: About how many of the latest steps set the centre and the scale of rewards.
_REWARD_MEMORY = 4096


def train_sb3(
    task: Task,
    algorithm: Any,
    policy: Any = "MlpPolicy",
    *,
    n_envs: int = 16,
    n_checkpoints: int = 4,
    max_episode_steps: int | None = None,
    centre_rewards: bool = True,
    **hyperparameters: Any,
) -> "ScaledPolicy":
    """Train within what is left of the budget, with the model's discount and the task's seed.

    Box actions are rescaled to [-1, 1]. Observations, unless `Discrete`, are taken as numbers and
    standardised. The policy that is returned does the same, so it plays the bare environment.
    Rewards are scaled, and centred unless the model has a goal state, where that would change the
    best policy. An on-policy rollout holds 2,048 steps unless `n_steps` says otherwise.
    """
    n_envs = max(1, min(n_envs, task.steps_left // 2))
    settings: dict[str, Any] = {"gamma": task.discount, "seed": task.seed, "device": "cpu"}
    settings |= hyperparameters
    if issubclass(algorithm, OffPolicyAlgorithm):
        settings.setdefault("buffer_size", task.steps_left + n_envs)
        default = inspect.signature(algorithm).parameters["train_freq"].default
        steps_per_round = int(np.ravel(settings.get("train_freq", default))[0])
    else:
        wanted = settings.get("n_steps", max(_ROLLOUT_STEPS // n_envs, 2))
        steps_per_round = settings["n_steps"] = max(min(wanted, task.steps_left // n_envs), 1)
    scaled = _Scaled(task.make_sb3_vec(n_envs, max_episode_steps))
    is_numeric = isinstance(scaled.observation_space, spaces.Box)
    normalised = _Centred if centre_rewards and not task._model.dynamics.has_goal else VecNormalize
    # Rare large costs matter here, so rewards are never clipped.
    envs = normalised(scaled, norm_obs=is_numeric, clip_reward=np.inf, gamma=settings["gamma"])
    try:
        learner = algorithm(policy, envs, **settings)
    except AssertionError as error:
        if "action space" not in str(error):
            raise
        raise NotApplicableError(
            f"{algorithm.__name__} cannot act in {task.action_space}."
        ) from None
    if not (learner.verbose or learner.tensorboard_log):
        # The default logger leaves an empty temporary folder behind for every run.
        learner.set_logger(Logger(None, []))
    total = task.steps_left // (n_envs * steps_per_round) * n_envs * steps_per_round
    moments: Any = envs.obs_rms if is_numeric else None
    trained = ScaledPolicy(learner, task.action_space, moments)
    learner.learn(total, _Checkpoints(task, trained, total, n_checkpoints))
    return trained


class ScaledPolicy(Policy):
    """A trained network with the scaling under which it was trained. It plays deterministically."""

    in_natural_units = True

    def __init__(
        self, learner: Any, action_space: spaces.Space[Any], moments: RunningMeanStd | None
    ) -> None:
        #: The Stable-Baselines3 model, which works in scaled units; in a copy, only its network.
        self.learner = learner
        self._action_space, self._moments = action_space, moments
        self._network = SB3Policy(learner, deterministic=True)
        self.has_memory = self._network.has_memory

    def reset(self, n_episodes: int) -> None:
        self._network.reset(n_episodes)

    def act(self, observations: Array, context: Context) -> Array:
        if self._moments is None:
            observations = observations[:, None]
        else:
            centred = observations.astype(np.float32) - self._moments.mean
            # These constants are those of VecNormalize.
            observations = (centred / np.sqrt(self._moments.var + 1e-8)).clip(-10, 10)
            observations = observations.astype(np.float32)
        return _natural(self._network.act(observations, context), self._action_space)

    def __reduce__(self) -> tuple[Any, ...]:
        # The network alone: the learner holds its environment and its replay buffer.
        network = getattr(self.learner, "policy", self.learner)
        return type(self), (network, self._action_space, self._moments)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        network = getattr(self.learner, "policy", self.learner)
        # The last distribution holds tensors in mid-computation, which torch will not copy.
        for module in network.modules():
            for name, value in vars(getattr(module, "action_dist", network.__class__)).items():
                if name in ("distribution", "distributions", "gaussian_actions", "_latent_sde"):
                    memo[id(value)] = None
        if hasattr(network, "optimizer"):
            memo[id(network.optimizer)] = None
        twin = copy.deepcopy(network, memo)
        return type(self)(twin, self._action_space, copy.deepcopy(self._moments))


class _Scaled(VecEnvWrapper):
    """Box actions in [-1, 1], and `MultiDiscrete` observations as numbers, not one-hot."""

    def __init__(self, envs: VecEnv) -> None:
        observations, actions = envs.observation_space, envs.action_space
        if isinstance(observations, spaces.Discrete):
            # Off-policy algorithms fail under VecNormalize unless observations have an axis.
            observations = spaces.MultiDiscrete([int(observations.n)])
        elif not isinstance(observations, spaces.Box):
            observations = spaces.Box(-np.inf, np.inf, observations.shape)
        if isinstance(actions, spaces.Box):
            actions = spaces.Box(-1, 1, actions.shape)
        super().__init__(envs, observations, actions)

    def reset(self) -> Any:
        return self._cast(self.venv.reset())

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(_natural(actions, self.venv.action_space))

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        for row in np.flatnonzero(dones):
            infos[row]["terminal_observation"] = self._cast(infos[row]["terminal_observation"])
        return self._cast(observations), rewards, dones, infos

    def _cast(self, observations: Any) -> Any:
        if isinstance(self.observation_space, spaces.Box):
            return observations.astype(np.float32)
        return observations[..., None]


class _Centred(VecNormalize):
    """Takes the recent mean off rewards (Naik et al., 2024), and scales by what is left.

    The level of utility or profit is often far larger than what a choice adds to it, and the
    first policies' losses far larger than the last ones'.
    """

    def __init__(self, envs: VecEnv, **settings: Any) -> None:
        super().__init__(envs, **settings)
        self._n_rewards, self._centre, self._mean_square = 0, 0.0, 0.0

    def normalize_reward(self, reward: Array) -> Array:
        return ((reward - self._centre) / self._scale()).astype(np.float32)

    def unnormalize_reward(self, reward: Array) -> Array:
        return reward * self._scale() + self._centre

    def _update_reward(self, reward: Array) -> None:
        self._n_rewards += reward.size
        weight = 1 / max(min(self._n_rewards, _REWARD_MEMORY), reward.size)
        self._centre += weight * float((reward - self._centre).sum())
        self.returns = self.gamma * self.returns + (reward - self._centre)
        squares = float(self.returns @ self.returns)
        self._mean_square += weight * (squares - reward.size * self._mean_square)

    def _scale(self) -> float:
        # Rewards that have not yet varied give no scale.
        return math.sqrt(self._mean_square + self.epsilon) if self._mean_square else 1.0


class _Checkpoints(BaseCallback):
    """Adds evenly spaced points to the learning curve, and stops short of the budget's end."""

    def __init__(self, task: Task, policy: Policy, total: int, n_checkpoints: int) -> None:
        super().__init__()
        self._task, self._policy, self._total = task, policy, total
        self._marks = [total * k / (n_checkpoints + 1) for k in range(n_checkpoints, 0, -1)]

    def _on_rollout_start(self) -> None:
        if self._marks and self.model.num_timesteps >= self._marks[-1]:
            self._marks = [mark for mark in self._marks if mark > self.model.num_timesteps]
            self._task.checkpoint(self._policy)

    def _on_step(self) -> bool:
        # Rounds that are counted in episodes have no fixed length.
        is_counted = getattr(getattr(self.model, "train_freq", None), "unit", None)
        in_episodes = getattr(is_counted, "value", "") == "episode"
        return not in_episodes or self._task.steps_left >= self.training_env.num_envs


def _natural(actions: Array, space: spaces.Space[Any]) -> Array:
    if not isinstance(space, spaces.Box):
        return actions
    return space.low + (actions.clip(-1, 1) + 1) / 2 * (space.high - space.low)
