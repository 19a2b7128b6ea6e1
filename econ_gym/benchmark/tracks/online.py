"""Online learning: one run through the environment, judged by what is lost on the way."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import gymnasium as gym
import numpy as np

from econ_gym.benchmark.budget import Meter
from econ_gym.benchmark.task import Task, TaskSpec
from econ_gym.benchmark.tracks import Score, Track, scoring_seed
from econ_gym.benchmark.tracks.bandits import Trials, examine
from econ_gym.core import Context, Model, Policy, RandomPolicy
from econ_gym.core.errors import NotApplicableError
from econ_gym.envs import ModelEnv
from econ_gym.envs.base import known_options
from econ_gym.envs.registration import time_limit_of
from econ_gym.oracles.cache import oracle_of
from econ_gym.scoring.ledger import Ledger
from econ_gym.scoring.regret import recommended_policy, simple_regret
from econ_gym.scoring.report import MAX_DIGITS

if TYPE_CHECKING:
    from econ_gym.logs import Log

#: Where the curve has its points, in hundredths of the budget.
_CURVE_POINTS = (1, 2, 5, 10, 15, 25, 35, 50, 65, 80, 90, 100)
_METRICS = ("regret", "simple_regret")
_OPTION_TYPES: dict[str, type] = {
    "metric": str,
    "instance_per_seed": bool,
    "final_steps": int,
    "logs": dict,
}
_LOG_SETTINGS = {"episodes", "max_episode_steps"}
#: A model's other entries may tell of hidden state, such as a change of regime.
_SHOWN_INFO = ("action_mask", "cost")


class OnlineEnv(ModelEnv):
    """One life, with no way back. It is no wrapper, so that `unwrapped` is held to that too."""

    meter: Meter

    def __init__(self, model: Model, time_limit: int | None, ledger: Ledger) -> None:
        super().__init__(model)
        self._time_limit, self._ledger, self._episode_steps = time_limit, ledger, 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start the next episode once this one is over. The task alone sets the seed."""
        known_options(options)
        if not self._is_running:
            super().reset()
            self._episode_steps = 0
            self._ledger.start_episode(is_seeded=False)
        elif self._episode_steps and self.meter.used < self.meter.budget:
            raise RuntimeError(
                "An online task cannot be restarted: reset only after an episode has ended."
            )
        return self._observation(), _shown(self._info())

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.meter.require(1)
        state, shock = self._state, self._shock
        observation, reward, terminated, _, info = ModelEnv.step(self, action)
        self.meter.used += 1
        self._episode_steps += 1
        self._ledger.add(state, self._read_action(action), shock, reward)
        truncated = self._episode_steps == self._time_limit
        if truncated:
            self._is_running = False
        return observation, reward, terminated, truncated, info and _shown(info)

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise RuntimeError("An online task's environment cannot be copied, to try actions out.")

    def _observation(self) -> Any:
        return self._point(self._dynamics.seen(self._state, self._shock))


class OnlineTask(Task):
    """Offers one environment, in which every step of the budget counts.

    `train` may return a recommendation: an action, or anything that `evaluate` takes. It plays
    whatever steps the agent has left unused. Without one, uniform play does.
    """

    def __init__(self, spec: TaskSpec, model: Any, seed: int, reads_model: bool = False) -> None:
        super().__init__(spec, model, seed, reads_model)
        #: What is scored: cumulative "regret", or the "simple_regret" of the recommendation.
        self.metric: str = spec.options.get("metric", "regret")
        marks = {math.ceil(spec.budget * point / 100) for point in _CURVE_POINTS}
        marks.add(spec.budget - spec.options.get("final_steps", 0))
        self._ledger = Ledger(model, "auto", [mark for mark in marks if mark > 0])
        self._env = self._prepared(OnlineEnv(model, time_limit_of(spec.env), self._ledger))
        self._env.reset()

    @property
    def is_bandit(self) -> bool:
        """Whether the actions are `Discrete` arms, none of which changes what later pulls pay."""
        return self._examined[0]

    @property
    def trials(self) -> Trials | None:
        """A bandit's trials, if it pays 0 or 1, or a price for each sale that it then shows."""
        return self._examined[1]

    def make_env(self, max_episode_steps: int | None = None) -> Any:
        """The task's one environment, with the id's time limit: the same on every call."""
        if max_episode_steps is not None:
            raise ValueError("An online task's time limit cannot be changed.")
        return self._env

    def make_vec(
        self, n: int, autoreset_mode: str = "NextStep", max_episode_steps: int | None = None
    ) -> Any:
        """That environment as a Gymnasium vector environment, so `n` must be 1."""
        env = self._only_copy(n, max_episode_steps)
        mode = gym.vector.AutoresetMode(autoreset_mode)
        return gym.vector.SyncVectorEnv([lambda: env], autoreset_mode=mode)

    def make_sb3_vec(self, n: int, max_episode_steps: int | None = None) -> Any:
        """That environment as a Stable-Baselines3 `VecEnv`, so `n` must be 1."""
        from econ_gym.interop.sb3.vec_env import vec_env_of

        return vec_env_of(self._only_copy(n, max_episode_steps))

    def make_jax(self, max_episode_steps: int | None = None, *, shared: bool = False) -> NoReturn:
        """A compiled environment can go back to any state, and an online task has one life."""
        raise NotApplicableError("An online task has one life, so it has no JAX environment.")

    def earlier_log(self, name: str) -> "Log":
        """Records from before the run, under this logging policy, if the task offers them."""
        offered = self._spec.options.get("logs", {})
        if name not in offered:
            raise NotApplicableError(f"The task offers no log called {name!r}.")
        # Each log has shocks of its own, and none of them are the run's.
        seed = int(np.random.default_rng([self.seed, 2, *name.encode()]).integers(2**62))
        log = _collect(self._model, name, offered[name], seed)
        log._is_withheld = not self._reads_model
        return log

    @cached_property
    def _examined(self) -> tuple[bool, Trials | None]:
        return examine(self._model)

    def _only_copy(self, n: int, max_episode_steps: int | None) -> Any:
        if n != 1:
            raise ValueError(f"An online task has one environment, so n must be 1; got {n!r}.")
        return self.make_env(max_episode_steps)


class OnlineTrack(Track):
    """Regret is that of `RecordRegret`, and digits compare it with uniform play's."""

    options = tuple(_OPTION_TYPES)
    references = ("random",)

    def check(self, spec: TaskSpec) -> None:
        super().check(spec)
        model, options = self.model(spec), spec.options
        if not isinstance(model, Model):
            raise ValueError(f"{spec.env} is a game, so its track is 'games'.")
        for name, given in options.items():
            if type(given) is not _OPTION_TYPES.get(name, bool):
                wanted = _OPTION_TYPES[name].__name__
                raise ValueError(f"The option {name!r} must be of type {wanted}; got {given!r}.")
        if options.get("metric", "regret") not in _METRICS:
            raise ValueError(f"The metric must be one of {_METRICS}; got {options['metric']!r}.")
        if options.get("final_steps", 1) < 1:
            raise ValueError(f"final_steps must be at least 1; got {options['final_steps']}.")
        if options.get("instance_per_seed") and "instance_seed" not in model.keyword_values():
            raise ValueError(f"instance_per_seed needs an instance_seed, and {spec.env} has none.")
        for name, settings in options.get("logs", {}).items():
            if not isinstance(settings, dict) or set(settings) - _LOG_SETTINGS:
                raise ValueError(
                    f"The log {name!r} takes episodes and max_episode_steps; got {settings!r}."
                )
            _collect(model, name, settings, 0)

    def open(self, spec: TaskSpec, seed: int, reads_model: bool) -> Task:
        model = self.model(spec, seed)
        if spec.options.get("instance_per_seed"):
            model = replace(model, instance_seed=model.instance_seed + seed)
        return OnlineTask(spec, model, seed, reads_model)

    def score(self, task: OnlineTask, answer: Any) -> Score:
        model, ledger, unused = task._model, task._ledger, task.steps_left
        recommendation = "random" if answer is None else answer
        if unused:
            _play_out(task, recommended_policy(recommendation, model))
        ledger.settle()
        figures = {"regret": ledger.regret, "reward": ledger.reward, "unused_steps": unused}
        if "final_steps" in task._spec.options:
            _, before = ledger.history.get(task.budget - task._spec.options["final_steps"], (0, 0))
            figures["final_reward"] = ledger.reward - before
        if task.metric == "simple_regret":
            loss, naive = (self.checkpoint_loss(task, x) for x in (recommendation, "random"))
            return Score(task.metric, figures | {task.metric: loss, "digits": _digits(loss, naive)})
        digits = _digits(ledger.regret, _regret_of_uniform_play(task))
        curve = [(steps, regret) for steps, (regret, _) in ledger.history.items()]
        return Score("regret", figures | {"digits": digits}, curve)

    def checkpoint_loss(self, task: OnlineTask, answer: Any) -> float:
        if task.metric == "simple_regret":
            return simple_regret(task._model, answer, scoring_seed(task))
        # Cumulative regret has its own curve, which takes the place of the checkpoints'.
        return math.nan

    def answer_at_overrun(self, task: OnlineTask, checkpoints: list[Any]) -> Any:
        if task.metric == "simple_regret":
            return super().answer_at_overrun(task, checkpoints)
        return None

    def summarise(self, runs: list[dict[str, float]]) -> dict[str, float]:
        names = [name for name in ("reward", "final_reward") if name in runs[0]]
        return {name: float(np.mean([run[name] for run in runs])) for name in names}


def _shown(info: dict[str, Any]) -> dict[str, Any]:
    return {key: info[key] for key in _SHOWN_INFO if key in info}


def _collect(model: Model, name: str, settings: dict[str, Any], seed: int) -> "Log":
    from econ_gym.logs import collect, logging_policy

    return collect(model, logging_policy(model, name), seed=seed, **settings)


def _play_out(task: OnlineTask, policy: Policy) -> None:
    """Take the steps that are left."""
    env, rng = task._env, np.random.default_rng(scoring_seed(task))
    rewards = None
    policy.reset(1)
    while task.steps_left:
        if not env._is_running:
            env.reset()
            policy.reset(1)
            rewards = None
        context = Context(rng, lambda: env.action_masks()[None], rewards)
        # Uniform play looks at nothing, so its actions can be drawn many at a time.
        n = min(task.steps_left, 1024) if isinstance(policy, RandomPolicy) else 1
        for action in policy.act(np.array([env._observation()] * n), context):
            if env._is_running:
                reward = env.step(action)[1]
        rewards = np.array([reward]) if task._model.shows_rewards else None


def _regret_of_uniform_play(task: OnlineTask) -> float:
    """By a formula where the oracle has one, and otherwise by playing the run's own shocks."""
    model, oracle = task._model, oracle_of(task._model)
    policy, horizon = RandomPolicy(model.dynamics.action), model.dynamics.horizon
    if model.discount == 1 and task.budget % horizon == 0 and not model.dynamics.has_goal:
        value = oracle.policy_value(policy)
        if value is not None:
            return task.budget // horizon * (oracle.start_value - value)
    twin = OnlineTask(task._spec, model, task.seed)
    _play_out(twin, policy)
    twin._ledger.settle()
    return twin._ledger.regret


def _digits(loss: float, naive_loss: float) -> float:
    if naive_loss <= 1e-9:
        return math.nan
    return 0.0 - math.log10(max(loss / naive_loss, 10**-MAX_DIGITS))


TRACK = OnlineTrack()
