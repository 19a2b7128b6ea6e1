"""The logs of models whose other tests are in tests/models."""

import numpy as np
import pytest

import econ_gym
from econ_gym.logs import collect, logging_policy
from tests.models.helpers import model_of, printed

ENGINE, PRICING = "EngineReplacement-v0", "PerishablePricing-v0"
PROMOTIONS = "TargetedPromotions-v0"


def test_engine_choices_hide_their_shocks():
    frame = collect(ENGINE, episodes=2000, taste_shock_scale=0.4).frame
    assert not {"keep_shock", "next_keep_shock", "reward", "propensity"} & set(frame)
    shares = frame.groupby("mileage")["action"].mean().tolist()
    assert shares == pytest.approx([0.060428, 0.565143], abs=0.006)
    full = collect(ENGINE, episodes=5, taste_shock_scale=0.4, reveal=True).frame.query(
        "action == 1"
    )
    assert full["reward"].to_numpy() == pytest.approx(full["replace_shock"] - 0.5)


def test_the_hidden_grade_confounds_the_wear_rate():
    keywords = {"episodes": 3000, "hidden_grade_spread": 0.2}
    assert not {"hidden_grade", "propensity"} & set(collect(ENGINE, **keywords).frame)
    frame = collect(ENGINE, reveal="hidden_grade", **keywords).frame
    shares = frame.groupby("hidden_grade")["action"].mean().tolist()
    assert shares == pytest.approx([0.75, 0.25], abs=0.005)
    kept = frame.query("mileage == 0 and action == 0")
    assert kept["next_mileage"].mean() == pytest.approx(0.6, abs=0.006)
    by_grade = kept.groupby("hidden_grade")["next_mileage"].mean().tolist()
    assert by_grade == pytest.approx([0.3, 0.7], abs=0.01)


def test_the_bus_panel():
    frame = collect("BusEngine-v0", max_episode_steps=100).frame
    assert (list(frame), len(frame)) == (["bus", "period", "bin_0", "decision"], 50_000)
    shares = frame.groupby("bin_0")["decision"].mean()[[0, 5]].tolist()
    assert shares == pytest.approx([0.017109, 0.198686], abs=0.015)


def test_prices_near_the_preferred_ones():
    policies = [logging_policy(PRICING, exploration_probability=p) for p in (0.05, 0.3, 0.9)]
    values = [econ_gym.evaluate(PRICING, p).value for p in (logging_policy(PRICING), *policies)]
    assert values == printed([174.951501, 180.764367, 165.911525, 130.633435])
    returns = collect(PRICING, episodes=4000).frame.groupby("episode")["reward"].sum()
    assert returns.mean() == pytest.approx(174.951501, abs=4 * returns.sem())
    with pytest.raises(ValueError, match="exploration_probability"):
        logging_policy(PRICING, exploration_probability=1.5)


@pytest.mark.parametrize(
    ("name", "propensities", "value", "percentile"),
    [
        ("randomized", [1 / 6], 3.626858, 0.05),
        ("incumbent", [0.05, 0.75], 3.618, 0.0625),
        ("mixture", [0.05, 0.75], 3.6758, 0),
    ],
)
def test_the_promotion_logs(name, propensities, value, percentile):
    frame = collect(PROMOTIONS, name, 3000).frame
    assert np.unique(frame["propensity"].round(12)) == pytest.approx(propensities)
    returns = (0.95 ** frame["period"] * frame["reward"]).groupby(frame["episode"]).sum()
    assert returns.mean() == pytest.approx(value, abs=4 * returns.sem())
    assert frame["reference"].quantile(0.01) == pytest.approx(percentile, abs=0.005)


def test_the_mixture_logs_the_propensities_of_each_episodes_own_rule():
    frame = collect(PROMOTIONS, "mixture", 200).frame
    assert (frame.groupby("episode")["rule"].nunique() == 1).all()
    assert set(frame["rule"]) == set(range(7))
    fixed = frame.query("rule < 6")
    expected = np.where(fixed["action"] == fixed["rule"], 0.75, 0.05)
    assert fixed["propensity"].to_numpy() == pytest.approx(expected)


def test_the_values_of_the_candidates():
    candidates = model_of(PROMOTIONS).log_design().candidates.values()
    values = [econ_gym.evaluate(PROMOTIONS, policy).value for policy in candidates]
    assert values[:4] == printed([3.973606, 3.894048, 3.791796, 3.626858])
    assert values[4] == printed(3.618, 3)
