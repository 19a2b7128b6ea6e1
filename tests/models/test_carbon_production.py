import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from econ_gym.objectives import Constrained
from tests.models.helpers import model_of, printed, step
from tests.objectives.slow import occupancy_programme

ID = "CarbonProduction-v0"
FAR = {
    "max_inventory": 3,
    "max_production": 2,
    "price": 7.5,
    "holding_cost": 0.4,
    "marginal_costs": (1.0, 4.5),
    "emission_rates": (2.0, 0.3),
    "demand_probabilities": ((0.5, 0.5, 0.0), (0.1, 0.2, 0.7)),
    "regime_transition": ((0.4, 0.6), (0.9, 0.1)),
    "discount": 0.8,
    "budget_fraction": 0.1,
}
VARIANTS = [{"carbon_price": 1.4, "carbon_budget": 10}, FAR]


def profit_and_emissions(policy):
    report = econ_gym.evaluate(ID, policy, objective="constrained")
    return report.expected_return, report.cost


def test_rewards_and_transitions():
    model = model_of(ID)
    # 2 clean units on a stock of 1; low demand of 2; the regime stays low.
    assert step(model, (1, 0), (5,), (0.7, 0.79)) == ((1, 0), 20 - 10 - 1)
    # 3 dirty units, of which 1 fits; high demand of 4; the regime falls.
    assert step(model, (7, 1), (6,), (0.7, 0.29)) == ((4, 0), 40 - 6 - 4)
    assert step(model_of(ID, carbon_price=2), (7, 1), (6,), (0.7, 0.31)) == ((4, 1), 30 - 18)


def test_emissions_are_the_cost_and_masks_mark_what_fits():
    env = gym.make(ID)
    env.reset(seed=0)
    assert [env.step(action)[4]["cost"] for action in (0, 3, 6, 7)] == [0, 0.5, 9, 1.5]
    assert model_of(ID).dynamics.mask((7, 0)).tolist() == [True] * 4 + [False] * 4


def test_the_optimum_without_a_budget():
    oracle = econ_gym.oracle(ID)
    assert (oracle.start_value, oracle.emissions) == printed((273.001220, 104.505717))
    assert profit_and_emissions(oracle) == printed((273.001220, 104.505717))


@pytest.mark.parametrize(
    ("keywords", "profit", "emissions", "shadow_price"),
    [({}, 186.398988, 31.351715, 1.2), ({"carbon_budget": 10}, 126.272623, 10, 8.741259)],
)
def test_the_constrained_optimum(keywords, profit, emissions, shadow_price):
    oracle = econ_gym.oracle(ID, **keywords)
    best = oracle.constrained()
    assert (best.value, best.cost, oracle.budget) == printed((profit, emissions, emissions))
    assert best.shadow_price == printed(shadow_price)
    report = econ_gym.evaluate(ID, best.policy, objective="constrained", **keywords)
    assert (report.value, report.violation, report.digits) == (printed(profit), 0, 6)
    assert econ_gym.evaluate(ID, best.probabilities).value == printed(profit)


def test_the_shadow_price_is_the_break_even_between_fuels():
    oracle = econ_gym.oracle(ID)
    prices = [oracle.constrained(budget).shadow_price for budget in (16.04, 16.05, 96.26, 96.28)]
    assert prices[0] > 1.2 + 1e-6
    assert prices[1:3] == pytest.approx([1.2, 1.2], abs=1e-12)
    assert prices[3] < 1.2 - 1e-6
    assert oracle.constrained(31.35).value == printed(186.396929)


@pytest.mark.parametrize(
    ("price", "expected"),
    [
        (1.199, (264.300345, 96.269513)),
        (1.201, (168.030832, 16.044919)),
        (1.4, (168.030832, 16.044919)),
    ],
)
def test_best_replies_to_a_carbon_price(price, expected):
    priced = econ_gym.oracle(ID, carbon_price=price)
    assert profit_and_emissions(priced) == printed(expected)
    assert priced.budget == printed(31.351715)


def test_simple_policies():
    assert profit_and_emissions("random") == printed((149.478549, 52.5))
    assert econ_gym.best_constant(ID).action == 4
    constants = [profit_and_emissions(np.full((9, 2), action)) for action in range(8)]
    assert constants[4] == printed((211.959272, 120))
    assert max(pair for pair in constants if pair[1] <= 31.35) == constants[3]
    assert constants[3] == printed((109.735277, 10))


def test_a_policy_that_overspends_at_the_shadow_price_does_not_tie_with_the_optimum():
    all_dirty = econ_gym.oracle(ID, carbon_price=1.199)
    report = econ_gym.evaluate(ID, all_dirty, objective=Constrained())
    assert report.violation == printed(96.269513 - 31.351715, 5)
    assert report.regret == pytest.approx(1.2 * report.violation)


def test_other_parameters_against_a_programme_built_by_hand():
    rewards, costs, moves = np.zeros((4, 2, 6)), np.zeros((4, 2, 6)), np.zeros((4, 2, 6, 4, 2))
    for stock, regime, action, demand in np.ndindex(4, 2, 6, 3):
        (units, fuel), chance = divmod(action, 2), FAR["demand_probabilities"][regime][demand]
        on_offer = min(stock + units, 3)
        left = max(on_offer - demand, 0)
        profit = 7.5 * (on_offer - left) - FAR["marginal_costs"][fuel] * units - 0.4 * left
        rewards[stock, regime, action] += chance * profit
        costs[stock, regime, action] = FAR["emission_rates"][fuel] * units
        moves[stock, regime, action, left] += chance * np.array(FAR["regime_transition"][regime])
    problem = rewards.reshape(8, 6), costs.reshape(8, 6), moves.reshape(8, 6, 8), np.full(8, 1 / 8)
    free, emissions, _ = occupancy_programme(*problem, 0.8, 1e6)
    oracle = econ_gym.oracle(ID, **FAR)
    best = oracle.constrained()
    assert oracle.start_value == pytest.approx(free)
    expected = occupancy_programme(*problem, 0.8, 0.1 * emissions)
    assert (best.value, best.cost, best.shadow_price) == pytest.approx(expected)


def test_demand_rows_must_match():
    with pytest.raises(ValueError, match="demand_probabilities must be two rows of equal length"):
        gym.make(ID, demand_probabilities=((1.0,), (0.5, 0.5)))
