import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from econ_gym.core import ConstantPolicy
from tests.models.helpers import model_of, printed, step

ID = "Cobweb-v0"
FAR = {
    "demand_intercept": 9,
    "demand_slope": 1.3,
    "production_cost": 0.4,
    "adjustment_cost": 7,
    "noise_std": 1.5,
    "max_quantity": 5,
    "discount": 0.8,
    "random_start": True,
}
VARIANTS = [{"random_start": True, "adjustment_cost": 20}, FAR]


def test_rewards_and_transitions():
    state, reward = step(model_of(ID), (2.0, 3.0), (3.0,), (0.1,))
    assert state == pytest.approx((3, 2.6))
    assert reward == pytest.approx(2.6 * 3 - 0.5 * 9 - 0.1 * 1)
    assert gym.make(ID).reset(seed=0)[0].tolist() == [2, 3]
    quantity, price = gym.make(ID, random_start=True).reset(seed=0)[0]
    assert price == pytest.approx(4 - 0.5 * quantity)


@pytest.mark.parametrize(
    ("slope", "quantity", "rule", "optimum", "random", "regret"),
    [
        (0.5, 2, (0.09157538, 0.08424624), 80, 48.133333, 180.036),
        (1, 1.333333, (0.09408066, 0.05919343), 53.333333, -5.244444, 3.333778),
        (2, 0.8, (0.09628456, 0.03715441), 32, -112.010667, 450.036),
    ],
)
def test_the_three_regimes(slope, quantity, rule, optimum, random, regret):
    model = model_of(ID, demand_slope=slope)
    oracle, report = econ_gym.oracle(model), econ_gym.evaluate(model, econ_gym.best_constant(model))
    assert (oracle.kind, report.method) == ("closed_form", "exact")
    assert oracle.steady_quantity == printed(quantity)
    assert (oracle.value_curvature, oracle.persistence) == printed(rule, 8)
    assert (report.optimal_value, report.random_value) == printed((optimum, random))
    assert report.value == pytest.approx(optimum, abs=1e-5)

    def calm_reward(last, quantity):
        return step(model, (last, 0.0), (quantity,), (0.0,))[1]

    best = oracle.steady_quantity
    always = calm_reward(best, 1.4) + 499 * calm_reward(1.4, 1.4)
    assert 500 * calm_reward(best, best) - always == printed(regret)


@pytest.mark.parametrize(
    ("adjustment_cost", "values"),
    [(0.2, (79.877899, 79.866667, 48)), (20, (76.600499, 66.666667, -480))],
)
def test_a_random_start(adjustment_cost, values):
    model = model_of(ID, random_start=True, adjustment_cost=adjustment_cost)
    report = econ_gym.evaluate(model, econ_gym.best_constant(model))
    assert (report.optimal_value, report.value, report.random_value) == printed(values)


def test_value_iteration_on_a_grid_agrees():
    model, grid = model_of(ID, **FAR), np.linspace(0, 5, 501)
    _, rewards = model.step((grid[:, None], 0), (grid,), (0,), np)
    values = np.zeros(grid.size)
    for _ in range(80):
        q_values = rewards + 0.8 * values
        values = q_values.max(axis=1)
    oracle, observations = econ_gym.oracle(model), np.column_stack([grid, -grid])
    assert oracle.value(observations) == pytest.approx(values, abs=5e-4)
    assert oracle.action(observations)[:, 0] == pytest.approx(grid[q_values.argmax(1)], abs=0.01)
    assert oracle.start_value == pytest.approx(np.trapezoid(values, grid) / 5, abs=5e-4)
    constant = rewards[:, 100] + 0.8 / 0.2 * rewards[100, 100]
    assert oracle.policy_value(ConstantPolicy([1.0])) == pytest.approx(
        np.trapezoid(constant, grid) / 5, abs=1e-4
    )


def test_the_formula_declines_where_a_bound_binds():
    env = gym.make(ID, max_quantity=1.5)
    with pytest.raises(econ_gym.OracleError, match=r"monopoly quantity, 2, lies outside"):
        econ_gym.oracle(env)
    assert env.reset(seed=0)[0].tolist() == [1.5, 3.25]
    with pytest.raises(ValueError, match="demand_slope must be above 0"):
        gym.make(ID, demand_slope=0, production_cost=0)
