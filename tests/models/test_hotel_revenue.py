import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import econ_gym
from econ_gym.core import TablePolicy
from econ_gym.oracles.finite import EnumeratedOracle
from tests.models.helpers import model_of, printed, step

ID = "HotelRevenue-v0"
VARIANTS = [
    {
        "horizon": 4,
        "room_rates": [9, 2.5],
        "mean_requests": [3, 7.5],
        "n_rooms": 5,
        "booking_tilt": 1.3,
        "discount": 0.9,
    }
]
ROOMS = [50, 100, 150, 200, 250, 300]


def test_rewards_and_transitions():
    model = model_of(ID)
    draws = tuple(stats.poisson.cdf([1, 3, 6, 2, 9], [1.5, 4, 5, 5.5, 12]) - 1e-9)
    worth = 100 + 3 * 60 + 6 * 40
    assert step(model, (2, 50), (3,), draws) == ((3, 40), pytest.approx(worth))
    assert step(model, (2, 4), (3,), draws) == ((3, 0), pytest.approx(0.4 * worth))
    assert step(model, (2, 50), (0,), draws) == ((3, 50), 0)


def test_a_positive_tilt_makes_cheap_segments_book_early():
    requests = model_of(ID, booking_tilt=2).period_requests
    assert requests.sum(axis=0) == pytest.approx([15, 40, 50, 55, 120])
    assert requests[-1] / requests[0] == pytest.approx(np.exp([4, 2, 0, -2, -4]))


@pytest.mark.parametrize(
    ("tilt", "optimum", "plan", "constant", "random", "all_open"),
    [
        (0, 6690.239758, 6650.746666, 6356.430804, 4625.509960, 4468.75),
        (2, 6619.303616, 6585.191153, 5965.335679, 4439.114012, 3067.390070),
    ],
)
def test_the_optimum_and_other_policies(tilt, optimum, plan, constant, random, all_open):
    model = model_of(ID, booking_tilt=tilt)
    oracle, best_constant = econ_gym.oracle(model), econ_gym.best_constant(model)
    assert (oracle.start_value, oracle.action((0, 130))) == (printed(optimum), 4)
    assert best_constant.action == 4
    policies = "re-solved-plan", best_constant, "random", "first-come-first-served"
    values = [econ_gym.evaluate(model, policy).value for policy in policies]
    assert values == printed([plan, constant, random, all_open])


@pytest.mark.parametrize(
    ("tilt", "calendar", "value"),
    [(0, [3] * 4 + [4] * 6, 6580.880790), (2, [3, 3, 4, 4, 4, 3, 4, 3, 4, 4], 6487.725862)],
)
def test_the_best_calendar(tilt, calendar, value):
    """These are the best of all 6^10, by exhaustive search."""
    oracle = econ_gym.oracle(ID, booking_tilt=tilt)
    table = TablePolicy(oracle.model.dynamics.state, np.repeat([*calendar, 0], 131), False)
    assert oracle.policy_value(table) == printed(value)


@pytest.mark.parametrize(
    ("horizon", "values"),
    [
        (10, [3525.738517, 5615.669848, 7367.356502, 8335.312557, 9084.682575, 9599.880101]),
        (2800, [3552.393908, 5652.922973, 7406.106664, 8387.421941, 9135.721649, 9606.304807]),
    ],
)
def test_one_solution_values_every_smaller_hotel(horizon, values):
    oracle = econ_gym.oracle(ID, n_rooms=300, horizon=horizon)
    assert oracle.value([(0, rooms) for rooms in ROOMS]) == printed(values)


def test_a_hotel_that_never_fills_takes_every_request():
    assert econ_gym.oracle(ID, n_rooms=1000).start_value == printed(9625)


@pytest.mark.parametrize(
    "changes", [{}, {"booking_tilt": 0}, {"mean_requests": [0, 2]}, {"horizon": 1, "n_rooms": 2}]
)
def test_one_count_of_requests_agrees_with_a_count_for_each_segment(changes):
    model = model_of(ID, **VARIANTS[0] | changes)
    states = list(np.ndindex(*model.dynamics.state.sizes))
    expected = EnumeratedOracle(model).q_values(states)
    assert econ_gym.oracle(model).q_values(states) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"room_rates": [100, 60, 60, 35, 15]}, "room_rates must be strictly falling"),
        ({"room_rates": [100, 60]}, "mean_requests must be 2 numbers"),
        ({"mean_requests": [1e9] * 5}, "mean_requests must be at most"),
    ],
)
def test_segments_must_make_sense(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **keywords)


def test_a_huge_hotel_is_not_solved():
    with pytest.raises(econ_gym.OracleError, match="Too large"):
        econ_gym.oracle(ID, n_rooms=50_000, mean_requests=[20_000] * 5)
