"""Cobweb producers that estimate their market, and act as if the estimates were the truth."""

import math
from collections.abc import Callable, Iterator

import numpy as np

import econ_gym
from econ_baselines.online.arms import require
from econ_baselines.online.planning.experience import Step, experience
from econ_baselines.online.planning.regression import Regression
from econ_gym import OnlineTask
from econ_gym.core import Array

FORM = "that demand is linear and costs are quadratic"
#: Steps of uniform play before the first estimates are used.
WARM_UP = 5
_FIRST_NOISE = 0.15


@econ_gym.agent(tracks="online", reads_model=True, told="both costs, and that demand is linear")
def rls_lq(task: OnlineTask) -> None:
    """Recursive least squares on demand (Marcet and Sargent, 1989). It never experiments."""
    require(task, "Cobweb-v0")
    costs = task.model.production_cost, task.model.adjustment_cost
    demand, space = Regression([1.0, 1.0], variance=100), task.make_env().action_space

    def choose(state: Array) -> Array:
        rule = best_rule(demand.coefficients, np.array(costs), task.discount)
        return np.clip(rule @ (1, state[0]), space.low, space.high)

    for step in experience(task, choose):
        quantity, price = step.next_state
        demand.add([1, -quantity], price)


@econ_gym.agent(tracks="online", told=FORM)
def fitted_lq(task: OnlineTask) -> None:
    """Least squares on demand and on costs, and the best rule for them with a little noise."""
    require(task, "Cobweb-v0")
    rng, market = np.random.default_rng(task.seed), Market()

    def rule() -> Array:
        return best_rule(market.demand.coefficients[0], market.costs.coefficients, task.discount)

    for step in experiment(task, rule, rng):
        market.add(step)


class Market:
    """Estimates of demand's intercept and slope, a row for each member, and of the two costs."""

    def __init__(self, n_members: int = 1) -> None:
        self.demand, self.costs = Regression(np.zeros((n_members, 2))), Regression([0.0, 0.0])

    def add(self, step: Step, weights: Array | float = 1.0) -> None:
        quantity, price = step.next_state.tolist()
        change = quantity - float(step.state[0])
        self.demand.add([1, -quantity], price, weights)
        self.costs.add([quantity**2 / 2, change**2 / 2], price * quantity - step.reward)


def experiment(
    task: OnlineTask, rule: Callable[[], Array], rng: np.random.Generator
) -> Iterator[Step]:
    """Uniform play, and then the latest rule with noise that falls in a line to nothing."""
    space = task.make_env().action_space

    def choose(state: Array) -> Array:
        if task.steps_used < WARM_UP:
            return rng.uniform(space.low, space.high)
        noise = rng.normal(0, _FIRST_NOISE * task.steps_left / task.budget)
        return np.clip(rule() @ (1, state[0]) + noise, space.low, space.high)

    return experience(task, choose)


def best_rule(demand: Array, costs: Array, discount: float) -> Array:
    """The intercept and slope of the best output as a line in the last one, without bounds."""
    intercept, slope = demand.tolist()
    # Early estimates can have the wrong sign, which would leave profit without a maximum.
    curvature, friction = max(slope + costs[0] / 2, 1e-6), max(costs[1] / 2, 0.0)
    # The Riccati equation is a quadratic here. This form of its root holds at a discount of 0.
    middle, product = curvature + (1 - discount) * friction, curvature * friction
    penalty = 2 * product / (middle + math.sqrt(middle**2 + 4 * discount * product))
    inertia = friction / (curvature + friction + discount * penalty)
    return np.array([(1 - inertia) * intercept / (2 * curvature), inertia])
