import math

import numpy as np
import pytest

import econ_gym
from econ_gym.benchmark.agents import find_agent
from econ_gym.benchmark.job import Job, run_job
from econ_gym.benchmark.results import Result
from econ_gym.benchmark.suite import load_suite, make_entry
from econ_gym.benchmark.tracks import track_named
from econ_gym.logs import Estimate
from tests.models.helpers import printed

TRACK = track_named("logged")


def entry(env, budget=20, keywords=None, **options):
    settings = {"env": env, "budget": budget, "keywords": keywords or {}, "options": options}
    return make_entry({"track": "logged", **settings})


def task_on(*arguments, seed=1, **options):
    return TRACK.open(entry(*arguments, **options).spec, seed, False)


def test_a_task_offers_a_log_and_nothing_hidden():
    task = task_on("RetailFunnel-v0", estimand="value", hide=["market"])
    assert task.log.n_episodes == 20
    assert not {"market", "sentiment", "propensity"} & set(task.log.frame)
    assert task.estimand.policy(task.log.frame[["stage"]][:2]).tolist() == [[0, 1], [0, 1]]
    assert task.estimand.known == {}
    for ask in (
        task.make_env,
        lambda: task.make_vec(2),
        lambda: task.make_sb3_vec(2),
        lambda: task.model,
        lambda: task.log.model,
        lambda: task.log.coverage("random"),
    ):
        with pytest.raises(econ_gym.WithheldError):
            ask()


def test_a_seed_fixes_the_log():
    first, again, other = (task_on("HomeVisits-v0", seed=seed).log.frame for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_what_is_known_leaves_out_the_answer():
    bus = task_on("BusEngine-v0", estimand="parameters").estimand
    assert bus.names == ("replacement_cost", "linear_cost", "quadratic_cost")
    assert bus.known["discount"] == 0.95
    assert not set(bus.names) & set(bus.known)
    assert "wage_weight" not in task_on("JobSearch-v0", preferences={}).estimand.known
    assert task_on("JobSearch-v0").estimand.known == {}
    assert list(task_on("preference-aggregation").estimand.known) == ["features"]
    told = task_on("preference-aggregation", unanimous_pairs=True).estimand.known
    assert told["unanimous_pairs"] == [(5, 4)]


def test_a_policy_is_scored_by_its_regret():
    score = TRACK.score(task_on("PerishablePricing-v0"), lambda _: 7)
    assert score.figures[score.metric] == printed(192.766319 - 184.927408, 5)


def test_values_are_scored_by_error_and_across_runs():
    task, truth = task_on("HomeVisits-v0", estimand="value"), 5.611033
    answers = [Estimate(truth + 0.3, 0.1), Estimate(truth - 0.1, 0.1), truth + 0.1]
    runs = [TRACK.score(task, answer).figures for answer in answers]
    assert runs[0]["error"] == printed(0.3)
    assert runs[0]["digits"] == pytest.approx(-math.log10(0.3 / (6.137875 - truth)), abs=1e-5)
    assert TRACK.summarise(runs) == printed(
        {"bias": 0.1, "RMSE": (0.11 / 3) ** 0.5, "coverage": 0.5}
    )


@pytest.mark.parametrize(
    ("env", "options"),
    [
        ("HomeVisits-v0", {"estimand": "value"}),
        ("HomeVisits-v0", {}),
        ("HomeVisitsEffects-v0", {"estimand": "parameters"}),
        ("HomeVisitsThreshold-v0", {"estimand": "cutoffs"}),
        ("preference-aggregation", {}),
    ],
)
def test_an_undefined_answer_is_no_number(env, options):
    score = TRACK.score(task_on(env, **options), Estimate.undefined("no overlap"))
    assert math.isnan(score.figures[score.metric])
    assert score.figures["digits"] == 0
    assert TRACK.summarise([score.figures]) == {"undefined": 1.0}


def test_parameters_and_cutoffs():
    task = task_on("HomeVisitsEffects-v0", estimand="parameters")
    by_name = TRACK.score(task, {"effect_2": Estimate(0.9, 0.1), "effect_1": 1.3}).figures
    assert by_name["error"] == TRACK.score(task, np.array([1.3, 0.9])).figures["error"]
    assert by_name["error"] == pytest.approx(0.125**0.5)
    assert TRACK.summarise([by_name])["coverage effect_2"] == 0
    cutoffs = TRACK.score(task_on("HomeVisitsThreshold-v0", estimand="cutoffs"), (-0.6, 0.4))
    assert cutoffs.figures["regret"] == printed(1.922417 - 1.755442, 5)
    assert TRACK.summarise([cutoffs.figures])["bias cutoff_1"] == printed(-1.115583)
    for nonsense in (None, 1.0, [1, 2, 3], {"effect_1": 1}, ["a", "b"]):
        with pytest.raises(ValueError, match="number"):
            TRACK.score(task, nonsense)


def test_rankings_of_policies():
    task = task_on("TargetedPromotions-v0", estimand="ranking", policy="mixture")
    names = list(task.estimand.names)
    assert names == ["depth-0", "depth-1", "depth-2", "uniform", "myopic"]
    swapped = TRACK.score(task, [names[1], names[0], *names[2:]]).figures
    assert swapped["regret"] == printed(3.973606 - 3.894048, 5)
    assert swapped["rank_correlation"] == pytest.approx(0.9)
    assert TRACK.score(task, dict.fromkeys(names, 1.0)).figures["digits"] == pytest.approx(0)
    one_undefined = dict.fromkeys(names, 1.0) | {"myopic": Estimate.undefined("no overlap")}
    assert math.isnan(TRACK.score(task, one_undefined).figures["regret"])


@pytest.mark.parametrize(
    ("env", "options", "cause"),
    [
        ("JobSearch-v0", {"estimand": "value"}, "estimand"),
        ("HomeVisits-v0", {"policy": "old"}, "old-rule"),
        ("HomeVisits-v0", {"reveal": "reward"}, "list"),
        ("HomeVisits-v0", {"hide": ["status"]}, "to hide"),
        ("HomeVisits-v0", {"unanimous_pairs": True}, "does not apply"),
        ("HomeVisits-v0", {"budget": 10**9}, "Too large"),
        ("JobSearch-v0", {"preferences": {"length": 3}}, "segment_length"),
        ("PerishablePricing-v0", {"policy_options": {"exploration": 1}}, "exploration_probability"),
        ("preference-aggregation", {"keywords": {"n_comparisons": 5}}, "budget"),
    ],
)
def test_a_bad_task_is_refused_before_it_runs(env, options, cause):
    with pytest.raises(ValueError, match=cause):
        entry(env, **options)


@pytest.mark.parametrize("entry", load_suite("logged").entries, ids=lambda entry: entry.spec.name)
def test_no_data_earns_no_digits_on_any_task_of_the_suite(entry):
    result = run_job(Job(entry, find_agent("no-data"), 1))
    assert result.status == "ok", result.message
    assert Result.from_json(result.to_json()).metric == result.metric
    if entry.spec.options.get("estimand") in (None, "value", "parameters"):
        is_by_lot = result.metric == "reversed_share"
        assert is_by_lot or result.figures["digits"] == pytest.approx(0, abs=1e-9)
