import itertools

import numpy as np
import pandas as pd
import pytest

import econ_gym
from econ_gym.logs import logging_policy
from tests.models.helpers import model_of, printed, step

ID = "RetailFunnel-v0"
VARIANTS = [
    {
        "n_stages": 8,
        "discount": 0.8,
        "step_cost": 0.7,
        "promotion_cost": 0.1,
        "market_probability": 0.3,
        "followup_probabilities": [0.1, 0.6],
        "advance_probabilities": [[0.2, 0.7], [0.3, 0.95]],
    }
]


def value_of(advance, cost=1.0, n_stages=5, discount=0.9):
    value = 0.0
    for _ in range(n_stages - 1):
        value = (discount * advance * value - cost) / (1 - discount * (1 - advance))
    return value


def population(**keywords):
    """Every first step of the log with its probability, by the model's own functions."""
    model = model_of(ID, **keywords)
    draws = np.arange(20) / 20 + 0.025
    grid = itertools.product((0, 1), (0, 1), draws, draws, (0, 1), (0, 1), (0, 1), (0, 1))
    action, *shock = map(np.array, zip(*grid, strict=True))
    state, weight = (0 * action,), 1 / 400
    for law, draw in zip(model.dynamics.shock_law.laws, shock, strict=True):
        weight = weight * (law.probabilities[draw] if law.outcomes() else 1)
    chances = logging_policy(model).rules[0](state, shock)[np.arange(action.size), action]
    (advance,), _ = model.dynamics.step(state, (action,), shock)
    columns = model.log_design().columns(state, (action,), shock)
    return pd.DataFrame(columns | {"action": action, "advance": advance, "p": weight * chances})


def mean(rows, column, where="p >= 0"):
    rows = rows.query(where)
    return np.average(rows[column], weights=rows["p"])


def test_rewards_and_transitions():
    model, rest = model_of(ID, promotion_cost=0.4), (0, 0, 0, 0)
    # A draw of 0.5 brings a follow-up only after a promotion, and 0.6 then advances a good market.
    assert step(model, (2,), (1,), (1, 0.5, 0.6, *rest)) == ((3,), -1.4)
    assert step(model, (2,), (0,), (1, 0.5, 0.6, *rest)) == ((2,), -1.0)
    assert step(model, (2,), (1,), (0, 0.5, 0.6, *rest)) == ((2,), -1.4)
    assert step(model, (4,), (1,), (1, 0.0, 0.0, *rest)) == ((4,), 0.0)


def test_values():
    oracle = econ_gym.oracle(ID)
    assert [oracle.start_value, oracle.target_policy_value] == printed([-4.853783] * 2)
    values = [econ_gym.evaluate(ID, policy).value for policy in ("random", lambda _: 0)]
    assert values == printed([-5.601350, -6.590297])
    costly = econ_gym.oracle(ID, promotion_cost=0.4)
    assert [costly.start_value, costly.target_policy_value] == printed([-6.471215, -6.795296])
    assert set(costly.action(np.arange(4))) == {0, 1}


def test_the_recursion_agrees_at_other_parameters():
    oracle, value = econ_gym.oracle(ID, **VARIANTS[0]), 0.0
    advance = [0.7 * (0.2 + 0.5 * f) + 0.3 * (0.3 + 0.65 * f) for f in (0.1, 0.6)]
    for _ in range(7):
        options = zip(advance, (0.7, 0.8), strict=True)
        value = max((0.8 * p * value - cost) / (1 - 0.8 * (1 - p)) for p, cost in options)
    assert oracle.start_value == pytest.approx(value)
    assert oracle.target_policy_value == pytest.approx(value_of(advance[1], 0.8, 8, 0.8))


@pytest.mark.parametrize(
    ("confounding", "naive_bias", "instrument_bias"),
    [(0, 0, 0), (0.4, 0.134192, 0.018372), (1, 0.322666, 0.045684)],
)
def test_large_sample_biases(confounding, naive_bias, instrument_bias):
    rows, truth = population(confounding=confounding), value_of(0.615)
    assert value_of(mean(rows, "advance", "action == 1")) - truth == printed(naive_bias)
    advance, promoted = (
        [mean(rows, column, f"cost_shock == {z}") for z in (0, 1)]
        for column in ("advance", "action")
    )
    effect = np.diff(advance)[0] / np.diff(promoted)[0]
    assert effect == pytest.approx(0.255)
    assert value_of(advance[0] + effect * (1 - promoted[0])) - truth == printed(instrument_bias)


def test_back_door_front_door_and_proxies_identify_the_advance_probability():
    rows = population()
    assert value_of(mean(rows, "advance")) == printed(-5.459059)
    for action, truth in enumerate([0.36, 0.615]):
        by_market = [mean(rows, "advance", f"action == {action} & market == {m}") for m in (0, 1)]
        assert np.mean(by_market) == pytest.approx(truth)

    def shares(column, where="p >= 0"):
        return np.array([1 - mean(rows, column, where), mean(rows, column, where)])

    table = [
        [mean(rows, "advance", f"followup == {f} & action == {a}") for a in (0, 1)] for f in (0, 1)
    ]
    assert shares("followup", "action == 1") @ table @ shares("action") == pytest.approx(0.615)
    cells = [f"action == 1 & proxy_1 == {z}" for z in (0, 1)]
    bridge = np.linalg.solve(
        [shares("proxy_2", cell) for cell in cells], [mean(rows, "advance", c) for c in cells]
    )
    assert bridge @ shares("proxy_2") == pytest.approx(0.615)


def test_the_log():
    frame, rows = econ_gym.collect(ID, episodes=6000).frame, population()
    assert list(frame) == [
        *("episode", "period", "stage", "action", "market", "cost_shock", "followup"),
        *("proxy_1", "proxy_2", "reward", "next_stage", "terminated", "truncated"),
    ]
    assert frame["terminated"].equals(frame["next_stage"] == 4)
    frame = frame.assign(advance=frame["next_stage"] - frame["stage"], p=1)
    for column in ("advance", "market", "cost_shock", "followup", "proxy_1", "proxy_2"):
        logged = mean(frame, column, "action == 1")
        assert logged == pytest.approx(mean(rows, column, "action == 1"), abs=0.012)
