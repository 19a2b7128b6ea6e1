from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.dummy import DummyClassifier

import econ_gym
from econ_baselines.logged.evaluation import OverlapWarning
from econ_baselines.logged.regimes import (
    LeastSquares,
    backward_aipw,
    baseline_regression,
    count_regression,
    deep_q_learning,
    dynamic_dml,
    g_computation,
    marginal_structural_model,
    neural_q_learning,
    q_learning,
)
from econ_gym.logs import FrameError, UndefinedError
from tests.baselines.estimates import assert_calibrated, is_near, stderrs, values, with_value

ACTIONS = ["action_1", "action_2"]
STATUS = {"states": ["status_1", "status_2"], "actions": ACTIONS}
SCORES = {
    "states": [["score_1", "auxiliary_1"], ["score_2", "auxiliary_2"]],
    "actions": ACTIONS,
    "scores": ["score_1", "score_2"],
}
LEARNERS = [
    g_computation,
    partial(q_learning, replays=2),
    partial(neural_q_learning, steps=3),
    partial(deep_q_learning, steps=3),
]
ESTIMATORS = [
    baseline_regression,
    marginal_structural_model,
    partial(dynamic_dml, n_folds=2),
    partial(backward_aipw, scores=STATUS["states"]),
]
#: By status and action. A second visit pays 1.5 up to status 2, and costs 0.3.
SECOND_Q = np.array([[1, 2.2], [2, 3.2], [3, 2.7], [4, 3.7], [5, 4.7]])
FIRST_Q = np.array([[2.2, 2.8], [2.9, 3.08], [3.18, 3.18], [4, 4], [4.85, 4.85]])


@cache
def families(n, env="HomeVisitsTwoStage-v0", **keywords):
    return econ_gym.collect(env, episodes=n, **keywords).frame


def measures(frame, prefix="features"):
    states = [list(frame.filter(like=f"{prefix}_{stage}_")) for stage in (1, 2)]
    return {"states": states, "actions": ACTIONS}


def parts(frame, size):
    return [frame[start : start + size] for start in range(0, len(frame), size)]


@pytest.mark.parametrize(
    ("learner", "n", "within"),
    [
        (g_computation, 100_000, 0.025),
        (partial(q_learning, replays=15, step_size=0.01), 10_000, 0.15),
        (partial(neural_q_learning, steps=400), 10_000, 0.15),
        (partial(deep_q_learning, steps=1000), 10_000, 0.15),
    ],
)
def test_learners_find_the_optimal_q(learner, n, within):
    regime = learner(families(n), **STATUS, markov=True)
    statuses = pd.DataFrame({"status_1": range(1, 6), "status_2": range(1, 6)})
    assert regime.q_values(statuses, 0) == pytest.approx(FIRST_Q, abs=within)
    assert regime.q_values(statuses, 1) == pytest.approx(SECOND_Q, abs=within)
    assert regime.recommend(statuses, 1).tolist() == [1, 1, 0, 0, 0]
    assert float(regime.value) == pytest.approx(3.582, abs=within / 2)


def test_the_interval_for_the_best_regimes_value_covers():
    fits = [g_computation(part, **STATUS, markov=True) for part in parts(families(200_000), 2000)]
    assert_calibrated([regime.value for regime in fits], 3.582)


def test_a_stage_reads_the_whole_history_unless_it_is_markov():
    # The second action pays if it repeats the first, which no state shows.
    first, second = np.random.default_rng(0).integers(2, size=(2, 400))
    frame = pd.DataFrame({"action_1": first, "action_2": second, "outcome": first == second})
    frame = frame.assign(status_1=0, status_2=0)
    regime = g_computation(frame, **STATUS)
    assert regime.recommend(frame, 1).tolist() == first.tolist()
    assert float(regime.value) == 1
    assert float(g_computation(frame, **STATUS, markov=True).value) < 0.6


def test_a_network_finds_the_threshold_of_a_second_visit():
    frame = families(10_000, variant="continuous", outcome_weights=(1, 0.5, -0.3))
    regime = neural_q_learning(frame, **measures(frame, "status"), markov=True, steps=400)
    assert (regime.recommend(frame, 1) == (frame["status_2_0"] < 0.346574)).mean() > 0.94
    assert regime.recommend(frame, 0).mean() > 0.9


def test_in_raw_records_visits_seem_to_do_harm():
    assert is_near(count_regression(families(200_000), actions=ACTIONS), -0.288190, 0.012)


def test_leaving_out_the_second_state_biases_both_effects():
    frame = families(40_000, "HomeVisitsEffects-v0")
    found = baseline_regression(frame, **measures(frame))
    assert is_near(found["action_1"], 1 - 0.189138, 0.045)
    assert is_near(found["action_2"], 0.5 + 0.930827, 0.045)


def test_dynamic_dml_has_the_asymptotic_variance():
    frame = families(40_000, "HomeVisitsEffects-v0")
    found = dynamic_dml(frame, **measures(frame), n_folds=2)
    assert is_near(found["action_1"], 1, 0.05)
    assert is_near(found["action_2"], 0.5, 0.02)
    assert 10 * found.covariance.loc["action_2", "action_2"] == pytest.approx(0.000341, rel=0.05)


def test_clipping_the_weights_buys_precision_with_a_bias():
    frame = families(40_000, "HomeVisitsEffects-v0")
    whole, clipped = (
        marginal_structural_model(frame, **measures(frame), clip=clip) for clip in (0, 0.005)
    )
    assert is_near(whole["action_2"], 0.5, 0.15)
    assert is_near(clipped["action_2"], 0.5 + 0.077, 3 * whole["action_2"].stderr)
    assert not clipped["action_2"].covers(0.5)


@pytest.mark.parametrize(
    "estimator",
    [marginal_structural_model, partial(dynamic_dml, outcome_model=LeastSquares(1), n_folds=2)],
)
def test_effects_converge_and_intervals_cover(estimator):
    keywords = {"n_features": 2, "n_active": 2, "selection_strength": 0.7}
    frame = families(120_000, "HomeVisitsEffects-v0", treatment_effects=(-0.4, 0.8), **keywords)
    whole, *fits = (estimator(part, **measures(frame)) for part in [frame, *parts(frame, 1000)])
    for name, truth in {"action_1": -0.4, "action_2": 0.8}.items():
        assert is_near(whole[name], truth, 0.03)
        assert_calibrated([fit[name] for fit in fits], truth)


@pytest.mark.parametrize("estimator", [marginal_structural_model, partial(dynamic_dml, n_folds=2)])
def test_an_effect_includes_what_passes_through_later_states(estimator):
    rng, columns, state = np.random.default_rng(0), {}, 0
    for stage in range(3):
        columns[f"x{stage}"] = state = 0.5 * state + rng.normal(size=20_000)
        columns[f"a{stage}"] = treated = rng.random(20_000) < expit(0.6 * state)
        state = state + treated
    frame = pd.DataFrame(columns).assign(gain=state + rng.normal(size=20_000))
    found = estimator(frame, states=["x0", "x1", "x2"], actions=["a0", "a1", "a2"], outcome="gain")
    assert (np.abs(values(found) - [0.25, 0.5, 1]) < 3 * stderrs(found)).all()
    assert stderrs(found).max() < 0.03


def regrets(size, n_cohorts, **settings):
    """Cutoffs converge at the cube root, and one cohort's regret is too noisy to judge by."""
    oracle = econ_gym.oracle("HomeVisitsThreshold-v0")
    cohorts = parts(families(200_000, "HomeVisitsThreshold-v0"), size)[:n_cohorts]
    cutoffs = [values(backward_aipw(cohort, **SCORES, **settings)) for cohort in cohorts]
    return np.array([1.922417 - oracle.cutoff_value(pair) for pair in cutoffs])


@pytest.mark.parametrize(
    ("method", "ratio", "its_stderr"),
    [("doubly-robust", 0.9966, 0.0006), ("plug-in", 0.9996, 0.0001), ("weighting", 0.9911, 0.002)],
)
def test_cutoffs_have_the_surveys_regret_and_converge(method, ratio, its_stderr):
    few, many = regrets(4000, 16, method=method), regrets(40_000, 5, method=method)
    ratios = 1 - few / 1.922417
    assert ratios.mean() == pytest.approx(ratio, abs=3 * np.hypot(its_stderr, ratios.std() / 4))
    assert many.mean() < few.mean() / 2


def test_either_model_is_enough_for_the_cutoffs():
    constant, coin = {"outcome_model": LeastSquares(0)}, {"treatment_model": DummyClassifier()}
    assert regrets(20_000, 4, **constant).mean() < 0.01
    assert regrets(20_000, 4, **coin).mean() < 0.01
    assert regrets(20_000, 4, **coin, method="weighting").mean() > 0.05
    frame = families(2000, "HomeVisitsThreshold-v0")
    found = backward_aipw(frame, **SCORES, **constant, method="plug-in")
    assert "best to treat everyone" in found["action_2"].reason


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimate_with_nothing_to_compare_is_undefined(estimator):
    frame = families(300)
    found = estimator(frame.assign(action_2=1), **STATUS)
    assert [estimate.reason for estimate in found.values()] == ["everyone has action_2 = 1"] * 2
    by_rule = frame.assign(action_2=frame["status_2"] <= 2)
    if estimator is not baseline_regression:
        assert all("no overlap" in e.reason for e in estimator(by_rule, **STATUS).values())
    assert not any(e.is_defined for e in estimator(frame.head(3), **STATUS).values())


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_regime_with_nothing_to_compare_is_undefined(learner):
    with pytest.raises(UndefinedError, match="everyone has action_1 = 0"):
        learner(families(300).assign(action_1=0), **STATUS)


def test_a_table_has_no_q_for_what_the_log_lacks():
    frame = families(300).query("status_1 > 1 or action_1 == 1")
    regime, asked = g_computation(frame, **STATUS), pd.DataFrame({"status_1": [1, 9]})
    assert np.isnan(regime.q_values(asked, 0)).tolist() == [[True, False], [True, True]]
    assert regime.recommend(asked, 0).tolist() == [1, 0]
    assert not count_regression(frame.assign(action_1=0, action_2=1), actions=ACTIONS).is_defined


@pytest.mark.parametrize("estimator", ESTIMATORS[1:3])
def test_thin_overlap_warns(estimator):
    frame = families(2000, "HomeVisitsEffects-v0", n_features=2, n_active=2, selection_strength=5)
    with pytest.warns(OverlapWarning, match="chance below 0.01"):
        estimator(frame, **measures(frame))


@pytest.mark.parametrize("method", LEARNERS + ESTIMATORS)
def test_the_order_of_rows_does_not_matter(method):
    frame = families(300)
    found, again = (
        method(data, **STATUS) for data in (frame, frame.sample(frac=1, random_state=0))
    )
    if method in LEARNERS:
        found, again = ({"value": regime.value} for regime in (found, again))
    assert any(estimate.is_defined for estimate in found.values())
    assert found == again


@pytest.mark.parametrize("method", LEARNERS + ESTIMATORS)
def test_a_bad_frame_is_refused_by_column_and_row(method):
    frame, unknown = families(300), 2 if method in ESTIMATORS else -1
    for data, message in [
        (frame.drop(columns="status_2"), "no column 'status_2'"),
        (with_value(frame, "outcome", 6, None), "'outcome', row 6: the value is missing"),
        (with_value(frame, "status_1", 6, "low"), "'status_1', row 6"),
        (with_value(frame, "action_2", 6, unknown), "'action_2', row 6: .* unknown action"),
        (with_value(frame, "action_1", 6, 10**9), "'action_1', row 6"),
    ]:
        with pytest.raises(FrameError, match=message):
            method(data, **STATUS)


def test_bad_settings_are_refused():
    frame = families(300)
    for method, settings, message in [
        (g_computation, {"states": ["status_1"]}, "one entry for each stage"),
        (g_computation, {"states": ["status_1", "outcome"]}, "two roles"),
        (q_learning, {"step_size": 0}, "step_size"),
        (q_learning, {"replays": 0}, "replays"),
        (dynamic_dml, {"n_folds": 1}, "n_folds"),
        (marginal_structural_model, {"clip": 0.5}, "clip"),
        (backward_aipw, {"scores": ["status_2", "status_2"]}, "each stage's history"),
        (ESTIMATORS[-1], {"method": "aipw"}, "method must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            method(frame, **STATUS | settings)
    with pytest.raises(FrameError, match=r"'status_2', row 6: .* whole numbers"):
        q_learning(with_value(frame, "status_2", 6, 0.5), **STATUS)
    with pytest.raises(ValueError, match="stage must be"):
        g_computation(frame, **STATUS).recommend(frame, 2)
