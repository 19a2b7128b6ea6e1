import math

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import econ_gym
from econ_gym.core import ConstantPolicy
from tests.models.helpers import model_of, printed, step

ID = "DurableGoods-v0"
VARIANTS = [
    {"horizon": 4, "discount": 0.6, "buyer_discount": 0.85},
    {"horizon": 3, "discount": 1, "buyer_discount": 0.2},
]
DISCOUNTS = [0.5, 0.75, 0.9, 0.95, 0.99]
#: Rawat (2026): the value, the first price and the last price, by horizon and discount.
COASE_TABLE = {
    2: [
        (0.2250, 0.4500, 0.3000),
        (0.2232, 0.4464, 0.3571),
        (0.2327, 0.4654, 0.4231),
        (0.2397, 0.4793, 0.4565),
        (0.2476, 0.4952, 0.4903),
    ],
    5: [
        (0.2084, 0.4168, 0.0613),
        (0.1839, 0.3678, 0.1180),
        (0.1926, 0.3852, 0.2428),
        (0.2121, 0.4243, 0.3405),
        (0.2405, 0.4811, 0.4618),
    ],
    10: [
        (0.2071, 0.4142, 0.0042),
        (0.1690, 0.3379, 0.0162),
        (0.1538, 0.3076, 0.0823),
        (0.1761, 0.3523, 0.1948),
        (0.2293, 0.4585, 0.4163),
    ],
    20: [
        (0.2071, 0.4142, 0.0000),
        (0.1667, 0.3334, 0.0003),
        (0.1269, 0.2538, 0.0066),
        (0.1314, 0.2628, 0.0494),
        (0.2084, 0.4168, 0.3333),
    ],
    50: [
        (0.2071, 0.4142, 0.0000),
        (0.1667, 0.3333, 0.0000),
        (0.1202, 0.2404, 0.0000),
        (0.0948, 0.1896, 0.0002),
        (0.1576, 0.3152, 0.1494),
    ],
    100: [
        (0.2071, 0.4142, 0.0000),
        (0.1667, 0.3333, 0.0000),
        (0.1201, 0.2403, 0.0000),
        (0.0914, 0.1828, 0.0000),
        (0.1028, 0.2056, 0.0227),
    ],
    200: [
        (0.2071, 0.4142, 0.0000),
        (0.1667, 0.3333, 0.0000),
        (0.1201, 0.2403, 0.0000),
        (0.0914, 0.1827, 0.0000),
        (0.0576, 0.1151, 0.0000),
    ],
}


def test_rewards_and_transitions():
    # A buyer who expects half their valuation tomorrow pays up to 1 - 0.5 x 0.5 of it today.
    model = model_of(ID, horizon=2, discount=0.5)
    assert step(model, (0, 1.0), (0.45,)) == ((1, pytest.approx(0.6)), pytest.approx(0.45 * 0.4))
    assert step(model, (0, 1.0), (0.8,)) == ((1, 1), 0)
    assert step(model, (1, 0.6), (0.2,)) == ((2, 0.2), pytest.approx(0.2 * 0.4))


@pytest.mark.parametrize("horizon", COASE_TABLE)
def test_the_published_table(horizon):
    for discount, row in zip(DISCOUNTS, COASE_TABLE[horizon], strict=True):
        oracle = econ_gym.oracle(ID, horizon=horizon, discount=discount)
        assert (oracle.start_value, oracle.prices[0], oracle.prices[-1]) == printed(row, 4)
        assert oracle.commitment_value == 0.25


@pytest.mark.parametrize(
    ("keywords", "value"),
    [
        ({}, 0.15380761),
        ({"horizon": 1}, 0.25),
        ({"horizon": 2, "discount": 0.5}, 0.225),
        ({"horizon": 200, "discount": 0.95}, 0.09137201),
        ({"horizon": 200, "discount": 0.99}, 0.05755399),
        ({"buyer_discount": 0}, 0.37961197),
    ],
)
def test_the_optimum(keywords, value):
    assert econ_gym.oracle(ID, **keywords).start_value == printed(value, 8)


def test_the_equilibrium_prices():
    assert econ_gym.oracle(ID).prices[[0, -1]] == printed([0.30761523, 0.08227248], 8)
    assert econ_gym.oracle(ID, horizon=200, discount=0.99).prices[0] == printed(0.11510798, 8)
    root = math.sqrt(1 - 0.99)
    first_price = econ_gym.oracle(ID, horizon=2000, discount=0.99).prices[0]
    assert first_price == pytest.approx(root / (1 + root))


def test_other_policies():
    report = econ_gym.evaluate(ID, "monopoly-price")
    assert (report.value, report.random_value) == printed((0.09968046, 0.07976721), 8)
    best = econ_gym.best_constant(ID)
    assert best.action == pytest.approx([0.2794], abs=2e-4)
    report = econ_gym.evaluate(ID, ConstantPolicy([0.2794]))
    assert (report.value, report.method) == (printed(0.13970022, 8), "exact")


@pytest.mark.parametrize("keywords", VARIANTS)
def test_neither_seller_nor_buyers_gain_by_deviating(keywords):
    model = model_of(ID, **keywords)
    oracle, grid = econ_gym.oracle(model), np.linspace(0, 1, 601)
    values = np.zeros(grid.size)
    for period in reversed(range(model.horizon)):
        (_, cutoff), revenue = model.step((period, grid[:, None]), (grid,), (), np)
        values = (revenue + model.discount * np.interp(cutoff, grid, values)).max(axis=1)
    assert oracle.start_value == pytest.approx(values[-1], abs=1e-5)

    buyers = grid[grid > oracle.cutoffs[-1]][:, None] - 1e-7
    surplus = keywords["buyer_discount"] ** np.arange(model.horizon) * (buyers - oracle.prices)
    assert np.array_equal(surplus.argmax(axis=1), (buyers < oracle.cutoffs).sum(axis=1))


@pytest.mark.parametrize("keywords", VARIANTS)
def test_random_prices_are_worth_the_integral_of_a_polynomial(keywords):
    model = model_of(ID, **keywords)
    waiting, revenue = 1, 0
    for share in model.reservation_shares:
        chance = Polynomial([0, share])
        revenue, waiting = (
            revenue + waiting * chance**2 / 2,
            waiting * (1 - chance) * model.discount,
        )
    assert econ_gym.evaluate(model, "random").value == pytest.approx(revenue.integ()(1), abs=1e-14)


def test_the_commitment_value_declines_for_impatient_buyers():
    with pytest.raises(econ_gym.OracleError, match="buyer_discount"):
        _ = econ_gym.oracle(ID, buyer_discount=0).commitment_value
