"""Soft actor-critic, compiled together with its replay buffer."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from gymnasium import spaces

import econ_gym
from econ_baselines.common.checks import need
from econ_baselines.compiled.loop import Copies, Knowledge, Learner, Position, train
from econ_baselines.compiled.networks import forward, perceptron
from econ_gym import ControlTask, JaxPolicy

SAC_RANGES = {"learning_rate": (3e-4, 3e-2), "target_rate": (0.01, 0.5), "temperature": (1e-3, 0.1)}


@econ_gym.agent(tracks="control", search=SAC_RANGES)
def sac(task: ControlTask, *, n_envs: int | None = None, **settings: Any) -> JaxPolicy:
    """Compiled soft actor-critic (Haarnoja et al., 2018). Needs Box actions, in JAX.

    The `settings` are the fields of `SAC`.
    """
    need(isinstance(task.action_space, spaces.Box), "Box actions")
    settings = {"buffer_size": min(task.budget // 4 + 1, 2**20)} | settings
    return train(task, SAC(Copies.of(task, n_envs, is_squashed=True), **settings))


@dataclass(frozen=True)
class SAC(Learner):
    """An actor, two critics, and a temperature that steers the entropy to its target."""

    learning_rate: float = 3e-3
    rollout: int = 8
    #: After each rollout.
    updates: int = 4
    batch_size: int = 256
    #: `sac` makes it a quarter of the budget.
    buffer_size: int = 2**16
    #: How far the target critics move towards the critics in each update.
    target_rate: float = 0.1
    #: Minus the target entropy for each coordinate of the action, at the start and at the end.
    first_focus: float = 0.0
    last_focus: float = 2.0
    temperature: float = 0.01

    def first_weights(self, rng: np.random.Generator) -> Any:
        n = self.copies.outputs.n_outputs
        critics = [perceptron(rng, self.sizes(1, n)) for _ in range(2)]
        return perceptron(rng, self.sizes(2 * n), 0.01), critics, np.log([self.temperature])

    def start(self, keys: Any, weights: Any) -> Any:
        known, at = super().start(keys, weights)
        n_rows = self.rollout * math.prod(self.copies.shape)
        shape = max(1, self.buffer_size // n_rows), n_rows
        width = 2 * self.copies.inputs.n_coordinates + self.copies.outputs.n_outputs + 2
        return known, at, weights[1], jnp.zeros((*shape, width)), jnp.zeros((), int)

    def improve(self, keys: Any, run: Any, remaining: Any) -> Any:
        known, at, targets, buffer, n_stored = run = self.gather(keys, run, remaining)
        batches = self.recall(keys[2], run, self.batch_size)
        known, targets = self.learn(keys[3], known, targets, batches, remaining)
        return known, at, targets, buffer, n_stored

    def gather(self, keys: Any, run: Any, remaining: Any) -> Any:
        """The run after a rollout, which uses the first two keys."""
        (known, at, targets, buffer, n_stored), copies = run, self.copies

        def choose(at: Position, noise: Any) -> tuple[Any, Any]:
            inputs = copies.inputs(known.observations, at.observation)
            return (draw_actions(known.fits[0].weights, inputs, noise)[0],) * 2

        noise = jax.random.normal(keys[0], (self.rollout, *copies.shape, copies.outputs.n_outputs))
        at, steps = copies.play(keys[1], at, noise, choose)
        columns = steps.observation, steps.next_observation, steps.choice
        rows = jnp.concatenate([*columns, jnp.stack([steps.reward, steps.discount], -1)], -1)
        buffer = buffer.at[n_stored % len(buffer)].set(rows.reshape(buffer.shape[1:]))
        return known.told_of(steps, remaining), at, targets, buffer, n_stored + 1

    def recall(self, key: Any, run: Any, size: int) -> Any:
        """For each update, rows of observation, next observation, action, reward and discount."""
        *_, buffer, n_stored = run
        n_rows = jnp.minimum(n_stored, len(buffer)) * buffer.shape[1]
        picks = jax.random.randint(key, (self.updates, size), 0, n_rows)
        return buffer.reshape(-1, buffer.shape[-1])[picks]

    def learn(self, key: Any, known: Knowledge, targets: Any, batches: Any, remaining: Any) -> Any:
        """The knowledge and the target critics, after an update on each batch of such rows."""
        shape = self.updates, 2, self.batch_size, self.copies.outputs.n_outputs
        return jax.lax.scan(
            lambda carried, given: (self._update(carried, given, remaining), None),
            (known, targets),
            (batches, jax.random.normal(key, shape)),
        )[0]

    def _update(self, learned: tuple[Knowledge, Any], drawn: Any, remaining: Any) -> Any:
        (known, targets), (rows, noise) = learned, drawn
        (actor, critics, log_temperature), copies = known.fits, self.copies
        n, rate = copies.inputs.n_coordinates, self.learning_rate * remaining
        now, after = (copies.inputs(known.observations, rows[:, i : i + n]) for i in (0, n))
        actions, rewards, discounts = rows[:, 2 * n : -2], rows[:, -2], rows[:, -1]
        temperature = jnp.exp(log_temperature.weights)

        def soft_value(actor: Any, critics: Any, inputs: Any, noise: Any) -> tuple[Any, Any]:
            actions, logs = draw_actions(actor, inputs, noise)
            return action_values(critics, inputs, actions).min(axis=0) - temperature * logs, logs

        future, logs = soft_value(actor.weights, targets, after, noise[0])
        returns = copies.scaled(known.rewards, rewards) + discounts * future
        critics = critics.descend(
            lambda w: ((action_values(w, now, actions) - returns) ** 2).mean(), rate
        )
        actor = actor.descend(
            lambda w: -soft_value(w, critics.weights, now, noise[1])[0].mean(), rate
        )
        focus = self.last_focus + remaining * (self.first_focus - self.last_focus)
        excess = focus * actions.shape[1] - logs.mean(keepdims=True)
        fits = actor, critics, log_temperature.follow(excess, 4 * rate)
        targets = optax.incremental_update(critics.weights, targets, self.target_rate)
        return known._replace(fits=fits), targets


def draw_actions(actor: Any, inputs: Any, noise: Any) -> tuple[Any, Any]:
    """Actions from a squashed normal law, with their log densities."""
    means, log_spreads = jnp.split(forward(actor, inputs), 2, axis=-1)
    log_spreads = (log_spreads - 0.5).clip(-10, 1)
    raw = means + jnp.exp(log_spreads) * noise
    log_slopes = 2 * (np.log(2) - raw - jax.nn.softplus(-2 * raw))
    logs = jax.scipy.stats.norm.logpdf(noise) - log_spreads - log_slopes
    return jnp.tanh(raw), logs.sum(axis=-1)


def action_values(critics: Any, inputs: Any, actions: Any) -> Any:
    """With a row for each critic."""
    both = jnp.concatenate([inputs, 2 * actions], axis=-1)
    return jnp.stack([forward(critic, both)[..., 0] for critic in critics])
