import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import econ_gym
from econ_gym.oracles.finite import EnumeratedOracle
from tests.models.helpers import model_of, printed, step

ID = "PostedPrice-v0"
VARIANTS = [
    {
        "wtp_alpha": 0.7,
        "wtp_beta": 1.3,
        "n_prices": 6,
        "batch_size": 3,
        "horizon": 5,
        "discount": 0.9,
    }
]


def test_rewards_and_transitions():
    # With uniform valuations two customers at the price 0.3 buy 0, 1, 2 with chances .09, .42, .49.
    model = model_of(ID, wtp_alpha=1, wtp_beta=1, batch_size=2)
    for draw, sales in ((0.08, 0), (0.1, 1), (0.5, 1), (0.52, 2)):
        assert step(model, (3, 1), (2,), (draw,)) == ((4, sales), pytest.approx(0.3 * sales))
    assert step(model, (3, 1), (9,), (0.999999,)) == ((4, 0), 0)


@pytest.mark.parametrize(
    ("shapes", "price", "means", "unrestricted"),
    [
        ((2, 9), 0.2, (0.75161928, 0.73609893, 0.21858896), (0.148725, 0.816498)),
        ((2, 2), 0.4, (2.592, 2.5, 1.4916), (0.421535, 2.599738)),
        ((9, 2), 0.7, (5.95484158, 5.72185559, 3.39844684), (0.678455, 5.979921)),
    ],
)
def test_values(shapes, price, means, unrestricted):
    model = model_of(ID, wtp_alpha=shapes[0], wtp_beta=shapes[1])
    oracle, random = econ_gym.oracle(model), econ_gym.evaluate(model, "random").value / 250
    assert oracle.best_price == price == (econ_gym.best_constant(model).action + 1) / 10
    assert (oracle.start_value / 250, np.sort(oracle.mean_rewards)[-2], random) == printed(means, 8)
    assert (oracle.unrestricted_price, oracle.unrestricted_mean_reward) == printed(unrestricted)


def test_sales_have_the_law_of_counting_valuations():
    n, envs = 20_000, gym.make_vec(ID, 20_000, **VARIANTS[0])
    envs.reset(seed=0)
    sales = envs.step(np.full(n, 1))[0][:, 1].astype(int)
    counted = (np.random.default_rng(0).beta(0.7, 1.3, (n, 3)) >= 2 / 6).sum(axis=1)
    assert stats.chi2_contingency([np.bincount(sales), np.bincount(counted)]).pvalue > 0.01


def test_listing_every_outcome_gives_the_same_value():
    model = model_of(ID, **VARIANTS[0])
    assert econ_gym.oracle(model).start_value == pytest.approx(EnumeratedOracle(model).start_value)
