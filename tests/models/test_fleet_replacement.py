import itertools

import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from econ_gym.oracles.finite import EnumeratedOracle
from tests.models.helpers import model_of, printed, step

ID = "FleetReplacement-v0"
LARGE = {"n_engines": 20, "capacity": 8, "action_mode": "flags"}
VARIANTS = [
    LARGE,
    {"n_engines": 5, "n_bins": 4, "capacity": 1, "mileage_cost": 2.5, "replacement_cost": 3},
    {"n_engines": 1, "action_mode": "flags", "discount": 0.7},
]


def test_rewards_and_transitions():
    subsets, flags = model_of(ID), model_of(ID, action_mode="flags", capacity=2)
    # Subset 6 is {0, 2}, after the empty set, four single engines and {0, 1}.
    assert step(subsets, (2, 5, 4, 0), (6,)) == ((0, 5, 0, 1), -(11 + 2 * 5))
    assert step(flags, (2, 5, 4, 0), (0, 1, 1, 1)) == ((3, 0, 0, 1), -(11 + 2 * 5))


@pytest.mark.parametrize(
    ("n_engines", "n_actions", "optimum", "hundred_periods"),
    [
        (1, 2, -55.370435, [-55.0617, -55.9159, -93.8577]),
        (2, 4, -110.740871, [-110.1234, -111.8318, -187.7154]),
        (3, 8, -166.111306, [-165.1851, -167.7476, -281.5730]),
        (4, 15, -221.588582, [-220.3485, -223.7737, -375.4307]),
        (5, 26, -277.214501, [-275.6554, -279.9673, -469.2884]),
        (6, 42, -332.985482, [-331.1039, -336.3322, -563.1461]),
    ],
)
def test_small_fleets(n_engines, n_actions, optimum, hundred_periods):
    model = model_of(ID, n_engines=n_engines)
    dynamics, oracle = model.dynamics, econ_gym.oracle(model)
    assert dynamics.action.n_points == n_actions
    assert oracle.start_value == printed(optimum)
    states = np.array(list(np.ndindex(*[6] * n_engines)))
    tables = oracle.action(states), model.rules()["threshold"].act(states, None), 0 * states[:, 0]
    for actions, expected in zip(tables, hundred_periods, strict=True):
        next_state, reward = dynamics.step(tuple(states.T), (actions,), ())
        successor, values = dynamics.state.index(next_state), np.zeros(len(states))
        for _ in range(100):
            values = reward + 0.95 * values[successor]
        assert values.mean() == printed(expected, 4)


@pytest.mark.parametrize(
    ("keywords", "values"),
    [
        ({}, [-221.588582, -283.868112, -377.798912]),
        (LARGE, [-1111.050666, -1453.041127, -1888.994562]),
    ],
)
def test_the_optimum_random_play_and_never_replacing(keywords, values):
    constant = econ_gym.best_constant(ID, **keywords)
    report = econ_gym.evaluate(ID, constant, **keywords)
    assert not constant.action.any()
    assert report.method == "exact"
    assert [report.optimal_value, report.random_value, report.value] == printed(values)


@pytest.mark.parametrize(
    ("n_engines", "capacity", "optimum"),
    [(20, 3, -1388.963512), (20, 20, -1107.408706), (40, 3, -3277.894040)],
)
def test_large_fleets(n_engines, capacity, optimum):
    oracle = econ_gym.oracle(ID, n_engines=n_engines, capacity=capacity, action_mode="flags")
    assert oracle.start_value == printed(optimum)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        VARIANTS[1],
        {"n_engines": 4, "n_bins": 2, "capacity": 2, "replacement_cost": 0.4},
        {"n_engines": 3, "capacity": 2, "replacement_cost": -1, "action_mode": "flags"},
    ],
)
def test_the_reductions_agree_with_the_full_state_and_action_space(keywords):
    model = model_of(ID, **keywords)
    oracle, slow = econ_gym.oracle(model), EnumeratedOracle(model)
    states = list(np.ndindex(*model.dynamics.state.sizes))
    assert oracle.start_value == pytest.approx(slow.start_value, abs=1e-9)
    assert slow.q_value(states, oracle.action(states)) == pytest.approx(
        slow.value(states), abs=1e-9
    )


def test_subsets_are_ordered_by_size_and_then_lexicographically():
    subsets = [s for size in range(4) for s in itertools.combinations(range(6), size)]
    flags = np.array([[engine in subset for subset in subsets] for engine in range(6)], dtype=int)
    (numbers,) = model_of(ID, n_engines=6).action_replacing(tuple(flags))
    assert numbers.tolist() == list(range(42))


def test_limits():
    with pytest.raises(ValueError, match=r"action_mode must be 'flags' where .* 10,000"):
        gym.make(ID, n_engines=20, capacity=8)
    env = gym.make(ID, n_engines=300, action_mode="flags")
    with pytest.raises(econ_gym.OracleError, match="Too large"):
        econ_gym.oracle(env)
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[1] < 0
