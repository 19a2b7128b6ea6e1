"""One policy for a whole population, learned from the experience of all its agents."""

from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
from gymnasium import spaces

import econ_gym
from econ_baselines.common.checks import need
from econ_baselines.common.schedule import restart_after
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
from econ_baselines.compiled.ppo import PPO
from econ_baselines.compiled.sac import SAC, SAC_RANGES
from econ_gym import GameTask, JaxPolicy

#: A rollout holds a row for each agent, copy and period.
MOST_AGENTS = 10_000


@econ_gym.agent(tracks="games", search=SAC_RANGES)
def independent_sac(task: GameTask, *, n_envs: int | None = None, **settings: Any) -> JaxPolicy:
    """One compiled SAC that all agents share. Needs a population with Box actions, in JAX.

    Every agent's steps go into one replay buffer (Gabriele et al., 2026). The `settings` are the
    fields of `SharedSAC`.
    """
    need(task.is_mean_field and not task.has_leader, "a population that shares one policy")
    need(isinstance(task.action_space, spaces.Box), "Box actions")
    crowd = Crowd.sharing(task, n_envs, is_squashed=True)
    buffer_size = min(task.budget * crowd.n_agents // 4 + 1, 2**20)
    return train(task, SharedSAC(crowd, **{"buffer_size": buffer_size} | settings))


@dataclass(frozen=True)
class Crowd(Copies):
    """Copies of a population, with a row for each agent."""

    n_agents: int

    @classmethod
    def sharing(cls, task: GameTask, n: int | None, is_squashed: bool = False) -> Self:
        need(not task.has_leader, "a population with no leader")
        n_agents = len(task.agents)
        need(n_agents <= MOST_AGENTS, f"at most {MOST_AGENTS:,} agents")
        ends = Inputs.of(task.observation_space), outputs_for(task.action_space, is_squashed)
        env, n = compiled_env(task, restart_after(task)), count_copies(task, n)
        return cls(env, n, *ends, task.discount, task.horizon, False, False, n_agents)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.n, self.n_agents

    def reset(self, key: Any, place: Any) -> Position:
        observations, state = self.env.reset_arrays(key)
        return Position(self.staggered(state, place), self._rows(observations), None)

    def step(self, key: Any, at: Position, action: Any, choice: Any) -> tuple[Position, Step]:
        observations, state, rewards, ended, cut = self.env.step_arrays(key, at.state, action)
        ending = (jnp.full(self.n_agents, each) for each in (self.discount * ~ended, ended | cut))
        step = Step(*at[1:], choice, rewards, self._rows(state.final_observation), None, *ending)
        return Position(state, self._rows(observations), None), step

    def _rows(self, observations: Any) -> Any:
        return observations.reshape(self.n_agents, -1)


@dataclass(frozen=True)
class SharedSAC(SAC):
    """`SAC` on a `Crowd`, where one period brings as many steps as a rollout does elsewhere."""

    learning_rate: float = 1e-2
    rollout: int = 1
    width: int = 32
    updates: int = 2


@dataclass(frozen=True)
class SharedPPO(PPO):
    """`PPO` on a `Crowd`. Its network is narrow, since scoring asks it about millions of states."""

    copies: Crowd
    learning_rate: float = 6e-3
    rollout: int = 8
    width: int = 32
    epochs: int = 2
    minibatches: int = 16
    trace: float = 0.5
    entropy: float = 0.02
    spread: float = 0.3

    def policy(self, known: Knowledge) -> JaxPolicy:
        given = self.copies.inputs, self.copies.outputs, known.fits[0].weights, known.observations
        return JaxPolicy(strategy, *given, gives=self.gives)

    @property
    def gives(self) -> Any:
        """What `answer` is, in the words of `JaxPolicy`."""
        return "probabilities" if _is_one_choice(self.copies.outputs) else "actions"


def answer(actions: Any, outputs: Any) -> Any:
    """From a network's outputs, the chances of `Discrete` actions, and else the likeliest one."""
    if _is_one_choice(actions):
        return jax.nn.softmax(actions.scores(outputs)[0])
    return actions.played(actions.best(outputs))


def _is_one_choice(actions: Any) -> bool:
    return isinstance(actions, Choices) and not actions.shape


def strategy(inputs: Inputs, actions: Any, weights: Any, moments: Any, observation: Any) -> Any:
    """A network's `answer` to one observation."""
    return answer(actions, forward(weights, inputs(moments, observation.ravel())))
