"""Finite decision problems as the solvers see them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from econ_gym.core import Array
from econ_gym.solvers.chains import chain_values, path_values


class BellmanProblem(Protocol):
    """What value iteration needs. A model with structure can supply its own."""

    @property
    def discount(self) -> float: ...

    @property
    def n_states(self) -> int: ...

    def improve(self, values: Array) -> tuple[Array, Array]:
        """The Bellman operator on `values`, and an action that attains it in each state."""


class DecisionProblem(BellmanProblem, Protocol):
    """What policy iteration needs besides."""

    def policy_values(self, actions: Array) -> Array:
        """The discounted return from each state, playing `actions[state]` for ever."""


@dataclass(frozen=True)
class Solution:
    """Optimal values and actions. No value is further than `error_bound` from the truth."""

    values: Array
    actions: Array
    error_bound: float
    iterations: int


class FiniteMDP:
    """Expected rewards by state and action, and the law of the next state after each pair.

    `transitions` is a dense (state, action, next state) array, or a sparse matrix with one row per
    pair, the action running fastest. A reward of -inf rules an action out. An ending is a state
    that pays 0 and is never left. In one stage of a finite horizon the next states may be others.
    """

    def __init__(self, rewards: ArrayLike, transitions: ArrayLike, discount: float) -> None:
        self.rewards = np.asarray(rewards, dtype=float)
        self.discount = discount
        if self.rewards.ndim != 2:
            raise ValueError(f"rewards must be (state, action); got shape {self.rewards.shape}.")
        self.n_states, self.n_actions = self.rewards.shape
        if not sparse.issparse(transitions):
            transitions = np.reshape(transitions, (-1, np.shape(transitions)[-1]))
        self.transitions = sparse.csr_array(transitions, dtype=float)
        if self.transitions.shape[0] != self.rewards.size:
            raise ValueError("transitions must have one row for each state and action.")
        if not 0 <= discount <= 1:
            raise ValueError(f"discount must be in [0, 1]; got {discount}.")
        if not np.isfinite(self.rewards.max(axis=1)).all():
            raise ValueError("rewards must be finite or -inf, with a finite one in every state.")
        totals = self.transitions.sum(axis=1)[np.isfinite(self.rewards).ravel()]
        if not ((self.transitions.data >= 0).all() and (np.abs(totals - 1) < 1e-9).all()):
            raise ValueError("transitions must be probabilities that sum to 1 in each row.")

    def q_values(self, values: Array) -> Array:
        """Each action's reward plus the discounted mean of `values` next period."""
        continuation = (self.transitions @ values).reshape(self.rewards.shape)
        return self.rewards + self.discount * continuation

    def improve(self, values: Array) -> tuple[Array, Array]:
        return best_actions(self.q_values(values))

    def chain(self, policy: Array) -> tuple[Array, sparse.csr_array]:
        """Rewards and transitions under a table of actions or of probabilities."""
        if policy.ndim == 1:
            pairs = np.arange(self.n_states) * self.n_actions + policy
            return self.rewards.ravel()[pairs], self.transitions[pairs]
        (pairs,) = np.nonzero(policy.ravel())
        mix = sparse.csr_array(
            (policy.ravel()[pairs], (pairs // self.n_actions, pairs)),
            shape=(self.n_states, self.rewards.size),
        )
        return mix @ self.rewards.ravel(), mix @ self.transitions

    def policy_values(self, actions: Array) -> Array:
        """Takes a table of probabilities too."""
        return chain_values(*self.chain(actions), self.discount)

    def discounted_sum(self, flow: Array, policy: Array) -> Array:
        """Like `policy_values`, with `flow[state]` in place of the rewards."""
        return chain_values(flow, self.chain(policy)[1], self.discount)


@dataclass(frozen=True)
class DeterministicMDP:
    """Rewards and next states by action and state, in that order: actions are few, states many."""

    rewards: Array
    successors: Array
    discount: float

    @property
    def n_states(self) -> int:
        return self.rewards.shape[1]

    def improve(self, values: Array) -> tuple[Array, Array]:
        best, actions = np.full(self.n_states, -np.inf), np.zeros(self.n_states, dtype=np.int64)
        for action, successors in enumerate(self.successors):
            q_values = self.rewards[action] + self.discount * values.take(successors)
            actions[q_values > best] = action
            np.maximum(best, q_values, out=best)
        return best, actions

    def policy_values(self, actions: Array) -> Array:
        chosen = actions, np.arange(self.n_states)
        return path_values(self.rewards[chosen], self.successors[chosen], self.discount)


def best_actions(q_values: Array) -> tuple[Array, Array]:
    """The largest entry along the last axis, and the first action that attains it."""
    actions = q_values.argmax(axis=-1)
    return np.take_along_axis(q_values, actions[..., None], axis=-1)[..., 0], actions
