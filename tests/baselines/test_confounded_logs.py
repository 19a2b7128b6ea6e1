import itertools
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import econ_gym
from econ_baselines.logged import confounding
from econ_baselines.logged.confounding import WeakIdentificationWarning, naive
from econ_gym.logs import FrameError
from tests.baselines.estimates import assert_calibrated, either, is_near, with_value

pytestmark = pytest.mark.filterwarnings(
    "ignore::econ_baselines.logged.confounding.WeakIdentificationWarning"
)

ROLES = {
    "naive": {},
    "back_door": {"covariates": "market"},
    "front_door": {"mediator": "followup"},
    "instrumental_variable": {"instrument": "cost_shock"},
    "proximal": {"action_proxy": "proxy_1", "outcome_proxy": "proxy_2"},
}
ADJUSTING = list(ROLES)[1:]
#: The market adds to the chance of advancing, so the instrument is valid too.
ADDITIVE = {
    "n_stages": 3,
    "discount": 0.8,
    "promotion_cost": 0.2,
    "instrument_strength": 0.35,
    "advance_probabilities": ((0.1, 0.5), (0.5, 0.9)),
}


def always(states):
    return either(np.ones(len(states)))


def more_at_first(states):
    return either(np.where(states[:, 0] == 0, 0.9, 0.6))


def run(name, frame, policy=always, **options):
    options = {"states": "stage", "discount": 0.9} | ROLES[name] | options
    return getattr(confounding, name)(frame, policy, **options)


@cache
def funnels(episodes):
    return econ_gym.collect("RetailFunnel-v0", episodes=episodes, **ADDITIVE).frame


def population(strength, columns):
    """The first step of 50,000 customers in the survey's funnel, in exact proportions."""
    names = [
        "market",
        "mood",
        "cost_shock",
        "proxy_1",
        "proxy_2",
        "action",
        "followup",
        "terminated",
    ]
    cells = pd.DataFrame(itertools.product((0, 1), repeat=len(names)), columns=names)
    swing = 2 * cells["mood"] - 1
    chances = {
        "mood": 0.1 + 0.8 * cells["market"],
        "proxy_1": 0.5 + 0.35 * swing,
        "proxy_2": 0.5 + 0.25 * swing,
        "action": 0.55 + 0.25 * strength * swing + 0.15 * (cells["cost_shock"] - 0.5),
        "followup": 0.2 + 0.6 * cells["action"],
        "terminated": np.array([[0.15, 0.5], [0.4, 0.9]])[cells["market"], cells["followup"]],
    }
    cells["share"] = np.prod([np.where(cells[n], p, 1 - p) for n, p in chances.items()], axis=0) / 4
    shares = cells.groupby([*columns, "action", "terminated"])["share"].sum()
    frame = shares.index.repeat((50_000 * shares).round().astype(int)).to_frame(index=False)
    return frame.assign(episode=frame.index, period=0, stage=0, next_stage=0, reward=-1)


@pytest.mark.parametrize(
    ("name", "strength", "bias"),
    [
        ("naive", 0, 0),
        ("naive", 0.4, 0.134192),
        ("naive", 1, 0.322666),
        ("back_door", 1, 0),
        ("front_door", 1, 0),
        ("proximal", 1, 0),
        ("instrumental_variable", 0.4, 0.018372),
        ("instrumental_variable", 1, 0.045684),
    ],
)
def test_large_sample_biases_in_the_funnel(name, strength, bias):
    one_stage = float(run(name, population(strength, ROLES[name].values())))
    four_stages = -10 * (1 - (1 + one_stage / 10) ** 4)
    assert four_stages == pytest.approx(-4.853783 + bias, abs=1e-3)


@pytest.mark.parametrize("name", ADJUSTING)
def test_estimates_converge_and_intervals_cover(name):
    table = more_at_first(np.arange(3)[:, None])
    truth = econ_gym.evaluate(econ_gym.oracle("RetailFunnel-v0", **ADDITIVE).model, table).value
    frame, fit = funnels(60_000), partial(run, name, policy=more_at_first, discount=0.8)
    assert is_near(fit(frame), truth, 0.03)
    assert_calibrated([fit(part) for _, part in frame.groupby(frame["episode"] // 600)], truth)


def test_only_the_back_door_sees_through_the_engines_grade():
    keywords = {"max_episode_steps": 40, "hidden_grade_spread": 0.2, "reveal": "hidden_grade"}
    frame = econ_gym.collect("EngineReplacement-v0", None, 2000, **keywords).frame
    given = {"policy": lambda s: either(s[:, 0]), "states": "mileage", "discount": 0.9}
    adjusted = partial(confounding.back_door, frame, covariates="hidden_grade", **given)
    assert is_near(naive(frame, **given), 4.740260, 0.06)
    assert is_near(adjusted(), 155 / 29, 0.08)
    assert is_near(adjusted(horizon=4), 2.050187, 0.1)


@pytest.mark.parametrize("name", ROLES)
def test_one_decision_with_three_actions_and_a_noisy_reward(name):
    rng, n = np.random.default_rng(0), 40_000
    market, cost_shock = rng.integers(2, size=n), rng.integers(3, size=n)
    action = np.where(rng.random(n) < 0.5, cost_shock, 2 * market)
    columns = {"market": market, "cost_shock": cost_shock, "action": action}
    columns["followup"] = rng.random(n) < 0.2 + 0.3 * action
    columns["reward"] = 2 * columns["followup"] + 3 * market + rng.normal(size=n)
    for proxy in ("proxy_1", "proxy_2"):
        columns[proxy] = market ^ (rng.random(n) < 0.15)
    frame = pd.DataFrame(columns).assign(stage=0)
    found = run(name, frame, lambda s: np.eye(3)[[2] * len(s)], episode=None)
    # Four in five of those who take the last action are in a good market.
    assert is_near(found, 1.6 + 3 * (0.8 if name == "naive" else 0.5), 0.11)


def test_what_the_log_cannot_identify_is_undefined():
    frame = funnels(300)
    for name, change, reason in [
        ("naive", {"action": 0}, "the log never does"),
        ("naive", {"next_stage": 7, "terminated": False, "truncated": False}, "never shows"),
        ("back_door", {"market": frame["action"]}, "never meets that action"),
        ("front_door", {"followup": frame["action"]}, "never meets one of the actions"),
        ("instrumental_variable", {"cost_shock": 0}, "does not tell the actions apart"),
        ("proximal", {"proxy_1": 0}, "does not tell the levels of the other apart"),
    ]:
        found = run(name, frame.assign(**change).drop(columns="truncated"))
        assert found.value is None
        assert reason in found.reason
    endless = frame.assign(next_stage=0).drop(columns="terminated")
    assert "does not converge" in run("naive", endless, discount=1).reason


@pytest.mark.parametrize(
    ("name", "column"), [("instrumental_variable", "cost_shock"), ("proximal", "proxy_1")]
)
def test_a_weak_instrument_or_proxy_warns(name, column, recwarn):
    frame = funnels(3000)
    run(name, frame)
    assert not recwarn
    with pytest.warns(WeakIdentificationWarning):
        run(name, frame.assign(**{column: np.random.default_rng(0).permutation(frame[column])}))


@pytest.mark.parametrize("name", ROLES)
def test_the_order_of_rows_and_the_names_of_columns_do_not_matter(name):
    frame, names = funnels(300), {"episode": "customer", "action": "offer", "reward": "profit"}
    found = run(name, frame.sample(frac=1, random_state=0).rename(columns=names), **names)
    assert found.is_defined
    assert found == run(name, frame)


@pytest.mark.parametrize("name", ROLES)
def test_a_bad_frame_is_refused_by_column_and_row(name):
    frame = funnels(300)
    row = frame.index[frame["period"] == 2][0]
    broken = [
        (frame.drop(index=row - 1), f"'period', row {row}: .* gap"),
        (with_value(frame, "action", 6, 2), "'action', row 6: 2 is an unknown action"),
    ]
    for column in ("stage", *ROLES[name].values()):
        broken += [
            (frame.drop(columns=column), f"no column '{column}'"),
            (with_value(frame, column, 6, None), f"'{column}', row 6: the value is missing"),
            (with_value(frame, column, 6, 0.5), f"'{column}', row 6: .* whole numbers"),
        ]
    for data, message in broken:
        with pytest.raises(FrameError, match=message):
            run(name, data)


def test_each_role_needs_its_own_columns():
    for roles in ({"action_proxy": "proxy_2"}, {"action_proxy": "action"}, {"action_proxy": []}):
        with pytest.raises(ValueError, match="columns of its own"):
            run("proximal", funnels(300), **roles)
