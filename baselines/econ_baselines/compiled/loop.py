"""What the compiled agents share: copies of the environment, returns, and the run itself.

A learner is a frozen dataclass. JAX compiles it once for a task, whatever the seed, the
economy that it draws, and the real-valued hyperparameters.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

import econ_gym
from econ_baselines.common.checks import need, require_count
from econ_baselines.common.schedule import N_STAGES, restart_after
from econ_baselines.compiled.networks import Fit, Inputs, Moments, forward, outputs_for
from econ_gym import ControlTask, JaxPolicy, NotApplicableError, Task

#: The least share of a rollout in the running statistics of rewards, at first.
_FADING = 0.05


class Position(NamedTuple):
    """Where the copies stand."""

    state: Any
    observation: Any
    mask: Any


class Step(NamedTuple):
    """One step of each copy. What comes `next` is from before any reset."""

    observation: Any
    mask: Any
    #: What the learner noted of its choice.
    choice: Any
    reward: Any
    next_observation: Any
    next_mask: Any
    #: 0 at termination. A time limit leaves the future its worth.
    discount: Any
    is_last: Any


@dataclass(frozen=True)
class Copies:
    """`n` copies of a task's environment, and what a learner must know of the task."""

    env: Any
    n: int
    inputs: Inputs
    outputs: Any
    discount: float
    horizon: int | None
    has_mask: bool
    #: Whether play decides how long an episode lasts, so that the level of rewards matters.
    can_stop: bool
    #: Those that carry a drawn economy, and are passed into compiled code; else None.
    params: Any = field(default=None, kw_only=True, compare=False)

    @classmethod
    def of(cls, task: ControlTask, n: int | None, is_squashed: bool = False) -> Self:
        inputs, outputs = (
            Inputs.of(task.observation_space),
            outputs_for(task.action_space, is_squashed),
        )
        env, params = _compiled(task, restart_after(task), shared=True)
        facts = task.discount, task.horizon, task.has_mask, task.has_goal
        carried = params if env.is_shared else None
        return cls(env, count_copies(task, n), inputs, outputs, *facts, params=carried)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the choices that one learner makes in a step."""
        return (self.n,)

    def reset(self, key: Any, place: Any) -> Position:
        """One copy, whose `place` among them all runs from 0 to 1."""
        observation, state = self.env.reset(key, self.params)
        mask = self.env.action_mask(state, self.params) if self.has_mask else None
        return Position(self.staggered(state, place), observation.ravel(), mask)

    def staggered(self, state: Any, place: Any) -> Any:
        """Staggered time limits keep the copies from all starting again together."""
        if self.horizon is not None:
            return state
        limit = (self.params or self.env.default_params).max_steps_in_episode
        return state.replace(time=(place * limit).astype(int))

    def step(self, key: Any, at: Position, action: Any, choice: Any) -> tuple[Position, Step]:
        stepped = self.env.step(key, at.state, action, self.params)
        observation, state, reward, ended, cut, info = stepped
        after = info["final_observation"].ravel(), info.get("final_action_mask")
        step = Step(*at[1:], choice, reward, *after, self.discount * ~ended, ended | cut)
        return Position(state, observation.ravel(), info.get("action_mask")), step

    def play(
        self, key: Any, at: Position, noise: Any, choose: Callable[[Position, Any], tuple[Any, Any]]
    ) -> tuple[Position, Step]:
        """A step for each row of `noise`, from which `choose` makes actions and its own notes."""

        def advance(at: Position, given: Any) -> tuple[Position, Step]:
            action, choice = choose(at, given[1])
            return jax.vmap(self.step)(given[0], at, self.outputs.played(action), choice)

        return jax.lax.scan(advance, at, (jax.random.split(key, (len(noise), self.n)), noise))

    def scaled(self, moments: Moments, rewards: Any) -> Any:
        """Rewards in units that make values about 1, and centred where that changes no choice."""
        if self.can_stop:
            moments = moments._replace(mean=0.0, variance=moments.variance + moments.mean**2)
        periods = min(self.horizon or math.inf, 1 / max(1 - self.discount, 1e-3))
        return moments.standardise(rewards) / math.sqrt(periods)


class Knowledge(NamedTuple):
    """What has been learned. The first of the `fits` is the one that acts."""

    fits: Any
    observations: Moments
    rewards: Moments

    def told_of(self, steps: Step, remaining: Any) -> "Knowledge":
        """Rewards shrink as play improves, so old ones fade for as long as weights can follow."""
        rewards = self.rewards.updated(steps.reward, _FADING * remaining)
        return Knowledge(self.fits, self.observations.updated(steps.observation), rewards)


@dataclass(frozen=True)
class Learner(ABC):
    """An algorithm with its hyperparameters. Step sizes fall from `learning_rate` to 0."""

    copies: Copies
    learning_rate: float = 3e-3
    #: The steps of each copy between two rounds of updates.
    rollout: int = 32
    width: int = 64
    depth: int = 2

    layer_norm: ClassVar[bool] = False

    @abstractmethod
    def first_weights(self, rng: np.random.Generator) -> Any:
        """For each of the `fits`."""

    @abstractmethod
    def improve(self, keys: Any, run: Any, remaining: Any) -> Any:
        """Play a rollout and learn from it, given four keys and the share of the budget left."""

    def start(self, keys: Any, weights: Any) -> Any:
        """The run before its first step, from a key for each copy."""
        places = np.arange(len(keys)) / len(keys)
        return self.knowing(weights), jax.vmap(self.copies.reset)(keys, places)

    def knowing(self, weights: Any) -> Knowledge:
        moments = Moments.of(self.copies.inputs.n_coordinates), Moments.of()
        return Knowledge(tuple(map(Fit.of, weights)), *moments)

    def sizes(self, n_outputs: int, n_more_inputs: int = 0) -> list[int]:
        """Of a network's layers."""
        return [self.copies.inputs.size + n_more_inputs, *[self.width] * self.depth, n_outputs]

    def policy(self, known: Knowledge) -> Any:
        """The best action, with no exploration."""
        copies = self.copies
        actor = _Actor(copies.inputs, copies.outputs, self.layer_norm)
        act = _Actor.within if copies.has_mask else _Actor.act
        return JaxPolicy(act, actor, known.fits[0].weights, known.observations)


def train(task: Task, learner: Learner) -> Any:
    """Spend the budget on whole rollouts, with evenly spaced checkpoints, and give the policy."""
    shape, reals = _split(learner)
    cost, rng = learner.copies.n * learner.rollout, np.random.default_rng(task.seed)
    need(cost <= task.steps_left, f"{cost:,} steps, for one rollout")
    run = _start(shape, reals, _keys(rng, learner.copies.n), learner.first_weights(rng))
    for stage in range(1, N_STAGES + 1):
        before = task.steps_used
        # Where agents move in turn a rollout costs less than it might, and leaves room for more.
        while (n := (stage * task.budget // N_STAGES - task.steps_used) // cost) > 0:
            shares = task.steps_left / task.budget, cost / task.budget
            run = _advance(shape, reals, _keys(rng), run, n, *shares)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(run[0])):
            raise FloatingPointError("Training met a number that is not finite.")
        if stage < N_STAGES and task.steps_used > before:
            task.checkpoint(learner.policy(run[0]))
    return learner.policy(run[0])


def lambda_returns(steps: Step, rewards: Any, next_values: Any, trace: float) -> Any:
    """The lambda-return from each step of a rollout. None reaches into the next episode."""

    def back(later: Any, step: Any) -> tuple[Any, Any]:
        reward, value, discount, is_last = step
        own = reward + discount * jnp.where(is_last, value, value + trace * (later - value))
        return own, own

    rows = rewards, next_values, steps.discount, steps.is_last
    return jax.lax.scan(back, next_values[-1], rows, reverse=True)[1]


def over_minibatches(
    key: Any, update: Callable[[Any, Any], Any], fits: Any, data: Any, epochs: int, parts: int
) -> Any:
    """Apply `update(fits, batch)` to each part of a shuffled rollout, `epochs` times over.

    Some leaf of `data` has one number for each choice made.
    """
    n_axes = min(leaf.ndim for leaf in jax.tree.leaves(data))
    data = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[n_axes:]), data)
    n = len(jax.tree.leaves(data)[0])
    parts = min(parts, n)
    orders = jnp.argsort(jax.random.bits(key, (epochs, n)))[:, : n // parts * parts]

    def step(fits: Any, rows: Any) -> tuple[Any, None]:
        return update(fits, jax.tree.map(lambda leaf: leaf[rows], data)), None

    return jax.lax.scan(step, fits, orders.reshape(epochs * parts, -1))[0]


def compiled_env(task: Task, time_limit: int | None = None) -> Any:
    """Declines a task whose model cannot be compiled."""
    return _compiled(task, time_limit, shared=False)[0]


def _compiled(task: Task, time_limit: int | None, shared: bool) -> tuple[Any, Any]:
    try:
        return task.make_jax(time_limit, shared=shared)
    except econ_gym.BackendError as error:
        raise NotApplicableError(f"It needs a model that runs in JAX. {error}") from None


def count_copies(task: Task, given: int | None) -> int:
    """Unless given, it grows as the root of the budget: 16 at 50,000 steps, 128 at 2 million."""
    n = 2 ** max(0, round(math.log2(task.budget / 170) / 2)) if given is None else given
    require_count("n_envs", n)
    return n


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Actor:
    inputs: Inputs
    outputs: Any
    layer_norm: bool

    def act(self, weights: Any, moments: Moments, observation: Any) -> Any:
        return self.within(weights, moments, observation, None)

    def within(self, weights: Any, moments: Moments, observation: Any, mask: Any) -> Any:
        outputs = forward(weights, self.inputs(moments, observation.ravel()), self.layer_norm)
        return self.outputs.played(self.outputs.best(outputs, mask))


class _Reals(NamedTuple):
    """What is passed into compiled code: a learner's real settings, and its economy's."""

    settings: dict[str, Any]
    params: Any


def _split(learner: Learner) -> tuple[Learner, _Reals]:
    """What shapes the compiled code, and the rest."""
    reals: dict[str, Any] = {}
    for setting in fields(learner):
        name, value = setting.name, vars(learner)[setting.name]
        if setting.type is int:
            require_count(name, value)
        elif setting.type is float:
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise ValueError(f"{name} must be finite and at least 0; got {value!r}.")
            reals[name] = float(value)
    shape = _joined(learner, _Reals(dict.fromkeys(reals), None))
    return shape, _Reals(reals, learner.copies.params)


def _joined(shape: Learner, reals: _Reals) -> Learner:
    return replace(shape, copies=replace(shape.copies, params=reals.params), **reals.settings)


def _keys(rng: np.random.Generator, *shape: int) -> Any:
    words = rng.integers(2**32, size=(*shape, 2), dtype=np.uint32)
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")


@jax.jit(static_argnums=0)
def _start(shape: Learner, reals: _Reals, keys: Any, weights: Any) -> Any:
    return _joined(shape, reals).start(keys, weights)


@jax.jit(static_argnums=0)
def _advance(
    shape: Learner, reals: _Reals, key: Any, run: Any, n: Any, left: Any, share: Any
) -> Any:
    learner = _joined(shape, reals)

    def improve(i: Any, carried: Any) -> Any:
        key, *keys = jax.random.split(carried[0], 5)
        return key, learner.improve(keys, carried[1], left - i * share)

    return jax.lax.fori_loop(0, n, improve, (key, run))[1]
