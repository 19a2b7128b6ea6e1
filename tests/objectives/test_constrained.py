import numpy as np
import pytest

import econ_gym
from econ_gym import OracleError, Policy
from econ_gym.objectives import Constrained
from tests.models.helpers import printed
from tests.objectives.slow import (
    RandomModel,
    WithGoal,
    WithTwoLevers,
    arrays,
    occupancy_programme,
    plain_policies,
)

ENGINE = "EngineReplacement-v0"


def cost_range(model):
    """The least cost, and that of the optimum without a budget."""
    rewards, costs, moves, start = arrays(model)
    least = -occupancy_programme(-costs, costs, moves, start, model.discount, 1e6)[0]
    return least, occupancy_programme(rewards, costs, moves, start, model.discount, 1e6)[1]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("kind", "keywords"),
    [
        (RandomModel, {"n_states": 12, "discount": 0.97}),
        (RandomModel, {"horizon": 4, "discount": 1}),
        (WithGoal, {"n_states": 6}),
        (WithTwoLevers, {}),
    ],
)
def test_against_the_simplex_method(kind, keywords, seed):
    model = kind(seed, **keywords)
    least, most = cost_range(model)
    for budget in (least + share * (most - least) + 1e-6 for share in (0.1, 0.7, 1.5)):
        best = econ_gym.oracle(model).constrained(budget)
        expected = occupancy_programme(*arrays(model), model.discount, budget)
        assert (best.value, best.cost, best.shadow_price) == pytest.approx(expected, abs=1e-7)
        assert best.error_bound < 1e-9
        report = econ_gym.evaluate(model, best.policy, objective=Constrained(budget))
        assert (report.method, report.violation, report.digits) == ("exact", 0, 6)


def test_a_problem_too_large_for_dense_solves():
    model = RandomModel(n_states=450, n_actions=2, n_shocks=2)
    best = econ_gym.oracle(model).constrained(2.2)
    expected = occupancy_programme(*arrays(model), 0.8, 2.2)
    assert best.shadow_price > 0
    assert (best.value, best.cost, best.shadow_price) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("cost", [[0, 1], [[0, 1], [0, 1]], lambda mileage, action: action])
@pytest.mark.parametrize(
    ("start", "value", "replaces"), [(0, 4.672727, 0.407407), (0.5, 3.945455, 0.343750)]
)
def test_a_replacement_budget(cost, start, value, replaces):
    """The survey's budget, 0.2, and its shadow price are scaled by 1 - discount."""
    best = econ_gym.oracle(ENGINE, initial_high_probability=start).constrained(0.2 / 0.1, cost)
    assert (best.value, best.shadow_price / 0.1) == printed((value, 6.090909))
    assert best.probabilities[:, 1] == printed([0, replaces])
    assert best.occupancy.sum() == pytest.approx(10)


def test_a_state_that_is_never_visited_gets_the_best_action_at_the_shadow_price():
    best = econ_gym.oracle(ENGINE, wear_probability=0).constrained(1, [0, 1])
    assert (best.shadow_price, best.cost) == (0, 0)
    assert best.probabilities.tolist() == [[1, 0], [0, 1]]


def test_a_budget_that_can_only_just_be_kept():
    best = econ_gym.oracle(ENGINE).constrained(0, [0, 1])
    assert (best.value, best.cost, best.shadow_price) == printed((3.454545, 0, 0.609091))


@pytest.mark.parametrize("share", [0.3, 1.05])
def test_breaking_the_budget_always_scores_below_the_optimum(share):
    model = RandomModel(3, n_states=3)
    least, most = cost_range(model)
    objective = Constrained(least + share * (most - least))
    reports = [econ_gym.evaluate(model, p, objective=objective) for p in plain_policies(3, 3)]
    breakers = [report for report in reports if report.violation]
    assert 0 < len(breakers) < len(reports)
    for report in breakers:
        assert report.violation == pytest.approx(report.cost - objective.budget)
        assert report.regret >= report.penalty / 2 * report.violation - 1e-9 > 0
    assert all(
        report.value == pytest.approx(report.expected_return)
        for report in reports
        if not report.violation
    )


class TossesOnce(Policy):
    """Follows one of two tables for a whole episode."""

    has_memory = True

    def reset(self, n_episodes):
        self.heads = None

    def act(self, observations, context):
        if self.heads is None:
            self.heads = context.rng.random(len(observations)) < 0.9
        return observations * self.heads


def test_a_policy_with_memory_is_simulated():
    report = econ_gym.evaluate(ENGINE, TossesOnce(), objective=Constrained(2, [0, 1], penalty=3))
    expected_return, cost = 0.9 * 155 / 29 + 0.1 * 38 / 11, 0.9 * 90 / 29
    assert report.method == "simulated"
    assert report.cost == pytest.approx(cost, abs=4 * report.cost_stderr)
    assert report.value == pytest.approx(expected_return - 3 * (cost - 2), abs=4 * report.stderr)
    assert report.stderr < 0.05


def test_a_randomised_policy_over_several_coordinates_plays_its_value():
    model = WithTwoLevers(1)
    best = econ_gym.oracle(model).constrained(np.mean(cost_range(model)))
    report = econ_gym.evaluate(model, best.policy, episodes=4000)
    assert report.value == pytest.approx(best.value, abs=4 * report.stderr)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"budget": 1}, ValueError, "reports no cost"),
        ({"cost": [0, 1]}, ValueError, "needs a budget"),
        ({"budget": -1, "cost": [0, 1]}, OracleError, "least expected discounted cost is 0"),
        ({"budget": 1, "cost": [0, 1, 2]}, ValueError, r"needs shape \(2, 2\), or \(2,\)"),
        ({"budget": 1, "cost": lambda o, a: np.nan}, ValueError, "must return a finite number"),
        ({"budget": 2, "cost": [0, 1], "penalty": 0.5}, ValueError, "above the shadow price"),
    ],
)
def test_refusals(keywords, error, message):
    with pytest.raises(error, match=message):
        econ_gym.evaluate(ENGINE, "random", objective=Constrained(**keywords))


def test_a_model_with_a_cost_and_no_budget():
    with pytest.raises(ValueError, match="RandomModel has no budget"):
        econ_gym.oracle(RandomModel).constrained()
