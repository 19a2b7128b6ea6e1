"""The tabular, fitted and linear learners of the control track."""

import math

import numpy as np
import pytest
from scipy import optimize, special

import econ_gym
from econ_baselines.common.grids import Grid
from econ_baselines.common.tables import NumberedEnv
from econ_baselines.control.fitted import averager, fitted_value_iteration, least_squares
from econ_baselines.control.objectives import distorted_mean
from econ_baselines.control.temporal_difference import (
    learn_double_q,
    learn_from_returns,
    learn_q,
    learn_sarsa,
)
from econ_gym.objectives import Robust
from tests.benchmark.helpers import ENGINE, figures_of, result_of

TABULAR = [
    *("monte-carlo", "td-lambda", "sarsa", "q-learning", "double-q-learning"),
    *("reinforce", "actor-critic", "natural-policy-gradient"),
]
FITTED = ["fitted-q", "fitted-value"]
# Worked out by hand from the engine's four rewards and its chance of wear.
BEST_Q = np.array([[155, 125], [118.3, 125]]) / 29


def table_after(learn, budget, **settings):
    *_, table = learn(NumberedEnv(econ_gym.make_task(ENGINE, budget=budget)), **settings)
    return table.as_array()


@pytest.mark.parametrize("agent", TABULAR + FITTED)
def test_it_finds_the_engines_rule_within_the_budget(agent):
    result = result_of(agent, budget=8000)
    assert result.figures["regret"] == pytest.approx(0, abs=1e-9)
    assert result.steps_used == 8000
    assert len(result.curve) >= 3


@pytest.mark.parametrize("agent", TABULAR + FITTED)
def test_it_beats_the_best_constant_where_some_actions_are_infeasible(agent):
    task = {"env": "CarbonProduction-v0", "budget": 20_000}
    # That constant, two dirty units, loses 273.00 - 211.96.
    assert figures_of(agent, **task)["regret"] < 61.04 / 2


@pytest.mark.parametrize("learn", [learn_q, learn_double_q])
def test_off_policy_learners_find_the_optimal_action_values(learn):
    assert table_after(learn, 40_000) == pytest.approx(BEST_Q, abs=0.15)


@pytest.mark.parametrize(
    ("learn", "settings"),
    [(learn_from_returns, {}), (learn_sarsa, {}), (learn_sarsa, {"trace_decay": 0.7})],
)
def test_prediction_finds_a_policys_values(learn, settings):
    # Never replacing earns 0.2 for ever once worn, and 1 until then.
    values = table_after(learn, 30_000, policy=lambda state: 0, **settings)[:, 0]
    assert values == pytest.approx([38 / 11, 2], abs=0.1)


@pytest.mark.parametrize("agent", TABULAR)
def test_a_table_declines_what_it_cannot_list(agent):
    for env in ("LinearQuadratic-v0", "BusEngine-v0"):
        assert result_of(agent, env).status == "declined"


@pytest.mark.parametrize("agent", FITTED)
def test_fitted_methods_choose_from_a_range(agent):
    assert figures_of(agent, "LinearQuadratic-v0", budget=20_000)["digits"] > 1.5
    assert result_of(agent, "TargetedPromotions-v0").status == "declined"


def test_a_grid_interpolates_a_bilinear_function_exactly():
    states = np.random.default_rng(0).random((200, 2)) * [1, 50]
    grid = Grid(states, 30)

    def surface(points):
        return 1 + points[:, 0] * (2 - points[:, 1])

    assert grid.size <= 30
    assert grid(states) @ surface(grid.knots()) == pytest.approx(surface(states))


def test_least_squares_diverges_where_an_averager_converges():
    # Tsitsiklis and Van Roy (1996): two states with features 1 and 2, and both lead to the second.
    rewards, features = np.ones((2, 1)), np.array([[1.0], [2.0]])
    fitted = fitted_value_iteration(least_squares(features), rewards, features[[1, 1]], 0.9)
    assert not fitted.has_converged
    assert fitted.weights[0] > 1e10
    shares = np.ones((2, 1))
    fitted = fitted_value_iteration(averager(shares), rewards, shares, 0.9)
    assert fitted.has_converged
    assert fitted.weights == pytest.approx([10])


@pytest.mark.parametrize("agent", ["additive-q-learning", "linear-actor-critic"])
def test_linear_learners_beat_random_play_on_the_wind_farm(agent):
    assert figures_of(agent, "WindFarm-v0", keywords={"n_actions": 11})["digits"] > 0.5
    assert result_of(agent, ENGINE).status == "declined"


def test_lagrangian_q_learning_keeps_near_the_budget():
    task = {"env": "CarbonProduction-v0", "options": {"objective": {"name": "constrained"}}}
    figures = figures_of("lagrangian-q-learning", **task)
    # The budget is 31.35. The best policy that ignores it emits 104.5, and the best constant
    # action within it earns 109.7.
    assert figures["cost"] < 36
    assert figures["expected_return"] > 160
    assert result_of("lagrangian-q-learning").status == "declined"


def test_robust_q_learning_saves_more_than_the_nominal_optimum():
    objective = {"name": "robust", "kind": "ball", "radius": 0.5}
    env = "ConsumptionSavings-v0"
    nominal = econ_gym.evaluate(env, econ_gym.oracle(env), objective=objective).regret
    learned = figures_of("robust-q-learning", env, options={"objective": objective})["regret"]
    assert learned < nominal / 4
    assert result_of("robust-q-learning").status == "declined"


def test_distorted_means_match_their_definitions():
    values, counts = [1.0, 2.0, 5.0], [1, 3, 4]
    law = np.array(counts) / 8
    multiplier = -2 * math.log(law @ np.exp(-np.array(values) / 2))
    assert distorted_mean(values, counts, Robust(theta=2))[0] == pytest.approx(multiplier)
    limits = [
        {"type": "eq", "fun": lambda q: q.sum() - 1},
        {"type": "ineq", "fun": lambda q: 0.2 - special.rel_entr(q, law).sum()},
    ]
    worst = optimize.minimize(lambda q: q @ values, law, bounds=[(1e-9, 1)] * 3, constraints=limits)
    theta = None
    for _ in range(20):
        mean, theta = distorted_mean(values, counts, Robust("ball", radius=0.2), theta)
    assert mean == pytest.approx(worst.fun, abs=1e-5)
