"""What a finite oracle answers for the objectives other than the discounted mean.

Tables are indexed by the state's coordinates, as a table policy is. `policy` goes to `evaluate`.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from econ_gym.core import Array, Context, Model, Policy, TablePolicy
from econ_gym.solvers.tail_risk import TailSolution


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    #: The best value of the objective from the start law, to within `error_bound`.
    value: float
    error_bound: float
    policy: Policy = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConstrainedOptimum(Optimum):
    #: The policy's expected discounted cost and its limit. Neither is scaled by 1 - discount.
    cost: float
    budget: float
    #: What one more unit of budget would add to the value.
    shadow_price: float
    #: The chance of each action, and the expected discounted number of times that it is taken.
    probabilities: Array = field(repr=False)
    occupancy: Array = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustOptimum(Optimum):
    values: Array = field(repr=False)
    actions: Array = field(repr=False)
    #: Nature's law of the next state, laid out as `tables.mdp.transitions` is.
    worst_transitions: sparse.csr_array = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class CVaROptimum(Optimum):
    #: The return whose mean shortfall the policy minimises: its value at risk.
    threshold: float
    #: The step of the lattice of returns.
    spacing: float


@dataclass(frozen=True, eq=False, kw_only=True)
class AverageOptimum(Optimum):
    #: The best long-run average reward from each state.
    gains: Array = field(repr=False)
    actions: Array = field(repr=False)


class ShortfallPolicy(Policy):
    """Plays by the state and by how far the discounted return so far is from the threshold."""

    has_memory = True
    in_natural_units = True

    def __init__(self, model: Model, solution: TailSolution, usual: Array) -> None:
        self._model, self._solution, self._usual = model, solution, usual
        self.reset(1)

    def reset(self, n_episodes: int) -> None:
        self._period, self._earned = 0, np.zeros(n_episodes)

    def act(self, observations: Array, context: Context) -> Array:
        dynamics = self._model.dynamics
        if context.rewards is not None:
            self._earned = self._earned + self._model.discount**self._period * context.rewards
            self._period += 1
        states = dynamics.state.index(dynamics.state.columns(observations))
        actions = self._solution.actions(self._period, states, self._earned, self._usual[states])
        return dynamics.action.points(dynamics.action.at(actions))


def policy_of(model: Model, table: Array) -> TablePolicy:
    """A policy from numbered actions, or their probabilities, by numbered state."""
    states, actions = model.dynamics.state, model.dynamics.action
    if table.ndim == 1:
        policy = TablePolicy(states, actions.points(actions.at(table)), is_random=False)
    elif actions.form == "discrete":
        policy = TablePolicy(states, table, is_random=True)
    else:
        policy = JointTablePolicy(model, table)
    policy.in_natural_units = True
    return policy


class JointTablePolicy(TablePolicy):
    """Chances of numbered actions, where an action has several coordinates."""

    def __init__(self, model: Model, rows: Array) -> None:
        super().__init__(model.dynamics.state, rows, is_random=True)
        self._actions = model.dynamics.action

    def probabilities(self, observations: Array, context: Context) -> Array | None:
        return None

    def act(self, observations: Array, context: Context) -> Array:
        return self._actions.points(self._actions.at(super().act(observations, context)))


def chances_of(model: Model, policy: TablePolicy) -> Array:
    """A table policy's chance of each numbered action in each numbered state."""
    if policy.is_random:
        return policy.rows
    actions = model.dynamics.action
    chosen = actions.index(model.dynamics.read_action.many(policy.rows, len(policy.rows)))
    return (chosen[:, None] == np.arange(actions.n_points)).astype(float)


def by_state(model: Model, rows: Array) -> Array:
    """Rows by numbered state, as a table indexed by the state's coordinates."""
    table = rows.reshape(*model.dynamics.state.sizes, *rows.shape[1:])
    # Optima are kept, and scoring reads them.
    table.flags.writeable = False
    return table
