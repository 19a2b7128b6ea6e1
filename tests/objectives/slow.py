"""Random models, written as a user would write one, and slow and obvious ways to solve them."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from econ_gym.core import Categorical, Integer, Model, Period, RewardNoise, parameter


@dataclass(frozen=True)
class RandomModel(Model):
    """Each state, action and shock has its own next state, whole reward and cost."""

    seed: int = parameter(0)
    n_states: int = parameter(4)
    n_actions: int = parameter(3)
    n_shocks: int = parameter(3)
    discount: float = parameter(0.8)
    horizon: int | None = parameter(None)

    @cached_property
    def parts(self):
        """The start law and the shock law; successors, rewards and costs."""
        rng, shape = (
            np.random.default_rng(self.seed),
            (self.n_states, self.n_actions, self.n_shocks),
        )
        laws = rng.dirichlet(np.ones(self.n_states)), rng.dirichlet(np.full(self.n_shocks, 2))
        successors = rng.integers(self.n_states, size=shape)
        return *laws, successors, rng.integers(-9, 10, shape), rng.random(shape)

    def state_coordinates(self):
        return [Period(self.horizon or 0), Integer("place", 0, self.n_states - 1)][
            not self.horizon :
        ]

    def action_coordinates(self):
        return [Integer("action", 0, self.n_actions - 1)]

    def start_law(self):
        return {"place": Categorical(self.parts[0])} | ({"period": 0} if self.horizon else {})

    def shock_law(self):
        return {"shock": Categorical(self.parts[1])}

    def step(self, state, action, shock, xp):
        entry = state[-1], action[0], shock[0]
        return (*(period + 1 for period in state[:-1]), self.parts[2][entry]), self.parts[3][entry]

    def constraint_cost(self, state, action, shock, xp):
        return self.parts[4][state[-1], action[0], shock[0]]


@dataclass(frozen=True)
class WithGoal(RandomModel):
    def is_goal(self, state, xp):
        return state[-1] == 0


@dataclass(frozen=True)
class WithTwoLevers(RandomModel):
    """Four actions, as two coordinates."""

    n_actions: int = parameter(4)

    def action_coordinates(self):
        return [Integer("first", 0, 1), Integer("second", 0, 1)]

    def step(self, state, action, shock, xp):
        return super().step(state, (2 * action[0] + action[1],), shock, xp)

    def constraint_cost(self, state, action, shock, xp):
        return super().constraint_cost(state, (2 * action[0] + action[1],), shock, xp)


@dataclass(frozen=True)
class WithNoise(RandomModel):
    def shock_law(self):
        return super().shock_law() | {"noise": RewardNoise(1.0)}

    def step(self, state, action, shock, xp):
        next_state, reward = super().step(state, action, shock, xp)
        return next_state, reward + shock[1]


def arrays(model):
    """Mean rewards, mean costs, transitions and the start, with a row for each live state."""
    start, chances, successors, rewards, costs = model.parts
    tables = rewards @ chances, costs @ chances
    moves = np.einsum("sakt,k->sat", np.eye(model.n_states)[successors], chances)
    if isinstance(model, WithGoal):
        return *(table[1:] for table in tables), moves[1:, :, 1:], start[1:]
    if model.horizon is None:
        return *tables, moves, start
    periods, n = np.eye(model.horizon, k=1), model.horizon * model.n_states
    moves = np.einsum("pq,sat->psaqt", periods, moves).reshape(n, -1, n)
    start = np.pad(start, (0, n - start.size))
    return *(np.tile(table, (model.horizon, 1)) for table in tables), moves, start


def occupancy_programme(rewards, costs, moves, start, discount, budget):
    """The value, the cost and the budget's multiplier, by the simplex method."""
    n_states, n_actions = rewards.shape
    flow = np.eye(n_states).repeat(n_actions, axis=0) - discount * moves.reshape(-1, n_states)
    result = optimize.linprog(-rewards.ravel(), [costs.ravel()], [budget], flow.T, start)
    return -result.fun, result.x @ costs.ravel(), -result.ineqlin.marginals[0]


def plain_policies(n_states, n_actions):
    return map(np.array, itertools.product(range(n_actions), repeat=n_states))


def cvar(returns, probabilities, tail):
    """Fill the tail from the worst return up."""
    order = np.argsort(returns)
    filled = np.minimum(np.cumsum(np.asarray(probabilities)[order]), tail)
    return np.diff(filled, prepend=0) @ np.asarray(returns)[order] / tail
