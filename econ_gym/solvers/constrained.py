"""The best policy whose expected discounted cost stays within a budget (Altman, 1999).

This is a linear programme over discounted occupancies of states and actions. Its vertices without
the budget are plain policies, so dynamic programming at a few prices of cost finds the two that
the solution mixes. That is exact, and reaches much further than the simplex method.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from econ_gym.core import Array, OracleError
from econ_gym.solvers.accuracy import round_off
from econ_gym.solvers.chains import chain_values
from econ_gym.solvers.problem import FiniteMDP, Solution

_MAX_PRICES = 200


@dataclass(frozen=True)
class ConstrainedSolution:
    value: float
    cost: float
    #: What one more unit of budget would add to the value.
    shadow_price: float
    #: The policy and its discounted occupancies, by state and action.
    probabilities: Array
    occupancy: Array
    error_bound: float


@dataclass(frozen=True)
class CostlyMDP:
    """A decision problem with finite rewards, a cost by state and action, and a start law."""

    mdp: FiniteMDP
    costs: Array
    start: Array
    #: The states that end an episode, which a discount of 1 needs.
    ended: Array

    def occupancy(self, probabilities: Array) -> Array:
        """The expected discounted number of times that each action is taken in each state."""
        visits = chain_values(self.start, self._moves(probabilities).T, self.mdp.discount)
        return np.where(self.ended, 0, visits.clip(0))[:, None] * probabilities

    def totals(self, occupancy: Array) -> tuple[float, float]:
        """The expected discounted reward and cost."""
        return float(np.vdot(occupancy, self.mdp.rewards)), float(np.vdot(occupancy, self.costs))

    def advantages(self, flow: Array, probabilities: Array) -> Array:
        """What each action adds to the discounted sum of `flow`, if this policy plays on."""
        mdp = self.mdp
        mean_flow = (probabilities * flow).sum(axis=1)
        values = chain_values(mean_flow, self._moves(probabilities), mdp.discount)
        later = (mdp.transitions @ values).reshape(flow.shape)
        return flow + mdp.discount * later - values[:, None]

    def _moves(self, probabilities: Array) -> sparse.csr_array:
        return sparse.diags_array(~self.ended, dtype=float) @ self.mdp.chain(probabilities)[1]


def constrained_optimum(
    problem: CostlyMDP, budget: float, solve: Callable[[Array], Solution]
) -> ConstrainedSolution:
    """`solve` gives the unconstrained optimum for a table of rewards.

    One policy breaks the budget and one keeps it. At the price where they tie, the best policy
    takes the place of the one on its side of the budget, until none beats them.
    """
    rewards, costs = problem.mdp.rewards, problem.costs
    best = dear = cheap = _Vertex(problem, solve(rewards))
    price = 0.0
    if not dear.keeps(budget):
        cheap = _Vertex(problem, solve(-costs))
        if not cheap.keeps(budget):
            raise OracleError(
                f"No policy keeps a budget of {budget:.9g}: the least expected discounted cost is "
                f"{cheap.cost:.9g}."
            )
        for _ in range(_MAX_PRICES):
            price = max((dear.value - cheap.value) / (dear.cost - cheap.cost), 0.0)
            best = _Vertex(problem, solve(rewards - price * costs))
            if best.net(price) <= max(dear.net(price), cheap.net(price)) + best.noise(price):
                break
            dear, cheap = (dear, best) if best.keeps(budget) else (best, cheap)
        else:
            raise OracleError(f"The shadow price had not settled after {_MAX_PRICES} trials.")
    share = 0.0 if dear is cheap else max(budget - cheap.cost, 0) / (dear.cost - cheap.cost)
    occupancy = share * dear.occupancy + (1 - share) * cheap.occupancy
    visits = occupancy.sum(axis=1)
    # States that are never visited keep the action that is best at the shadow price.
    probabilities, is_visited = best.probabilities.copy(), visits > 0
    probabilities[is_visited] = occupancy[is_visited] / visits[is_visited, None]
    value, cost = problem.totals(problem.occupancy(probabilities))
    duality_gap = abs(best.net(price) + price * budget - value)
    error_bound = duality_gap + best.noise(price)
    return ConstrainedSolution(value, cost, price, probabilities, occupancy, error_bound)


class _Vertex:
    """A policy that does not randomise, with its occupancies and their totals."""

    def __init__(self, problem: CostlyMDP, solution: Solution) -> None:
        self.probabilities = np.zeros(problem.costs.shape)
        self.probabilities[np.arange(solution.actions.size), solution.actions] = 1
        self.occupancy = problem.occupancy(self.probabilities)
        self.value, self.cost = problem.totals(self.occupancy)
        self._error_bound = solution.error_bound
        # Round-off in the occupancies grows with the number of periods that they cover.
        periods = self.occupancy.sum()
        self._value_noise = periods * round_off(np.vdot(self.occupancy, abs(problem.mdp.rewards)))
        self._cost_noise = periods * round_off(np.vdot(self.occupancy, abs(problem.costs)))

    def keeps(self, budget: float) -> bool:
        return self.cost <= budget + self._cost_noise

    def net(self, price: float) -> float:
        return self.value - price * self.cost

    def noise(self, price: float) -> float:
        return float(self._error_bound + self._value_noise + price * self._cost_noise)
