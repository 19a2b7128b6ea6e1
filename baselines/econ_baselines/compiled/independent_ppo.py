"""Compiled PPO in each seat of a game."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

import econ_gym
from econ_baselines.common.checks import need
from econ_baselines.compiled.loop import (
    Copies,
    Knowledge,
    Position,
    Step,
    compiled_env,
    count_copies,
    train,
)
from econ_baselines.compiled.networks import Choices, Inputs, forward, outputs_for
from econ_baselines.compiled.populations import Crowd, SharedPPO
from econ_baselines.compiled.ppo import PPO, PPO_RANGES
from econ_gym import GameTask, JaxPolicy


@econ_gym.agent(tracks="games", search=PPO_RANGES)
def independent_ppo(
    task: GameTask, *, n_envs: int | None = None, **settings: Any
) -> dict[str, JaxPolicy] | JaxPolicy:
    """Compiled PPO in each seat (de Witt et al., 2020), or shared by a population. Needs JAX.

    All learn from the same play, each from its own observations and rewards. With `Discrete`
    actions a strategy is the probabilities, and else the likeliest action. The `settings` are the
    fields of `IndependentPPO`, or for a population of `SharedPPO`.
    """
    if task.is_mean_field:
        return train(task, SharedPPO(Crowd.sharing(task, n_envs), **settings))
    own = list(task.action_spaces.values())
    is_discrete = all(isinstance(space, spaces.Discrete) for space in own)
    need(is_discrete or all(space == own[0] for space in own), "Discrete actions, or equal ones")
    seats = tuple(map(outputs_for, own))
    inputs = Inputs.of(task.observation_space, n_more=task.is_sequential)
    widest = max(seats, key=lambda seat: seat.n_outputs)
    facts = task.discount, task.horizon, is_discrete, task.is_sequential
    table = Table(compiled_env(task), count_copies(task, n_envs), inputs, widest, *facts, seats)
    return train(task, IndependentPPO(table, **settings))


@dataclass(frozen=True)
class Table(Copies):
    """Copies of a game, with a row for each agent.

    Where they move in turn, and so `can_stop`, each also sees whose move it is. One who waits has
    a single feasible action, so only its critic learns from that step.
    """

    seats: tuple[Any, ...]

    def reset(self, key: Any, place: Any) -> Position:
        return self._position(*self.env.reset_arrays(key))

    def step(self, key: Any, at: Position, action: Any, choice: Any) -> tuple[Position, Step]:
        observations, state, rewards, ended, cut = self.env.step_arrays(key, at.state, action)
        moves = len(self.seats) if self.can_stop else 1
        time = at.state.time + 1
        discount = jnp.where(time % moves == 0, self.discount, 1.0) * ~ended
        ending = (jnp.broadcast_to(each, rewards.shape) for each in (discount, ended | cut))
        after = self._seen(state.final_observation, time)
        step = Step(*at[1:], choice, rewards, after, None, *ending)
        return self._position(observations, state), step

    def _position(self, observations: Any, state: Any) -> Position:
        masks = None
        if self.has_mask:
            own, (n,) = self.env.get_avail_actions(state), self.outputs.sizes
            masks = jnp.stack([jnp.pad(mask, (0, n - mask.size)) for mask in own.values()])
        return Position(state, self._seen(observations, state.time), masks)

    def _seen(self, observations: Any, time: Any) -> Any:
        rows = observations.reshape(len(self.seats), -1)
        return jnp.c_[rows, jnp.full(len(rows), time % len(rows))] if self.can_stop else rows


@dataclass(frozen=True)
class IndependentPPO(PPO):
    """`PPO`, mapped over the seats. More entropy damps the cycles of learning against learners."""

    copies: Table
    learning_rate: float = 2e-3
    rollout: int = 16
    minibatches: int = 2
    entropy: float = 0.2

    def first_weights(self, rng: np.random.Generator) -> Any:
        each = [PPO.first_weights(self, rng) for _ in self.copies.seats]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *each)

    def knowing(self, weights: Any) -> Knowledge:
        return jax.vmap(super().knowing)(weights)

    def improve(self, keys: Any, run: Any, remaining: Any) -> Any:
        (known, at), n_seats = run, len(self.copies.seats)

        def choose(at: Position, noise: Any) -> tuple[Any, Any]:
            return jax.vmap(self.choose, (0, 1, 1), 1)(known, at._replace(state=None), noise)

        noise = self.noise(keys[0], (self.rollout, self.copies.n, n_seats))
        at, steps = self.copies.play(keys[1], at, noise, choose)
        update = jax.vmap(self.update, (0, 0, 2, None))
        return update(jax.random.split(keys[2], n_seats), known, steps, remaining), at

    def policy(self, known: Knowledge) -> dict[str, JaxPolicy]:
        table, profile = self.copies, {}
        learned = jax.tree.map(np.asarray, (known.fits[0].weights, known.observations))
        for seat, agent in enumerate(table.env.agents):
            weights, moments = jax.tree.map(lambda leaf, seat=seat: leaf[seat], learned)
            turn = np.array([seat] * table.can_stop, float)
            given = table.inputs, table.outputs, table.seats[seat], turn, weights, moments
            gives: Any = "probabilities" if table.has_mask else "actions"
            profile[agent] = JaxPolicy(_strategy, *given, gives=gives)
        return profile


def _strategy(
    inputs: Inputs, widest: Any, own: Any, turn: Any, weights: Any, moments: Any, observation: Any
) -> Any:
    outputs = forward(weights, inputs(moments, jnp.r_[observation.ravel(), turn]))
    if isinstance(own, Choices) and not own.shape:
        return jax.nn.softmax(widest.scores(outputs)[0, : own.sizes[0]])
    return own.played(own.best(outputs))
