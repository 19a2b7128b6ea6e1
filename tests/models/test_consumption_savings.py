import math

import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from econ_gym.objectives import Robust
from econ_gym.oracles.finite import EnumeratedOracle
from tests.models.helpers import model_of, printed, step

ID = "ConsumptionSavings-v0"
ADVERSE = {"income_probabilities": (0.3, 0.3, 0.2, 0.1, 0.1)}
FAR = {
    "risk_aversion": 1,
    "gross_return": 1.3,
    "discount": 0.7,
    "income_levels": (1, 4),
    "income_probabilities": (0.4, 0.6),
    "max_wealth": 9,
    "initial_wealth": 6,
    "rounding": "lottery",
}
VARIANTS = [{"rounding": "lottery"}, FAR]
WEALTH = np.arange(1, 31)


def over_100_periods(actions, **keywords):
    rewards, transitions = econ_gym.oracle(ID, **keywords).tables.mdp.chain(actions)
    values = np.zeros(30)
    for _ in range(100):
        values = rewards + 0.95 * (transitions @ values)
    return values[14]


def test_rewards_and_transitions():
    model, lottery = model_of(ID), model_of(ID, rounding="lottery")
    # Wealth 15, consumption 5, income 3: savings of 10.2 round to 10.
    assert step(model, (14,), (4,), (3,)) == ((12,), -1 / 5)
    # Savings of 25.5 round up, and consumption above wealth is cut to it.
    assert step(model, (28,), (3,), (1,)) == ((26,), -1 / 4)
    assert step(model, (1,), (20,), (5,)) == ((4,), -1 / 2)
    assert step(model, (29,), (0,), (5,)) == ((29,), -1)
    assert [step(lottery, (14,), (4,), (3, draw))[0] for draw in (0.19, 0.21)] == [(13,), (12,)]
    assert step(model_of(ID, risk_aversion=1), (14,), (4,), (3,))[1] == pytest.approx(math.log(5))


def test_the_optimum():
    oracle = econ_gym.oracle(ID)
    assert oracle.start_value == printed(-4.971485)
    rule = [1, 2, 3, 3] + [4] * 5 + [5] * 11 + [6] * 8 + [4, 5]
    assert (oracle.action(WEALTH - 1) + 1).tolist() == rule
    assert econ_gym.oracle(ID, gross_return=1).start_value == printed(-4.971485)
    assert econ_gym.oracle(ID, rounding="lottery").start_value == printed(-4.882156)


def test_simple_policies():
    best = econ_gym.best_constant(ID)
    report = econ_gym.evaluate(ID, best)
    assert best.action + 1 == 4
    assert (report.value, report.random_value) == printed((-5.117568, -6.377090))
    assert econ_gym.evaluate(ID, WEALTH - 1).value == printed(-5.988333)


@pytest.mark.parametrize(
    ("law", "doubt", "expected", "published"),
    [
        ({}, None, (-4.971485, -4.939256, -8.690551), (-4.941, -8.694)),
        ({}, Robust("tilt", 5), (-5.002215, -4.940543, -8.668822), (-4.942, -8.672)),
        ({}, Robust("tilt", 2), (-5.045981, -4.947437, -8.482593), (-4.948, -8.486)),
        (ADVERSE, None, (-7.654498, -5.464138, -7.601391), (-5.465, -7.606)),
        ({}, Robust(theta=5), (-4.986851, -4.939256, -8.690551), None),
        ({}, Robust(theta=2), (-5.010061, -4.947437, -8.482593), None),
        ({}, Robust("ball", radius=0.1), (-5.795692, -5.073116, -7.821497), None),
    ],
)
def test_the_table_of_robust_rules(law, doubt, expected, published):
    oracle = econ_gym.oracle(ID, **law)
    value, actions = oracle.start_value, oracle.action(WEALTH - 1)
    if doubt:
        best = oracle.robust(**doubt.keyword_values())
        value, actions = best.value, best.actions
        assert econ_gym.evaluate(ID, best.policy, objective=doubt).digits == 6
    returns = over_100_periods(actions), over_100_periods(actions, **ADVERSE)
    assert (value, *returns) == printed(expected)
    assert published is None or returns == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize(
    ("kind", "theta", "wealths"),
    [("tilt", 5, [10]), ("tilt", 2, [5, 10, 21]), ("multiplier", 5, [])],
)
def test_where_robust_rules_consume_less(kind, theta, wealths):
    oracle = econ_gym.oracle(ID)
    change = oracle.robust(kind, theta=theta).actions - oracle.action(WEALTH - 1)
    assert change.tolist() == [-(wealth in wealths) for wealth in WEALTH]


def test_other_parameters_against_plain_loops():
    """Nature distorts income, and the lottery stays fair."""
    values = dict.fromkeys(range(1, 10), 0.0)

    def q_value(wealth, consumption):
        whole, fraction = divmod(1.3 * (wealth - consumption), 1)
        total = 0
        for income, chance in [(1, 0.4), (4, 0.6)]:
            down, up = (values[min(whole + extra + income, 9)] for extra in (0, 1))
            total += chance * math.exp(-0.7 * (down + fraction * (up - down)) / 0.3)
        return math.log(consumption) - 0.3 * math.log(total)

    for _ in range(80):
        values = {w: max(q_value(w, c) for c in range(1, w + 1)) for w in values}
    oracle = econ_gym.oracle(ID, **FAR)
    for solver in (oracle, EnumeratedOracle(oracle.model)):
        assert solver.robust(theta=0.3).values == pytest.approx(list(values.values()), abs=1e-10)
    assert oracle.robust(theta=0.3, shocks=["income", "lottery"]).value < values[6] - 1e-4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"income_levels": (1, 2)}, "income_probabilities must be 2 numbers"),
        ({"max_wealth": 10}, r"initial_wealth must be in \[1, 10\]"),
    ],
)
def test_parameters_must_agree(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **keywords)
