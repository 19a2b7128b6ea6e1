"""A leader and a population of followers, who learn side by side."""

from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax

import econ_gym
from econ_baselines.common.checks import need
from econ_baselines.common.schedule import restart_after
from econ_baselines.compiled.loop import (
    Knowledge,
    Learner,
    Position,
    Step,
    compiled_env,
    count_copies,
    train,
)
from econ_baselines.compiled.networks import Amounts, Inputs, forward, outputs_for, perceptron
from econ_baselines.compiled.populations import MOST_AGENTS, Crowd, SharedPPO, strategy
from econ_gym import GameTask, JaxPolicy

Profile = dict[str, JaxPolicy]

_RANGES = {"learning_rate": (5e-4, 3e-2), "leader_pace": (0.01, 1.0), "spread": (0.05, 1.0)}


@econ_gym.agent(tracks="games", search=_RANGES)
def two_level_ppo(task: GameTask, *, n_envs: int | None = None, **settings: Any) -> Profile:
    """Two-level PPO (Zheng et al., 2022). Needs a leader and a population, in JAX.

    The `settings` are the fields of `TwoLevelPPO`.
    """
    return train(task, TwoLevelPPO(LedCrowd.led(task, n_envs), **settings))


@econ_gym.agent(tracks="games", search=_RANGES)
def stackelberg_mean_field(
    task: GameTask, *, n_envs: int | None = None, **settings: Any
) -> Profile:
    """Stackelberg mean-field learning (Mi et al., 2025). Needs a leader and a population, in JAX.

    The `settings` are the fields of `StackelbergMeanField`.
    """
    crowd = LedCrowd.led(task, n_envs, is_squashed=True)
    buffer_size = min(task.budget // 4 + 1, 2**16)
    return train(task, StackelbergMeanField(crowd, **{"buffer_size": buffer_size} | settings))


@dataclass(frozen=True)
class LedCrowd(Crowd):
    """The first row is the leader's. Actions run from -1 to 1 until they are played."""

    #: The name and the actions of the leader, and then of the followers.
    roles: tuple[tuple[str, Amounts], ...]

    @classmethod
    def led(cls, task: GameTask, n: int | None, is_squashed: bool = False) -> Self:
        need(task.has_leader, "a leader and a population")
        need(len(task.agents) - 1 <= MOST_AGENTS, f"at most {MOST_AGENTS:,} followers")
        pairs = zip(task.roles, task.action_spaces.values(), strict=False)
        roles = tuple((role, outputs_for(space, is_squashed)) for role, space in pairs)
        width = roles[0][1].n_outputs
        inputs, outputs = Inputs.of(task.observation_space), Amounts((-1,) * width, (1,) * width)
        env, n = compiled_env(task, restart_after(task)), count_copies(task, n)
        facts = task.discount, task.horizon, False, False, len(task.agents), roles
        return cls(env, n, inputs, outputs, *facts)

    def step(self, key: Any, at: Position, action: Any, choice: Any) -> tuple[Position, Step]:
        (_, leader), (_, follower) = self.roles
        played = jnp.concatenate([leader.played(action[:1]), follower.played(action[1:])])
        return super().step(key, at, played, choice)

    def sides(self, steps: Any, n_followers: int) -> list[Any]:
        """The leader's part of a rollout, and that of a few followers. They are all alike."""
        rows = slice(1), slice(1, 1 + n_followers)
        return [jax.tree.map(lambda leaf, own=own: leaf[:, :, own], steps) for own in rows]

    def profile(self, known: Any) -> Profile:
        """Each side's likeliest action."""
        return {
            role: JaxPolicy(strategy, self.inputs, actions, own.fits[0].weights, own.observations)
            for (role, actions), own in zip(self.roles, known, strict=True)
        }


@dataclass(frozen=True)
class TwoLevelPPO(SharedPPO):
    """One PPO for the leader, and one that the followers share. At first the leader plays at
    random, and followers learn to respond. Then both learn, while a floor under the leader's
    spread falls slowly, as a bonus for entropy would.
    """

    copies: LedCrowd
    #: How many followers' steps are learned from.
    n_followers: int = 32
    minibatches: int = 8
    #: The share of the budget before the leader learns.
    warm_up: float = 0.2
    #: The leader's step size, as a share of the followers'.
    leader_pace: float = 0.2
    spread: float = 0.5

    def first_weights(self, rng: np.random.Generator) -> Any:
        return [SharedPPO.first_weights(self, rng) for _ in range(2)]

    def knowing(self, weights: Any) -> Any:
        return tuple(map(super().knowing, weights))

    def improve(self, keys: Any, run: Any, remaining: Any) -> Any:
        (known, at), copies = run, self.copies

        def choose(at: Position, noise: Any) -> Any:
            leader, followers = (
                self.choose(own, at._replace(observation=at.observation[:, rows]), noise[:, rows])
                for own, rows in zip(known, (slice(1), slice(1, None)), strict=True)
            )
            return jax.tree.map(lambda *both: jnp.concatenate(both, 1), leader, followers)

        noise = self.noise(keys[0], (self.rollout, *copies.shape))
        at, steps = copies.play(keys[1], at, noise, choose)
        led, followed = copies.sides(steps, self.n_followers)
        rate = self.learning_rate * self.leader_pace * (remaining < 1 - self.warm_up)
        slower = replace(self, learning_rate=rate, minibatches=2)
        leader = slower.update(keys[2], known[0], led, remaining)
        actor, spreads, critic = leader.fits
        floor = jnp.log(self.spread * (1 + remaining) / 2)
        fits = actor, spreads._replace(weights=jnp.maximum(spreads.weights, floor)), critic
        return (leader._replace(fits=fits), self.update(keys[3], known[1], followed, remaining)), at

    def policy(self, known: Any) -> Any:
        return self.copies.profile(known)


@dataclass(frozen=True)
class StackelbergMeanField(Learner):
    """Each side has an actor, which climbs a critic. Both critics also read the leader's action
    and the mean field: the followers' mean observation and action. The followers learn from a
    replay buffer while the leader stays fixed, and then the leader while they do, so its targets
    hold their response to what it set.
    """

    copies: LedCrowd
    learning_rate: float = 6e-3
    rollout: int = 4
    width: int = 32
    #: Of each side, after each rollout.
    updates: int = 4
    #: In periods.
    batch_size: int = 48
    #: How many followers' steps are kept of each period.
    n_followers: int = 8
    #: `stackelberg_mean_field` makes it a quarter of the budget.
    buffer_size: int = 2**14
    #: How far the targets move towards the critics in each update.
    target_rate: float = 0.1
    #: An actor's step size as a share of its critic's, for the followers and for the leader.
    actor_pace: float = 0.3
    leader_pace: float = 0.05
    #: Of the noise on actions, where they run from -1 to 1.
    spread: float = 0.25

    def first_weights(self, rng: np.random.Generator) -> Any:
        n = self.copies.outputs.n_outputs
        # The leader's own observation and action are in the mean field already.
        extras = 2 * n, self.copies.inputs.size + 3 * n
        return [
            (perceptron(rng, self.sizes(n), 0.01), perceptron(rng, self.sizes(1, extra)))
            for extra in extras
        ]

    def knowing(self, weights: Any) -> Any:
        return tuple(map(super().knowing, weights))

    def start(self, keys: Any, weights: Any) -> Any:
        (known, at), copies = super().start(keys, weights), self.copies
        n_rows = self.rollout * copies.n
        shape = max(1, self.buffer_size // n_rows), n_rows
        n_kept = min(1 + self.n_followers, copies.n_agents)
        width = 2 * (copies.inputs.n_coordinates + copies.outputs.n_outputs + 1)
        targets = tuple(own[1] for own in weights)
        return known, at, targets, jnp.zeros((*shape, n_kept, width)), jnp.zeros((), int)

    def improve(self, keys: Any, run: Any, remaining: Any) -> Any:
        (known, at, targets, buffer, n_stored), copies = run, self.copies

        def choose(at: Position, noise: Any) -> tuple[Any, Any]:
            action = (self._act(known, at.observation) + self.spread * noise).clip(-1, 1)
            mean = jnp.broadcast_to(action[:, 1:].mean(1, keepdims=True), action.shape)
            return action, jnp.concatenate([action, mean], -1)

        noise = jax.random.normal(keys[0], (self.rollout, *copies.shape, copies.outputs.n_outputs))
        at, steps = copies.play(keys[1], at, noise, choose)
        columns = steps.observation, steps.next_observation, steps.choice
        rows = jnp.concatenate([*columns, jnp.stack([steps.reward, steps.discount], -1)], -1)
        kept = rows[:, :, : buffer.shape[2]].reshape(buffer.shape[1:])
        buffer = buffer.at[n_stored % len(buffer)].set(kept)
        n_rows = jnp.minimum(n_stored + 1, len(buffer)) * buffer.shape[1]
        picks = jax.random.randint(keys[2], (2, self.updates, self.batch_size), 0, n_rows)
        pairs = zip(known, copies.sides(steps, self.n_followers), strict=True)
        learned = tuple(own.told_of(part, remaining) for own, part in pairs), targets
        for side in (1, 0):
            learned, _ = jax.lax.scan(
                lambda so_far, rows, side=side: (self._update(side, so_far, rows, remaining), None),  # type: ignore[misc]
                learned,
                buffer.reshape(-1, *buffer.shape[2:])[picks[side]],
            )
        return learned[0], at, learned[1], buffer, n_stored + 1

    def policy(self, known: Any) -> Profile:
        return self.copies.profile(known)

    def _update(self, side: int, learned: Any, rows: Any, remaining: Any) -> Any:
        """One step for the leader, who is side 0, or for the followers."""
        (known, targets), copies = map(list, learned), self.copies
        n, own, mine = copies.inputs.n_coordinates, known[side], slice(side, None if side else 1)
        now, after = rows[..., :n], rows[..., n : 2 * n]
        played, mean = jnp.split(rows[..., 2 * n : -2], 2, axis=-1)

        def value(critic: Any, seen: Any, action: Any, led: Any, mean: Any) -> Any:
            parts = [copies.inputs(own.observations, seen[:, mine]), 2 * action, 2 * mean]
            if side:
                parts += [copies.inputs(known[0].observations, seen[:, :1]), 2 * led[:, :1]]
            full = [jnp.broadcast_to(x, (*action.shape[:2], x.shape[-1])) for x in parts]
            return forward(critic, jnp.concatenate(full, -1))[..., 0]

        replies = self._act(known, after)
        field = replies, replies[:, 1:].mean(1, keepdims=True)
        later = value(targets[side], after, replies[:, mine], *field)
        returns = copies.scaled(own.rewards, rows[:, mine, -2]) + rows[:, mine, -1] * later
        rate, field = self.learning_rate * remaining, (played, mean[:, :1])
        critic = own.fits[1].descend(
            lambda w: ((value(w, now, played[:, mine], *field) - returns) ** 2).mean(), rate
        )

        def loss(actor: Any) -> Any:
            outputs = forward(actor, copies.inputs(own.observations, now[:, mine]))
            # Far out, tanh would leave no gradient by which to come back.
            penalty = (jax.nn.relu(abs(outputs) - 2) ** 2).mean()
            return penalty - value(critic.weights, now, jnp.tanh(outputs), *field).mean()

        actor = own.fits[0].descend(loss, rate * (self.actor_pace if side else self.leader_pace))
        known[side] = own._replace(fits=(actor, critic))
        targets[side] = optax.incremental_update(critic.weights, targets[side], self.target_rate)
        return tuple(known), tuple(targets)

    def _act(self, known: Any, seen: Any) -> Any:
        """By period and agent."""

        def act(own: Knowledge, rows: Any) -> Any:
            return forward(own.fits[0].weights, self.copies.inputs(own.observations, rows))

        return jnp.tanh(
            jnp.concatenate([act(known[0], seen[:, :1]), act(known[1], seen[:, 1:])], 1)
        )
