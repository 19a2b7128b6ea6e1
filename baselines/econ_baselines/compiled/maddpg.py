"""Actors that see their own observations, trained by critics that see everyone's play."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from gymnasium import spaces

import econ_gym
from econ_baselines.common.checks import need
from econ_baselines.compiled.independent_ppo import Table
from econ_baselines.compiled.loop import (
    Knowledge,
    Learner,
    Position,
    compiled_env,
    count_copies,
    train,
)
from econ_baselines.compiled.networks import Choices, Inputs, forward, outputs_for, perceptron
from econ_gym import GameTask, JaxPolicy

#: Each critic reads all the agents, so the work grows with the square of their number.
_MOST_AGENTS = 16


@econ_gym.agent(
    tracks="games",
    search={"learning_rate": (3e-4, 3e-2), "actor_pace": (0.02, 1.0), "spread": (0.05, 1.0)},
)
def maddpg(task: GameTask, *, n_envs: int | None = None, **settings: Any) -> dict[str, JaxPolicy]:
    """Compiled MADDPG (Lowe et al., 2017). Needs a few players who move at once, in JAX.

    With `Discrete` actions a strategy is the probabilities. The `settings` are the fields of
    `MADDPG`.
    """
    need(not task.is_mean_field, "a strategy for each agent, and a mean-field game has one for all")
    need(not task.is_sequential, "simultaneous moves")
    need(len(task.agents) <= _MOST_AGENTS, f"at most {_MOST_AGENTS} agents")
    is_discrete = isinstance(task.action_space, spaces.Discrete)
    need(is_discrete or isinstance(task.action_space, spaces.Box), "Discrete or Box actions")
    inputs, outputs = Inputs.of(task.observation_space), outputs_for(task.action_space)
    facts = task.discount, task.horizon, False, False, (outputs,) * len(task.agents)
    table = Table(compiled_env(task), count_copies(task, n_envs), inputs, outputs, *facts)
    settings = {"buffer_size": min(task.budget // 4 + 1, 2**18)} | settings
    return train(task, MADDPG(table, **settings))


@dataclass(frozen=True)
class MADDPG(Learner):
    """For each seat an actor, and a critic of all the observations and actions. An actor climbs its
    critic while the others' actions stay as they were played. A `Discrete` action is a one-hot
    vector, whose gradient is that of the Gumbel-softmax.
    """

    copies: Table
    learning_rate: float = 3e-3
    rollout: int = 8
    #: After each rollout.
    updates: int = 4
    batch_size: int = 128
    #: `maddpg` makes it a quarter of the budget.
    buffer_size: int = 2**16
    #: How far the targets move towards the critics in each update.
    target_rate: float = 0.1
    #: An actor's step size, as a share of a critic's.
    actor_pace: float = 0.2
    #: Of the noise on `Box` actions, where they run from -1 to 1.
    spread: float = 0.3
    #: The penalty on the squared scores of `Discrete` actions, which keeps a strategy exploring.
    shrinkage: float = 1e-3

    def first_weights(self, rng: np.random.Generator) -> Any:
        copies, n_seats = self.copies, len(self.copies.seats)
        central = [n_seats * (copies.inputs.size + self._action_size), *self.sizes(1)[1:]]
        each = [
            (perceptron(rng, self.sizes(copies.outputs.n_outputs), 0.01), perceptron(rng, central))
            for _ in range(n_seats)
        ]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *each)

    def knowing(self, weights: Any) -> Knowledge:
        return jax.vmap(super().knowing)(weights)

    def start(self, keys: Any, weights: Any) -> Any:
        known, at = super().start(keys, weights)
        n_rows = self.rollout * self.copies.n
        shape = max(1, self.buffer_size // n_rows), n_rows, len(self.copies.seats)
        width = 2 * self.copies.inputs.n_coordinates + self._action_size + 2
        return known, at, weights[1], jnp.zeros((*shape, width)), jnp.zeros((), int)

    def improve(self, keys: Any, run: Any, remaining: Any) -> Any:
        (known, at, targets, buffer, n_stored), copies = run, self.copies

        def choose(at: Position, noise: Any) -> tuple[Any, Any]:
            inputs = jax.vmap(copies.inputs, (0, 1))(known.observations, at.observation)
            outputs = jax.vmap(forward, 0, 1)(known.fits[0].weights, inputs)
            action = self._action(outputs, noise, self.spread)
            return action.argmax(-1, keepdims=True) if self._is_discrete else action, action

        noise = self._noise(keys[0], self.rollout, copies.n, len(copies.seats))
        at, steps = copies.play(keys[1], at, noise, choose)
        columns = steps.observation, steps.next_observation, steps.choice
        rows = jnp.concatenate([*columns, jnp.stack([steps.reward, steps.discount], -1)], -1)
        buffer = buffer.at[n_stored % len(buffer)].set(rows.reshape(buffer.shape[1:]))
        n_rows = jnp.minimum(n_stored + 1, len(buffer)) * buffer.shape[1]
        picks = jax.random.randint(keys[2], (self.updates, self.batch_size), 0, n_rows)
        batches = buffer.reshape(-1, *buffer.shape[2:])[picks].swapaxes(1, 2)
        (known, targets), _ = jax.lax.scan(
            lambda carried, given: (self._update(carried, given, remaining), None),
            (jax.vmap(Knowledge.told_of, (0, 2, None))(known, steps, remaining), targets),
            (batches, self._noise(keys[3], self.updates, 2, len(copies.seats), self.batch_size)),
        )
        return known, at, targets, buffer, n_stored + 1

    def policy(self, known: Knowledge) -> dict[str, JaxPolicy]:
        copies, learned = self.copies, (known.fits[0].weights, known.observations)
        gives: Any = "probabilities" if self._is_discrete else "actions"
        return {
            agent: JaxPolicy(
                _strategy,
                copies.inputs,
                copies.outputs,
                *jax.tree.map(lambda leaf, seat=seat: np.asarray(leaf)[seat], learned),
                gives=gives,
            )
            for seat, agent in enumerate(copies.env.agents)
        }

    def _update(self, learned: tuple[Knowledge, Any], drawn: Any, remaining: Any) -> Any:
        """The rows and the noise have the seats first."""
        (known, targets), (rows, noise), copies = learned, drawn, self.copies
        n, rate = copies.inputs.n_coordinates, self.learning_rate * remaining
        read = jax.vmap(copies.inputs)
        now, after = (read(known.observations, rows[..., i : i + n]) for i in (0, n))
        played = rows[..., 2 * n : -2]
        replies = self._action(jax.vmap(forward)(known.fits[0].weights, after), noise[0])

        def improve(seat: Any, own: Knowledge, target: Any) -> Knowledge:
            rewards, discounts = copies.scaled(own.rewards, rows[seat, :, -2]), rows[seat, :, -1]
            returns = rewards + discounts * _value(target, after, replies)
            critic = own.fits[1].descend(
                lambda w: ((_value(w, now, played) - returns) ** 2).mean(), rate
            )

            def loss(actor: Any) -> Any:
                outputs = forward(actor, now[seat])
                actions = played.at[seat].set(self._action(outputs, noise[1, seat]))
                if self._is_discrete:
                    penalty = self.shrinkage * remaining * (outputs**2).mean()
                else:
                    penalty = 10 * (jax.nn.relu(abs(outputs) - 1) ** 2).mean()
                return penalty - _value(critic.weights, now, actions).mean()

            return own._replace(fits=(own.fits[0].descend(loss, self.actor_pace * rate), critic))

        known = jax.vmap(improve)(jnp.arange(len(rows)), known, targets)
        return known, optax.incremental_update(known.fits[1].weights, targets, self.target_rate)

    @property
    def _is_discrete(self) -> bool:
        return isinstance(self.copies.outputs, Choices)

    @property
    def _action_size(self) -> int:
        return self.copies.outputs.sizes[0] if self._is_discrete else self.copies.outputs.n_outputs

    def _noise(self, key: Any, *shape: int) -> Any:
        draw: Any = jax.random.gumbel if self._is_discrete else jax.random.normal
        return draw(key, (*shape, self._action_size))

    def _action(self, outputs: Any, noise: Any, spread: Any = 0.0) -> Any:
        """As the critics read it."""
        if not self._is_discrete:
            # Unlike tanh, this keeps a gradient at the ends, where an untrained critic sends it.
            played = (outputs.clip(-1, 1) + spread * noise).clip(-1, 1)
            return outputs + jax.lax.stop_gradient(played - outputs)
        soft = jax.nn.softmax(self.copies.outputs.scores(outputs)[..., 0, :] + noise)
        return soft + jax.lax.stop_gradient(jax.nn.one_hot(soft.argmax(-1), soft.shape[-1]) - soft)


def _value(critic: Any, inputs: Any, actions: Any) -> Any:
    both = jnp.concatenate([inputs, 2 * actions], axis=-1)
    return forward(critic, both.swapaxes(0, 1).reshape(both.shape[1], -1))[:, 0]


def _strategy(inputs: Inputs, actions: Any, weights: Any, moments: Any, observation: Any) -> Any:
    outputs = forward(weights, inputs(moments, observation.ravel()))
    if isinstance(actions, Choices):
        return jax.nn.softmax(actions.scores(outputs)[0])
    return actions.played(actions.best(outputs))
