import math

import numpy as np
import pytest
from scipy import optimize, stats

import econ_gym
from tests.models.helpers import model_of, printed, step

ID = "OptimalTax-v0"
UNUSUAL = {
    "bracket_starts": (0, 2, 9),
    "elasticity": 0.8,
    "pareto_tail": 2.5,
    "log_skill_mean": 1.2,
    "log_skill_std": 0.9,
    "inequality_aversion": 0.6,
    "n_types": 300,
}
VARIANTS = [UNUSUAL, {"bracket_starts": (0,)}]
US_RATES = [0.10, 0.12, 0.22, 0.24, 0.32, 0.35, 0.37]


def worker_by_worker(model, rates, shift, n_types):
    """Every worker compares the best income of every bracket."""
    e, a, rho = model.elasticity, model.pareto_tail, model.inequality_aversion
    mean, std = model.log_skill_mean, model.log_skill_std
    width = (14 * std + 20 / (a - 1)) / n_types
    log_skill = mean - 7 * std + width * (np.arange(n_types) + shift)
    mass = width * stats.exponnorm.pdf(log_skill, 1 / (a * std), mean, std)
    skill, starts = np.exp(log_skill)[:, None], np.array(model.bracket_starts)
    ends = np.append(starts[1:], np.inf)
    income = np.clip(skill * (1 - rates) ** e, starts, ends)
    tax = (income[..., None].clip(starts, ends) - starts) @ rates
    utility = income - tax - skill * (income / skill) ** (1 + 1 / e) / (1 + 1 / e)
    best = np.arange(n_types), utility.argmax(axis=1)
    weight = skill[:, 0] ** -rho / (math.exp(-rho * mean + (rho * std) ** 2 / 2) * a / (a + rho))
    return mass @ (weight * utility[best] + tax[best])


def test_the_reward_of_one_worker():
    model = model_of(ID, bracket_starts=(0, 10), inequality_aversion=0, n_types=1)
    # He stands at the mean of the normal, and would earn 20.09 untaxed.
    skill, mass = math.exp(3), 48.4 * 1.5 * math.exp(0.9**2 / 2) * stats.norm.cdf(-0.9)
    for top_rate, income in ((0.5, skill * 0.5**0.25), (0.99, 10)):
        state, reward = step(model, (0,), (0.2, top_rate), (4.2 / 48.4,))
        assert state == (1,)
        assert reward == pytest.approx(mass * (income - skill * (income / skill) ** 5 / 5))


@pytest.mark.parametrize(
    "keywords", [{}, *VARIANTS, {"n_types": 9}, {"elasticity": 0.05, "pareto_tail": 1.2}]
)
def test_the_reward_is_the_sum_over_workers(keywords):
    model, rng = model_of(ID, **keywords), np.random.default_rng(0)
    schedules = rng.uniform(-0.15, 1.1, (24, len(model.bracket_starts))).clip(0, 1)
    shifts = rng.random(24)
    pairs = zip(schedules, shifts, strict=True)
    expected = [worker_by_worker(model, *pair, model.n_types) for pair in pairs]
    _, rewards = model.step((0,), tuple(schedules.T), (shifts,), np)
    assert rewards == pytest.approx(expected, rel=1e-10, abs=1e-10)


def test_the_optimum_obeys_saezs_formula():
    oracle = econ_gym.oracle(ID)
    rates = printed([0.17461, 0.20250, 0.25139, 0.31398, 0.35647, 0.40058, 0.52173], 5)
    assert oracle.start_value == printed(51.849054)
    assert oracle.optimal_rates == rates
    assert oracle.saez_rates(oracle.optimal_rates) == rates
    assert oracle.welfare(oracle.saez_rates(US_RATES)) == printed(51.848983)
    assert math.exp(oracle.model.log_skill_moment(1)) == printed(72.14, 2)


def test_other_schedules():
    oracle, report = econ_gym.oracle(ID), econ_gym.evaluate(ID, lambda _: US_RATES)
    assert (report.method, report.value) == ("exact", printed(51.659111))
    assert econ_gym.evaluate(ID, "us-federal").value == report.value
    assert report.share_of_gain == printed(0.920, 3)
    assert report.random_value == pytest.approx(48.11, abs=3 * np.hypot(0.02, report.random_stderr))
    assert [oracle.flat_rate, oracle.flat_value] == printed([0.363125, 51.556233])
    assert oracle.welfare(np.outer([0.5, 0, 1], np.ones(7))) == printed([51.137458, 49.485797, 0])


def test_inverse_income_weights():
    oracle = econ_gym.oracle(ID, inequality_aversion=1)
    assert [
        oracle.start_value,
        oracle.flat_rate,
        oracle.flat_value,
        oracle.no_tax_value,
    ] == printed([42.364059, 0.710112, 42.347254, 22.369134])
    rates = [0.77342, 0.70446, 0.69185, 0.70489, 0.71315, 0.71899, 0.72569]
    assert oracle.optimal_rates == printed(rates, 5)
    assert oracle.saez_rates(oracle.optimal_rates)[0] == printed(0.7899, 4)


def test_the_top_rate_maximises_revenue_when_the_rich_count_for_nothing():
    assert econ_gym.oracle(ID, inequality_aversion=4).optimal_rates[-1] == printed(0.727273)


def test_the_oracle_agrees_with_many_workers_and_a_global_search():
    oracle = econ_gym.oracle(ID, **UNUSUAL)
    for rates in (oracle.optimal_rates, np.array([0.9, 0.1, 0.5])):
        expected = worker_by_worker(oracle.model, rates, 0.5, 100_000)
        assert oracle.welfare(rates) == pytest.approx(expected, rel=3e-5)
    search = optimize.differential_evolution(
        lambda rates: -oracle.welfare(rates.T),
        [(0, 1)] * 3,
        seed=0,
        tol=1e-11,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    assert -search.fun == pytest.approx(oracle.start_value, abs=oracle.error_bound)


def test_with_equal_weights_no_tax_is_best():
    keywords = UNUSUAL | {"inequality_aversion": 0}
    assert econ_gym.oracle(ID, **keywords).optimal_rates == pytest.approx(0, abs=1e-4)
    assert math.isnan(econ_gym.evaluate(ID, "us-federal", episodes=10, **keywords).share_of_gain)
