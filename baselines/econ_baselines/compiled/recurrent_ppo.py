"""PPO for a population, with a memory of what all its agents see."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import econ_gym
from econ_baselines.common.checks import need
from econ_baselines.compiled.loop import Knowledge, Position, Step, train
from econ_baselines.compiled.networks import Inputs, Moments, forward, perceptron, remember
from econ_baselines.compiled.populations import Crowd, SharedPPO, answer
from econ_baselines.compiled.ppo import PPO_RANGES
from econ_gym import GameTask, JaxPolicy


@econ_gym.agent(tracks="games", search=PPO_RANGES)
def recurrent_ppo(task: GameTask, *, n_envs: int | None = None, **settings: Any) -> JaxPolicy:
    """One compiled PPO that all agents share, with a GRU. Needs a population, in JAX.

    The memory reads only those entries of the observation that have never differed between agents
    (Wibault et al., 2026). The `settings` are the fields of `RecurrentPPO`.
    """
    need(task.is_mean_field, "a population that shares one policy")
    need(len(task.agents) > 1, "several agents, to tell what all of them see")
    return train(task, RecurrentPPO(MindfulCrowd.sharing(task, n_envs), **settings))


class Reader(NamedTuple):
    """What turns observations into memories."""

    cell: Any
    moments: Moments
    is_common: Any

    def __call__(self, memory: Any, observation: Any) -> Any:
        seen = jnp.where(self.is_common, self.moments.standardise(observation).clip(-10, 10), 0)
        return remember(self.cell, memory, seen)


@dataclass(frozen=True)
class MindfulCrowd(Crowd):
    """Beside its state each copy holds one memory, which the learner passes on with its choice."""

    def step(self, key: Any, at: Position, action: Any, choice: Any) -> tuple[Position, Step]:
        at, step = super().step(key, at._replace(state=at.state[0]), action, choice[0])
        return at._replace(state=(at.state, choice[1] * ~step.is_last[0])), step


@dataclass(frozen=True)
class RecurrentPPO(SharedPPO):
    """The actor and the critic share the memory. Its gradient reaches back to a rollout's start."""

    rollout: int = 16
    minibatches: int = 32
    memory: int = 8

    def first_weights(self, rng: np.random.Generator) -> Any:
        sizes = self.copies.inputs.n_coordinates, self.memory
        return *super().first_weights(rng), [perceptron(rng, [n, 3 * self.memory]) for n in sizes]

    def sizes(self, n_outputs: int, n_more_inputs: int = 0) -> list[int]:
        return super().sizes(n_outputs, n_more_inputs + self.memory)

    def start(self, keys: Any, weights: Any) -> Any:
        known, at = super().start(keys, weights)
        at = at._replace(state=(at.state, jnp.zeros((self.copies.n, self.memory))))
        return Remembering(
            known.fits, known.observations, known.rewards, _is_common(at.observation)
        ), at

    def improve(self, keys: Any, run: Any, remaining: Any) -> Any:
        (mind, first), copies = run, self.copies

        def choose(at: Position, noise: Any) -> tuple[Any, Any]:
            memory = mind.reader(at.state[1], at.observation[:, 0])
            inputs = _joined(copies.inputs(mind.observations, at.observation), memory)
            action, notes = self.draw(mind.fits, inputs, None, noise)
            return action, (notes, memory)

        noise = self.noise(keys[0], (self.rollout, *copies.shape))
        at, steps = copies.play(keys[1], first, noise, choose)
        known = Knowledge(*mind[:-1]).told_of(steps, remaining)
        mind = Remembering(*known, mind.is_common & _is_common(steps.next_observation))
        fits = self._learned(keys[2], mind, first.state[1], steps, remaining)
        return mind._replace(fits=fits), at

    def policy(self, known: Any) -> JaxPolicy:
        given = self.copies.inputs, self.copies.outputs, known.fits[0].weights, known.reader
        return JaxPolicy(_strategy, *given, memory=np.zeros(self.memory), gives=self.gives)

    def _learned(self, key: Any, mind: Any, first: Any, steps: Step, remaining: Any) -> Any:
        def memories(cell: Any) -> Any:
            def read(memory: Any, step: Any) -> tuple[Any, Any]:
                memory = mind.reader._replace(cell=cell)(memory, step[0])
                return memory * ~step[1], memory

            return jax.lax.scan(read, first, (steps.observation[:, :, 0], steps.is_last[..., :1]))[
                1
            ]

        held = memories(mind.reader.cell)
        held = jnp.stack([held, mind.reader(held, steps.next_observation[:, :, 0])])
        seen = jnp.stack([steps.observation, steps.next_observation])
        inputs = self.copies.inputs(mind.observations, seen)
        # A row knows its period and its copy, by which it finds its memory.
        places = tuple(jnp.indices(steps.reward.shape)[:2])

        def read(weights: Any, rows: Any) -> Any:
            return jnp.concatenate([rows[0], memories(weights[3])[rows[1]]], axis=-1)

        targets = self.targets(mind, steps, _joined(inputs, held))
        return self.fit(key, mind.fits, ((inputs[0], places), *targets), remaining, read)


class Remembering(NamedTuple):
    """`Knowledge`, and which entries of the observation all agents have always seen alike."""

    fits: Any
    observations: Moments
    rewards: Moments
    is_common: Any

    @property
    def reader(self) -> Reader:
        return Reader(self.fits[3].weights, self.observations, self.is_common)


def _is_common(observations: Any) -> Any:
    is_alike = observations == observations[..., :1, :]
    return is_alike.reshape(-1, observations.shape[-1]).all(axis=0)


def _joined(inputs: Any, memories: Any) -> Any:
    """Each agent's inputs, and then its copy's memory."""
    shape = *inputs.shape[:-1], memories.shape[-1]
    return jnp.concatenate([inputs, jnp.broadcast_to(memories[..., None, :], shape)], axis=-1)


def _strategy(
    inputs: Inputs, actions: Any, weights: Any, reader: Reader, memory: Any, observation: Any
) -> tuple[Any, Any]:
    memory = reader(memory, observation.ravel())
    both = jnp.r_[inputs(reader.moments, observation.ravel()), memory]
    return memory, answer(actions, forward(weights, both))
