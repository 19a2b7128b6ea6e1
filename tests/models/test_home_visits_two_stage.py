import math

import numpy as np
import pytest
from scipy.special import expit

import econ_gym
from econ_gym.core import ConstantPolicy
from econ_gym.logs import logging_policy
from econ_gym.solvers.quadrature import normal_nodes
from tests.models.helpers import model_of, printed, step

ID = "HomeVisitsTwoStage-v0"
VARIANTS = [
    {"visit_cost": 0.1, "visit_benefit": 3, "up_probability": 0.9, "drift_probability": 0.4},
    {"variant": "continuous"},
    # A first visit pays for some families only.
    {
        "variant": "continuous",
        "visit_cost": 1.0,
        "visit_benefit": 4.0,
        "persistence": -0.8,
        "visit_shift": 0.7,
        "shock_std": 0.3,
        "contrast_width": 0.4,
        "outcome_weights": [0.6, -1, 2],
        "discount": 0.9,
    },
]
REFERENCES = [ConstantPolicy(1), "random", ConstantPolicy(0)]


def test_tabular_rewards_and_transitions():
    model = model_of(ID)
    assert step(model, (0, 1), (1,), (0.59, 9.0)) == ((1, 2), 0)
    assert step(model, (0, 1), (0,), (0.29, 9.0)) == ((1, 0), 0)
    assert step(model, (0, 0), (0,), (0.29, 9.0)) == ((1, 0), 0)
    assert step(model, (0, 2), (1,), (0.29, 9.0)) == ((1, 1), 0)
    assert step(model, (1, 1), (1,), (0.0, 0.25)) == ((2, 1), pytest.approx(2 + 1.2 + 0.25))
    assert step(model, (1, 2), (1,), (0.0, 0.25)) == ((2, 2), pytest.approx(3 - 0.3 + 0.25))


def test_continuous_rewards_and_transitions():
    model, shock = model_of(ID, **VARIANTS[2]), (np.array([0.1, 0.2, 0.3]), 0.25)
    (_, status), reward = step(model, (0, np.array([1.0, 2.0, -1.0])), (1,), shock)
    assert (status, reward) == (pytest.approx([0, -1.4, 1.1]), 0)
    (period, last), outcome = step(model, (1, status), (1,), shock)
    assert (period, last, outcome) == (2, pytest.approx(status), pytest.approx(3.6 + 1 + 0.25))


def test_tabular_values():
    assert econ_gym.oracle(ID).start_value == printed(3.582)
    reports = [econ_gym.evaluate(ID, policy) for policy in (*REFERENCES, logging_policy(ID))]
    assert [report.value for report in reports] == printed([3.375, 3.1875, 2.91, 3.274557])
    assert [reports[0].value_ratio, reports[2].value_ratio] == printed([0.942211, 0.812395])


def test_in_the_tabular_log_visits_look_harmful():
    model = model_of(ID)
    index, draw, first, second = np.indices((5, 20, 2, 2)).reshape(4, -1)
    state, shock, chances = (0 * index, index), ((draw + 0.5) / 20, 0.0), 1.0
    for action in (first, second):
        chances = chances * expit((2 * action - 1) * (1 - 0.4 * (state[1] + 1)))
        state, outcome = model.dynamics.step(state, (action,), shock)
    assert np.polyfit(first + second, outcome, 1, w=chances**0.5)[0] == printed(-0.288190)
    frame = econ_gym.collect(ID, episodes=100_000).frame
    assert list(frame) == ["status_1", "action_1", "status_2", "action_2", "outcome"]
    assert set(frame["status_1"]) == {1, 2, 3, 4, 5}
    slope = np.polyfit(frame["action_1"] + frame["action_2"], frame["outcome"], 1)[0]
    assert slope == pytest.approx(-0.288190, abs=0.025)


def test_the_tabular_optimum_by_hand_at_other_parameters():
    # Statuses 1 to 5 are worth 3.9, 4.9, 3, 4 and 5 at the second stage, so 2 is not visited.
    by_status = [0.9 * 4.9 + 0.1 * 3.9, 0.7 * 4.9 + 0.3 * 3.9, 0.4 * 8.9 + 0.2 * 3, 4, 0.4 * 4 + 3]
    assert econ_gym.oracle(ID, **VARIANTS[0]).start_value == pytest.approx(np.mean(by_status))


def test_continuous_values():
    model = model_of(ID, variant="continuous")
    oracle = econ_gym.oracle(model)
    assert [oracle.start_value, oracle.second_stage_threshold] == printed([0.742298, 0.346574])
    assert oracle.error_bound < 1e-6
    values = [econ_gym.evaluate(model, policy, method="exact").value for policy in REFERENCES]
    assert values == printed([0.610907, 0.390227, 0])


def test_the_continuous_log():
    # The second and third measures matter only through one sum, of standard deviation sqrt(0.13).
    nodes = [normal_nodes(n) for n in (60, 12, 60, 12)]
    first, rest, shock, rest_shock = np.ix_(*(points for points, _ in nodes))
    chances, value = math.prod(np.ix_(*(weights for _, weights in nodes))), 0.0
    for visit in (0, 1):
        later, later_rest = 0.5 * (first + visit + shock), 0.5 * (rest + rest_shock)
        visited = expit((2 * visit - 1) * (0.5 * first + 0.13**0.5 * rest))
        second = expit(0.5 * later + 0.13**0.5 * later_rest) * (1.5 * expit(-4 * later) - 0.3)
        value += (chances * visited * (0.5 * visit + second)).sum()
    assert value == printed(0.353425)
    frame = econ_gym.collect(ID, episodes=50_000, variant="continuous").frame
    first, second = ([f"status_{t}_{j}" for j in range(10)] for t in (1, 2))
    assert list(frame) == [*first, "action_1", *second, "action_2", "outcome"]
    assert frame["outcome"].mean() == pytest.approx(value, abs=4 * frame["outcome"].sem())


@pytest.mark.parametrize("changes", [{}, {"visit_cost": 0}, {"visit_cost": 5}, {"shock_std": 0.01}])
def test_a_grid_agrees_with_the_continuous_oracle_at_other_parameters(changes):
    model, grid = model_of(ID, **VARIANTS[2] | changes), np.linspace(-7, 7, 1001)
    chances = np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
    q_values = []
    for visit in (0, 1):
        later = -0.8 * grid[:, None] + 0.7 * visit + model.shock_std * grid
        option = np.maximum(4 * expit(-later / 0.4) - model.visit_cost, 0)
        q_values.append(0.9 * (0.6 * later + option) @ chances)
    oracle = econ_gym.oracle(model)
    assert oracle.start_value == pytest.approx(chances @ np.maximum(*q_values), abs=2e-5)
    observations = np.outer(grid, [0, 1, 0, 0])
    assert oracle.q_values(observations) == pytest.approx(np.transpose(q_values), abs=2e-5)
