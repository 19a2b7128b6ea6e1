import itertools

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.special import expit, log_expit

from econ_gym.logs import PreferenceAggregation, collect_preferences
from tests.models.helpers import printed

ID = "JobSearch-v0"


def test_pairs_show_states_actions_and_labels():
    frame = collect_preferences(ID, pairs=30).frame
    assert "reward" not in frame
    assert frame.groupby(["pair", "segment"]).size().tolist() == [15] * 60
    assert (frame.groupby("pair")["preferred"].sum() == 15).all()


@pytest.mark.parametrize("shared_start", [False, True])
def test_segments_share_their_start_if_asked(shared_start):
    starts = collect_preferences(ID, shared_start=shared_start).frame.query("period == 0")
    n_distinct = starts.groupby("pair")[["wage_index", "amenity_index"]].nunique()
    assert (n_distinct == 1).all(axis=None) == shared_start


@pytest.mark.parametrize("precision", [1.0, 0.3])
def test_labels_are_logistic_in_the_discounted_utility(precision):
    frame = collect_preferences(ID, pairs=8000, precision=precision).frame
    wage = np.take([20, 28, 38, 50, 65, 82, 100, 125], frame["wage_index"])
    job = 0.6 * np.log(wage) + 0.4 * frame["amenity_index"]
    flows = 0.95 ** frame["period"] * np.where(frame["employed"], job, 0.6 * np.log(28))
    lead = (flows * (2 * frame["preferred"] - 1)).groupby(frame["pair"]).sum().to_numpy()
    fit = minimize(lambda slope: -log_expit(slope * lead).sum(), [0.5])
    assert fit.x[0] == pytest.approx(precision, rel=0.06)


@pytest.mark.parametrize("name", ["pairs", "segment_length", "precision", "seed"])
def test_bad_arguments(name):
    with pytest.raises(ValueError, match=name):
        collect_preferences(ID, **{name: -1})


def test_the_truth_of_the_aggregation_study():
    study = PreferenceAggregation()
    wins = study.win_probabilities
    assert [wins[0, 1], wins[2, 3], wins[5, 4]] == printed([0.524492, 0.524492, 0.622459])
    others = [wins[i, j] for i, j in itertools.combinations(range(6), 2) if i // 2 != j // 2]
    assert others == printed([0.6] * 12)
    assert (study.majority_ranking, study.unanimous_pairs) == ((0, 1, 2, 3, 5, 4), [(5, 4)])
    rankings = study.representable_rankings
    assert (len(rankings), sum(r.index(5) < r.index(4) for r in rankings)) == (20, 10)


def test_bradley_terry_reverses_the_unanimous_pair():
    study = PreferenceAggregation()
    assert study.bradley_terry_weights == printed([0.268440, 0.005984])
    rewards = study.features @ study.bradley_terry_weights
    assert rewards[5] - rewards[4] == printed(-0.002565)
    assert study.score(np.argsort(-rewards)) == pytest.approx(
        {
            "reversed_share": 1 / 15,
            "rank_correlation": 1 - 6 * 2 / (6 * 35),
            "pareto_violation": 1,
            "majority_violation": 1,
            "worst_group_utility": -2,
        }
    )
    assert study.score([1, 0, 2, 3, 5, 4])["pareto_violation"] == 0
    assert study.score(study.majority_ranking)["majority_violation"] == 0
    with pytest.raises(ValueError, match="once"):
        study.score([0, 1, 2, 3, 4, 4])


@pytest.mark.parametrize(("n_comparisons", "rate"), [(5, 0.57), (100, 0.76), (500, 0.95)])
def test_how_often_bradley_terry_violates_pareto_optimality(n_comparisons, rate):
    study, n_runs = PreferenceAggregation(n_comparisons=n_comparisons), 400
    frames = [study.collect(seed) for seed in range(n_runs)]
    assert list(frames[0]) == ["first", "second", "first_won"]
    wins = np.array([f["first_won"] for f in frames]).reshape(n_runs, 15, -1).mean(axis=2)
    first, second = frames[0][["first", "second"]][::n_comparisons].to_numpy().T
    gaps, weights = study.features[first] - study.features[second], np.zeros((n_runs, 2))
    for _ in range(200):
        weights += 4 * (wins - expit(weights @ gaps.T)) @ np.linalg.pinv(gaps).T
    violates = weights @ (study.features[5] - study.features[4]) < 0
    assert violates.mean() == pytest.approx(rate, abs=0.06)


def test_linear_programmes_agree_with_the_sweep_at_other_parameters():
    study = PreferenceAggregation(perturbation=0.3, tilt=1.7, majority_share=0.8, label_precision=2)

    def extensions(ranking):
        rest = [c for c in range(6) if c not in ranking]
        pairs = [*itertools.pairwise(ranking), *itertools.product(ranking[-1:], rest)]
        gaps = [study.features[j] - study.features[i] for i, j in pairs]
        if pairs and not linprog([0, 0], gaps, [-1] * len(gaps), bounds=(None, None)).success:
            return []
        return [whole for c in rest for whole in extensions((*ranking, c))] if rest else [ranking]

    assert study.representable_rankings == extensions(())
    # Both kinds of voter prefer c' to c, by 0.21 and by 0.3.
    assert study.win_probabilities[5, 4] == pytest.approx(0.8 * expit(0.42) + 0.2 * expit(0.6))
