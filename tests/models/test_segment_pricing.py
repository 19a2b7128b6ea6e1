import numpy as np
import pytest

import econ_gym
from econ_gym.oracles.finite import EnumeratedOracle
from tests.models.helpers import model_of, printed, step

ID = "SegmentPricing-v0"
VARIANTS = [
    {"n_prices": 7, "n_segments": 3, "taste_spread": 0.3, "horizon": 6, "discount": 0.8},
]


def test_rewards_and_transitions():
    model = model_of(ID)
    # The second segment's midpoint is 0.672151.
    assert step(model, (4, 9, 0), (69,), (1, 0.03)) == ((5, 1, 1), 0.7)
    assert step(model, (4, 9, 1), (69,), (1, 0.02)) == ((5, 1, 0), 0.0)


def test_values():
    oracle = econ_gym.oracle(ID)
    assert oracle.model.midpoints[:3] == printed([0.539051, 0.672151, 0.582211])
    assert (oracle.best_price, oracle.best_mean_reward) == (0.43, printed(0.24632201, 8))
    assert oracle.start_value == pytest.approx(200_000 * 0.24632201, abs=1e-3)
    assert econ_gym.best_constant(ID).action == 42
    assert econ_gym.evaluate(ID, "random").value / 200_000 == printed(0.15205568, 8)
    other = econ_gym.oracle(ID, instance_seed=42)
    assert (other.best_price, other.best_mean_reward) == (0.45, printed(0.24763413, 8))


def test_uniform_play_over_the_ten_published_instances():
    reports = [econ_gym.evaluate(ID, "random", horizon=10_000, instance_seed=i) for i in range(10)]
    assert np.mean([report.regret for report in reports]) == printed(1007.95, 2)


def test_demand_is_the_mean_over_segments():
    oracle = econ_gym.oracle(ID, n_prices=37, n_segments=211, taste_spread=0.03, instance_seed=5)
    shares = (oracle.model.midpoints[:, None] + 0.03 - np.arange(1, 38) / 37) / 0.06
    assert oracle.demand == pytest.approx(shares.clip(0, 1).mean(axis=0), abs=1e-12)


def test_listing_every_outcome_gives_the_same_value():
    model = model_of(ID, **VARIANTS[0])
    assert econ_gym.oracle(model).start_value == pytest.approx(EnumeratedOracle(model).start_value)
