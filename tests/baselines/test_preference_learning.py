from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import econ_gym
from econ_baselines.logged.preferences import (
    bradley_terry,
    bradley_terry_votes,
    direct_preference_optimisation,
    leximax_copeland,
    neural_bradley_terry,
)
from econ_gym.logs import FrameError, PreferenceAggregation, UndefinedError
from tests.baselines.estimates import assert_calibrated, is_near, values, with_value

STUDY = PreferenceAggregation(n_comparisons=20)
MAJORITY = [0, 1, 2, 3, 5, 4]
LINEAR = partial(bradley_terry, features=["pay", "amenity"], discount=0.95)
NEURAL = partial(neural_bradley_terry, features=["pay", "amenity"], discount=0.95)
DPO = partial(direct_preference_optimisation, states=["employed", "amenity_index"], discount=0.95)


@cache
def careers(pairs, shared_start=False):
    """Utility is 0.6 x pay + 0.4 x amenity."""
    options = {"segment_length": 5, "shared_start": shared_start}
    frame = econ_gym.collect_preferences("JobSearch-v0", pairs=pairs, **options).frame
    wage = np.array([20, 28, 38, 50, 65, 82, 100, 125])[frame["wage_index"]]
    pay = np.log(np.where(frame["employed"], wage, 28))
    return frame.assign(pay=pay, amenity=frame["employed"] * frame["amenity_index"])


def ballots(wins):
    """From {(winner, loser): votes}."""
    pairs = np.repeat(list(wins), list(wins.values()), axis=0)
    return pd.DataFrame(pairs, columns=["first", "second"]).assign(first_won=True)


def test_a_linear_reward_converges_and_its_intervals_cover():
    frame = careers(30_000)
    whole, fits = LINEAR(frame), [LINEAR(part) for _, part in frame.groupby(frame["pair"] // 300)]
    for name, truth in {"pay": 0.6, "amenity": 0.4}.items():
        assert is_near(whole[name], truth, 0.04)
        assert_calibrated([fit[name] for fit in fits], truth)


def test_an_offset_enters_with_a_weight_of_one():
    frame = careers(3000).assign(comfort=lambda f: 0.4 * f["amenity"])
    assert is_near(LINEAR(frame, features="pay", offset="comfort")["pay"], 0.6, 0.11)


def test_single_choices_give_the_log_odds():
    frame = pd.DataFrame(
        {"question": list("aabbccdd"), "cheap": [1, 0] * 4, "chosen": [1, 0] * 3 + [0, 1]}
    )
    names = {"episode": None, "pair": "question", "preferred": "chosen"}
    found = bradley_terry(frame, features="cheap", discount=1, **names)
    assert found["cheap"].value == pytest.approx(np.log(3), abs=1e-5)
    assert found["cheap"].stderr == pytest.approx((1 / 3 + 1) ** 0.5, abs=1e-5)
    assert found.log_likelihood == pytest.approx(3 * np.log(0.75) + np.log(0.25))


def test_a_network_learns_the_reward_up_to_its_level():
    frame = careers(3000)
    utility = 0.6 * frame["pay"] + 0.4 * frame["amenity"]
    fitted = NEURAL(frame, steps=500)(frame[["pay", "amenity"]])
    assert np.sqrt(np.mean((fitted - utility + utility.mean()) ** 2)) < 0.1 * utility.std()


@pytest.mark.parametrize("reference", [(1 / 3, 1 / 3, 1 / 3), (0.5, 0.3, 0.2)])
def test_dpo_tilts_the_reference_by_the_reward(reference):
    rng, n, rewards = np.random.default_rng(0), 20_000, np.array([[0, 0.5, -0.4], [0.6, 0, 0.2]])
    state, action = rng.integers(2, size=(n, 1)), rng.choice(3, (n, 2), p=reference)
    first_won = rng.random(n) < expit(rewards[state, action] @ [1, -1])
    columns = {"pair": np.arange(2 * n) // 2, "state": state.repeat(2), "action": action.ravel()}
    columns["preferred"] = np.column_stack([first_won, ~first_won]).ravel()
    frame = pd.DataFrame(columns).assign(chance=np.take(reference, action.ravel()))
    options = {"propensity": "chance"} if len(set(reference)) > 1 else {}
    policy = DPO(frame, states="state", episode=None, kl_weight=0.5, **options)
    tilted = softmax(np.log(reference) + rewards / 0.5, axis=1)
    assert np.exp(policy.scores([0, 1, 7])) == pytest.approx(
        np.vstack([tilted, [1 / 3] * 3]), abs=0.03
    )


def test_one_reward_for_all_voters_reverses_a_unanimous_pair():
    votes = PreferenceAggregation(n_comparisons=30_000).collect()
    found = bradley_terry_votes(votes, STUDY.features)
    assert is_near(found[0], 0.268440, 0.02)
    assert is_near(found[1], 0.005984, 0.03)
    assert np.argsort(-STUDY.features @ values(found)).tolist() == [0, 1, 2, 3, 4, 5]
    assert leximax_copeland(votes, STUDY.features) == MAJORITY


def test_intervals_cover_the_limit_although_voters_differ():
    study = PreferenceAggregation(n_comparisons=100)
    fits = [bradley_terry_votes(study.collect(seed), study.features) for seed in range(200)]
    for name, limit in enumerate([0.268440, 0.005984]):
        assert_calibrated([fit[name] for fit in fits], limit)


def test_copeland_keeps_unanimous_pairs_and_gives_only_linear_rankings():
    study = PreferenceAggregation(n_comparisons=3)
    violations = []
    for seed in range(15):
        rank = partial(leximax_copeland, study.collect(seed), study.features)
        free, bound = rank(), rank(unanimous_pairs=[(5, 4)])
        assert {tuple(free), tuple(bound)} <= set(study.representable_rankings)
        assert bound.index(5) < bound.index(4)
        violations.append(free.index(4) < free.index(5))
    assert any(violations)


def test_copeland_by_hand():
    # Each has one majority, so the widest margin decides: 0.9 for 1, 0.8 for 2 and 0.6 for 0.
    cycle = ballots({(0, 1): 6, (1, 0): 4, (1, 2): 9, (2, 1): 1, (2, 0): 8, (0, 2): 2})
    assert leximax_copeland(cycle, np.eye(3)) == [1, 2, 0]
    # On a line no linear reward puts the middle first.
    assert leximax_copeland(cycle, [[0], [1], [2]]) == [2, 1, 0]


def test_what_the_comparisons_cannot_say_is_undefined():
    frame = careers(50)
    for data, reason in [
        (frame.assign(pay=frame["period"]), "flat"),
        (frame.assign(pay=frame["preferred"]), "no maximum|flat"),
    ]:
        found = LINEAR(data)
        assert not any(estimate.is_defined for estimate in found.values())
        with pytest.raises(UndefinedError, match=reason):
            values(found)
    unanimous = ballots({(0, 1): 5})
    assert not bradley_terry_votes(unanimous, [[1], [0]])[0].is_defined
    with pytest.raises(UndefinedError, match="Candidate 2 is in no comparison"):
        leximax_copeland(unanimous, np.eye(3))


def test_the_order_of_steps_does_not_matter():
    frame = careers(50, shared_start=True)
    other, rows = frame.sample(frac=1, random_state=0), [[0, 1], [1, 4]]
    assert values(LINEAR(other)).tolist() == values(LINEAR(frame)).tolist()
    assert (NEURAL(other, steps=3)(rows) == NEURAL(frame, steps=3)(rows)).all()
    assert (DPO(other).scores(rows) == DPO(frame).scores(rows)).all()


@pytest.mark.parametrize("method", [bradley_terry_votes, leximax_copeland])
def test_the_order_of_votes_and_of_numbered_candidates_does_not_matter(method):
    votes, features = STUDY.collect(), pd.DataFrame(STUDY.features)
    other = votes.sample(frac=1, random_state=0).rename(columns={"first_won": "won"})
    assert method(other, features[::-1], first_won="won") == method(votes, STUDY.features)


@pytest.mark.parametrize("method", [LINEAR, NEURAL, DPO])
def test_bad_segments_are_refused_by_column_and_row(method):
    frame = careers(50, shared_start=True)
    broken = [
        (frame.drop(columns="pair"), "no column 'pair'"),
        (frame.drop(columns="preferred"), "no column 'preferred'"),
        (frame.drop(index=6), "'period', row 7: .* gap"),
        (with_value(frame, "pair", 6, None), "'pair', row 6: the value is missing"),
        (with_value(frame, "pair", 6, 3), "'pair', row 6: .* changes within a segment"),
        (with_value(frame, "preferred", 6, 2), "'preferred', row 6: .* neither true nor false"),
        (frame.query("episode != 3"), "'pair', row 10: a pair must have two segments"),
        (frame.assign(preferred=True), "'preferred', row 0: a pair must have one winner"),
    ]
    if method is DPO:
        broken += [
            (with_value(frame, "action", 6, -1), "'action', row 6: -1 is an unknown action"),
            (with_value(frame, "employed", 5, 1), "'employed', row 5: .* start from one state"),
            (with_value(frame, "propensity", 6, 0), "'propensity', row 6"),
        ]
        method = partial(DPO, propensity="propensity")
    for data, message in broken:
        with pytest.raises(FrameError, match=message):
            method(data)


@pytest.mark.parametrize("method", [bradley_terry_votes, leximax_copeland])
def test_bad_votes_are_refused_by_column_and_row(method):
    votes = STUDY.collect()
    for data, message in [
        (votes.drop(columns="second"), "no column 'second'"),
        (with_value(votes, "first", 6, 6), "'first', row 6: candidates are whole numbers"),
        (with_value(votes, "second", 6, 0), "'second', row 6: .* with itself"),
        (with_value(votes, "first_won", 6, 0.5), "'first_won', row 6"),
    ]:
        with pytest.raises(FrameError, match=message):
            method(data, STUDY.features)
    with pytest.raises(ValueError, match="features must be finite"):
        method(votes, STUDY.features * np.nan)


def test_bad_settings_are_refused():
    rank = partial(leximax_copeland, STUDY.collect())
    for call, message in [
        (partial(rank, STUDY.features, unanimous_pairs=[(0, 6)]), "two of 0 to 5"),
        (partial(rank, STUDY.features, unanimous_pairs=[(0, 1), (1, 0)]), "No linear reward"),
        (partial(rank, np.ones((6, 2))), "the same features"),
        (partial(rank, np.eye(101)), "2 to 100 candidates"),
        (partial(LINEAR, careers(50), features=[]), "at least one column"),
        (partial(LINEAR, careers(50), discount=2), "discount"),
        (partial(DPO, careers(50), kl_weight=0), "kl_weight"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
