from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import econ_gym
from tests.models.helpers import model_of, printed, step

ID = "RiskyInventory-v0"
FAR = {
    "max_inventory": 3,
    "max_order": 2,
    "horizon": 3,
    "price": 4,
    "order_cost": 1,
    "holding_cost": 2,
    "shortage_cost": 3,
    "mean_demands": (0.5, 2, 6),
    "mixture_probabilities": (0.6, 0.3, 0.1),
    "max_demand": 5,
    "discount": 0.5,
}
VARIANTS = [{"discount": 1}, FAR]


def test_rewards_and_transitions():
    model = model_of(ID)
    assert step(model, (0, 4), (3,), (2,)) == ((1, 5), 10 - 6 - 5)
    # Only 2 of the 5 units fit, and 3 sales are lost.
    assert step(model, (9, 13), (5,), (18,)) == ((10, 0), 75 - 10 - 24)
    assert model.dynamics.mask((0, 13)).tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize(
    ("discount", "optimal", "random", "constant"),
    [(0.99, 40.439782, -41.873343, 15.890467), (1, 42.210532, -44.800585, 16.512461)],
)
def test_mean_returns(discount, optimal, random, constant):
    best = econ_gym.best_constant(ID, discount=discount)
    report = econ_gym.evaluate(ID, best, discount=discount)
    assert best.action == 4
    assert (report.optimal_value, report.random_value) == printed((optimal, random))
    assert report.value == printed(constant)


@pytest.mark.parametrize("discount", [0.99, 1])
def test_the_rule_with_the_best_mean(discount):
    oracle, stocks = econ_gym.oracle(ID, discount=discount), np.arange(16)
    orders = np.array([oracle.action([(period, s) for s in stocks]) for period in range(10)])
    assert (orders[0] == np.clip(11 - stocks, 0, 5)).all()
    assert (orders[-1] == np.clip(6 - stocks, 0, 5)).all()
    # The mean order at a stock weighs the periods by how often that stock is met in them.
    demand, visits = oracle.model.demand_probabilities, [np.full(16, 1 / 16)]
    for order in orders[:-1]:
        left_over = np.maximum((stocks + order)[:, None] - np.arange(41), 0)
        visits.append(np.bincount(left_over.ravel(), np.outer(visits[-1], demand).ravel(), 16))
    assert np.average(orders, axis=0, weights=visits).mean() == printed(2.564724)


@pytest.mark.parametrize(
    ("discount", "decimals", "expected"),
    [(0.99, 3, (38.271, -51.615, -95.640)), (1, 6, (39.924130, -54.200749, -100.104496))],
)
def test_its_law(discount, decimals, expected):
    oracle = econ_gym.oracle(ID, discount=discount)
    law = oracle.return_law()
    assert law.mean == pytest.approx(oracle.start_value, abs=1e-10)
    assert (law.std, law.cvar(0.05), law.cvar(0.01)) == printed(expected, decimals)
    assert (law.error_bound(0.05) < 1e-9) == (discount == 1)


@pytest.mark.parametrize(
    ("discount", "tail", "decimals", "value", "threshold"),
    [
        (0.99, 0.05, 3, -47.085, -23.3),
        (0.99, 0.01, 3, -86.808, -60.9),
        (1, 0.05, 6, -48.998436, -24),
        (1, 0.01, 6, -90.091603, -63),
    ],
)
def test_the_best_cvar(discount, tail, decimals, value, threshold):
    best = econ_gym.oracle(ID, discount=discount).best_cvar(tail)
    assert best.value == printed(value, decimals)
    assert best.threshold == printed(threshold, 1)


def test_the_best_policy_earns_its_tail_at_a_cost_in_the_mean():
    oracle = econ_gym.oracle(ID)
    best = oracle.best_cvar(0.05)
    returns = econ_gym.simulate(ID, best.policy, episodes=200_000)
    terms = best.threshold - np.maximum(best.threshold - returns, 0) / 0.05
    assert terms.mean() == pytest.approx(best.value, abs=4 * stats.sem(terms))
    assert returns.mean() < oracle.start_value - 5


def test_other_parameters_against_direct_recursion():
    chances = stats.poisson.pmf(np.arange(6)[:, None], FAR["mean_demands"]) @ [0.6, 0.3, 0.1]
    chances /= chances.sum()

    @cache
    def shortfall(period, stock, target):
        if period == 3:
            return max(target, 0)
        by_order = np.zeros(3)
        for order, demand in np.ndindex(3, 6):
            offer = min(stock + order, 3)
            left, short = max(offer - demand, 0), max(demand - offer, 0)
            profit = 4 * min(offer, demand) - order - 2 * left - 3 * short
            later = shortfall(period + 1, left, target - 0.5**period * profit)
            by_order[order] += chances[demand] * later
        return by_order.min()

    expected = max(
        target - np.mean([shortfall(0, stock, target) for stock in range(4)]) / 0.2
        for target in np.arange(-30, 22, 0.25)
    )
    assert econ_gym.oracle(ID, **FAR).best_cvar(0.2).value == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mean_demands": (3,)}, "mixture_probabilities must be 1 numbers"),
        ({"mean_demands": (900, 1000)}, "max_demand must be at least 900"),
    ],
)
def test_demand_must_make_sense(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **keywords)
