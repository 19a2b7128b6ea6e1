import itertools

import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from econ_gym.core import ConstantPolicy
from tests.models.helpers import model_of, printed, step

ID = "SequentialPrices-v0"
VARIANTS = [
    {"instance": "bellwether", "objective": "revenue", "n_items": 3},
    {"instance": "two_worlds", "n_buyers": 4, "n_items": 2},
    {"instance": "coin", "n_buyers": 2, "n_items": 5, "objective": "revenue"},
]
UNSEEN = (0, 0, 0)


def test_rewards_and_transitions():
    # The menu is 1, 2, 3, 8, 12, 15, so action 6 x 1 + 3 offers 8 to buyer 1, who values 3 or 12.
    model, start = model_of(ID), (0, 2, *UNSEEN * 4, 0)
    assert step(model, start, (9,), (0.7,)) == ((1, 1, *UNSEEN, 1, 1, 8, *UNSEEN * 2, 0), 12)
    assert step(model, start, (9,), (0.3,)) == ((1, 2, *UNSEEN, 1, 0, 8, *UNSEEN * 2, 0), 0)
    assert step(model_of(ID, objective="revenue"), start, (9,), (0.7,))[1] == 8
    # Buyers 3 and 0 have been visited, so an offer of 3 to buyer 3 goes round to buyer 1.
    state = (2, 2, 1, 0, 15, *UNSEEN * 2, 1, 0, 8, 0)
    assert step(model, state, (20,), (0.3,)) == ((3, 1, 1, 0, 15, 1, 1, 3, *UNSEEN, 1, 0, 8, 0), 3)


def test_the_mask_marks_unvisited_buyers_and_the_last_item_ends_the_episode():
    env = gym.make(ID)
    assert env.reset(seed=0)[0].shape == (14,)
    *_, terminated, _, info = env.step(12)
    assert (terminated, info["action_mask"].tolist()) == (False, [1] * 12 + [0] * 6 + [1] * 6)
    assert env.step(12)[2]
    envs = gym.make_vec(ID, 2)
    envs.reset(seed=0)
    masks = envs.step(np.array([0, 12]))[-1]["action_mask"]
    assert masks[:, ::6].tolist() == [[0, 1, 1, 1], [1, 1, 0, 1]]


@pytest.mark.parametrize(
    ("keywords", "optimum", "random", "constant", "first_best"),
    [
        ({}, 19.375, 15.042589, 18.5, 19.5),
        ({"objective": "revenue"}, 18.5, 7.001465, 13, 19.5),
        ({"instance": "coin", "n_buyers": 2, "n_items": 1}, 2.5, 2.1875, 2.25, 2.5),
        ({"instance": "coin"}, 4.75, 4.265625, 4.125, 4.75),
        ({"instance": "bellwether"}, 21, 14.492201, 20.75, 21),
        ({"instance": "inventory"}, 9.559507, 8.329088, 9.119015, 9.559507),
        ({"instance": "two_worlds"}, 0.6921875, 0.562921, 0.599805, 0.699658),
    ],
)
def test_the_instances(keywords, optimum, random, constant, first_best):
    model = model_of(ID, **keywords)
    report = econ_gym.evaluate(model, econ_gym.best_constant(model))
    assert report.method == "exact"
    assert (report.optimal_value, report.random_value) == printed((optimum, random))
    assert report.value == printed(constant)
    assert econ_gym.oracle(model).first_best_welfare == printed(first_best)


def test_the_best_constant_offers_8_from_buyer_0():
    assert econ_gym.best_constant(ID).action == 3


def test_the_papers_schedule_loses_only_by_its_last_price():
    # Prices of 0.9 and 0.2 sell to the same buyers as 1 and 0.4, and the last visit has a chance of
    # 1/32 in the poor world.
    oracle = econ_gym.oracle(ID, instance="two_worlds")
    prices = [1] * 5 + [0.4] * 4
    record = [entry for price in prices for entry in (1, 0, price)]
    assert oracle.loss([9, 1, *record, *UNSEEN], 9 * 4 + 1) == pytest.approx(0.1 / 2)
    assert oracle.start_value - 0.5 / 16 * 0.1 / 2 == pytest.approx(0.690625)


@pytest.mark.parametrize(
    "keywords",
    [
        {"instance": "two_worlds", "n_buyers": 3, "n_items": 2, "objective": "revenue"},
        {"instance": "two_worlds", "n_buyers": 3, "n_items": 2},
        {"n_items": 1, "objective": "revenue"},
        VARIANTS[2],
    ],
)
def test_the_oracle_agrees_with_a_tree_of_all_histories(keywords):
    model = model_of(ID, **keywords)
    oracle, n, prices = econ_gym.oracle(model), model.horizon, model.prices.tolist()
    profiles = [p for world in model.buyer_values.tolist() for p in itertools.product(*world)]
    histories, expected = [], []

    def value(possible, record):
        """Over equally likely profiles of values, keeping those that fit each answer."""
        items = model.supply - sum(bought for _, bought, _ in record.values())
        if not items or len(record) == n:
            return 0
        q_values = np.zeros((n, len(prices)))
        for buyer, price, bought in itertools.product(set(range(n)) - set(record), prices, (0, 1)):
            if fitting := [p for p in possible if (p[buyer] >= price) == bought]:
                paid = [p[buyer] if model.objective == "welfare" else price for p in fitting]
                later = value(fitting, record | {buyer: (1, bought, price)})
                total = bought * sum(paid) + len(fitting) * later
                q_values[buyer, prices.index(price)] += total / len(possible)
        reached = [next(b % n for b in range(a, a + n) if b % n not in record) for a in range(n)]
        histories.append(
            [len(record), items, *(x for b in range(n) for x in record.get(b, UNSEEN))]
        )
        expected.append(q_values[reached].ravel())
        return q_values.max()

    assert oracle.start_value == pytest.approx(value(profiles, {}))
    assert np.allclose(oracle.q_values(histories), expected, rtol=0, atol=1e-12)
    best = [sum(sorted(profile)[-model.supply :]) for profile in profiles]
    assert oracle.first_best_welfare == pytest.approx(np.mean(best))


def test_a_constant_offer_goes_round_the_buyers():
    # A price of 12 from buyer 2 on: buyers 2 and 3 refuse, and buyers 0 and 1 buy half the time.
    report = econ_gym.evaluate(ID, ConstantPolicy(2 * 6 + 4), n_items=1)
    assert report.value == pytest.approx(15 / 2 + 12 / 4)


def test_hundreds_of_like_buyers_reach_the_first_best():
    oracle = econ_gym.oracle(ID, instance="inventory", n_buyers=300, n_items=150)
    assert oracle.start_value == pytest.approx(oracle.first_best_welfare)


@pytest.mark.parametrize("visit", [(1, 0, 1), (1, 0, 5), (0, 0, 0)])
def test_a_record_that_cannot_arise_is_refused(visit):
    with pytest.raises(econ_gym.OracleError, match="No episode leads"):
        econ_gym.oracle(ID).value([1, 2, *visit, *UNSEEN * 3])


def test_sizes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="n_buyers must be None"):
        gym.make(ID, n_buyers=5)
    with pytest.raises(econ_gym.OracleError, match="Too large"):
        econ_gym.oracle(ID, instance="two_worlds", n_buyers=500, n_items=250)
