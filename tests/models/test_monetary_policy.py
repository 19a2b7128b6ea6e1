import numpy as np
import pytest
from scipy import optimize, signal, stats

import econ_gym
from econ_gym.core import ConstantPolicy
from econ_gym.models.macro.monetary_policy.model import LinearRule
from tests.models.helpers import model_of, printed, step

ID = "MonetaryPolicy-v0"
BOUND = {"zero_lower_bound": True}
QUARTERLY = {
    "inflation_lags": (0.7, -0.1, 0.28, 0.12),
    "output_lags": (1.16, -0.25),
    "phillips_slope": 0.14,
    "rate_sensitivity": 0.1,
    "averaging_window": 4,
    "inflation_shock_std": 1.009,
    "output_shock_std": 0.819,
    "rate_change_weight": 0.5,
    "max_rate": 60,
    "discount": 0.99,
}
CRAMPED = {
    "inflation_lags": (1.1,),
    "output_lags": (0.5,),
    "phillips_slope": 0.25,
    "rate_sensitivity": 1.6,
    "inflation_shock_std": 0.8,
    "output_shock_std": 1.3,
    "output_weight": 3,
    "inflation_target": 1,
    "neutral_real_rate": 0.5,
    "zero_lower_bound": True,
    "max_rate": 9,
    "max_gap": 5,
    "discount": 0.85,
}
VARIANTS = [QUARTERLY | {"averaging_window": 2, "max_gap": 25, "discount": 0.9}, CRAMPED]


def test_rewards_and_transitions():
    state, reward = step(model_of(ID), (1.0, -2.0), (7.0,), (0.1, 0.2))
    assert [*state, reward] == pytest.approx([1 - 0.8 + 0.1, -1.6 - (3 - 1) + 0.2, -5])
    assert step(model_of(ID), (-14.0, -9.0), (0.0,), (0.0, 0.0))[0] == (-15, -15)
    before = (1.0, 2.0, 3.0, 4.0, 0.5, -1.0, 1.0, 0.0, -2.0)
    state, reward = step(model_of(ID, **QUARTERLY), before, (7.0,), (0.1, 0.2))
    inflation = 0.7 - 0.2 + 0.84 + 0.48 + 0.07 + 0.1
    output = 0.58 + 0.25 - 0.1 * (0.5 - 2.5) + 0.2
    assert state == pytest.approx((inflation, 1, 2, 3, output, 0.5, 3, 1, 0))
    assert reward == -(2.5**2 + 0.5**2 + 0.5 * 2**2)


def test_the_annual_economy():
    oracle, rules = econ_gym.oracle(ID), model_of(ID).rules()
    assert (oracle.kind, oracle.start_value) == ("closed_form", printed(-126.789450))
    assert oracle.coefficients == printed([1.779200, 1.111680])
    assert oracle.action([3.0, -2.0]) == pytest.approx([4 + oracle.coefficients @ [3, -2]])
    assert oracle.value([0.0, 0.0]) == printed(-126.789450)
    report = econ_gym.evaluate(ID, "taylor")
    assert (report.method, report.value) == ("exact", printed(-150.032503))
    assert report.random_value == pytest.approx(-8509, abs=3 * np.hypot(8, report.random_stderr))
    assert oracle.average_loss == printed(5.537431)
    assert oracle.rule_average_loss([1.5, 0.5]) == printed(6.678571)
    assert rules["myopic"].coefficients == pytest.approx([1, 0.8])
    assert oracle.rule_value([1, 0.8]) == printed(-716.16, 2)
    assert oracle.policy_value(rules["myopic"]) is None


def test_the_quarterly_economy():
    oracle = econ_gym.oracle(ID, **QUARTERLY)
    taylor = oracle.model.rules()["taylor"].coefficients
    assert [oracle.start_value, oracle.average_loss] == printed([-1020.749411, 11.036558])
    assert oracle.rule_value(taylor) == printed(-1486.274990)
    assert oracle.rule_average_loss(taylor) == printed(17.313369)
    with pytest.warns(econ_gym.OracleWarning, match="reach a bound"):
        oracle.value([14.0] * 6 + [0.0] * 3)


def test_the_best_simple_quarterly_rule():
    oracle = econ_gym.oracle(ID, **QUARTERLY, output_weight=0.2)

    def loss(rule):
        inflation, output, last_rate = rule
        return oracle.rule_average_loss([*[inflation / 4] * 4, output, 0, last_rate, 0, 0])

    best = optimize.minimize(loss, [2, 1, 0.3], method="Nelder-Mead", tol=1e-6)
    assert best.x == printed([2.335, 1.064, 0.288], 3)


@pytest.mark.parametrize(
    ("max_gap", "value", "decimals"), [(15, -217.40, 2), (10, -194.5, 1), (20, -235.3, 1)]
)
def test_the_optimum_with_the_lower_bound(max_gap, value, decimals):
    oracle = econ_gym.oracle(ID, **BOUND, max_gap=max_gap)
    assert (oracle.kind, oracle.start_value) == ("numerical", printed(value, decimals))
    assert oracle.error_bound < 0.03


def test_the_bank_keeps_a_buffer_against_the_lower_bound():
    assert econ_gym.oracle(ID, **BOUND).action([0.0, 0.0]) == printed([2.11], 2)


def test_rules_that_reach_the_bounds():
    free, bounded = model_of(ID), model_of(ID, **BOUND)
    cut_off = LinearRule(bounded, econ_gym.oracle(ID).coefficients)
    cases = [(free, "myopic"), (bounded, cut_off), (bounded, "myopic"), (bounded, "taylor")]
    for (model, rule), loss in zip(cases, (624.4, 899.9, 2520.6, 1333.8), strict=True):
        report = econ_gym.evaluate(model, rule, episodes=1000)
        assert report.value == pytest.approx(-loss, abs=3 * report.stderr)
    assert report.random_value == pytest.approx(-10027, abs=3 * np.hypot(4, report.random_stderr))
    report = econ_gym.evaluate(bounded, ConstantPolicy([4.0]))
    assert report.value == pytest.approx(-8164, abs=3 * np.hypot(17, report.stderr))


def test_the_grid_agrees_with_a_chain_of_cells():
    """Gaps are rounded to a lattice, and every one of a list of rates is tried."""
    model, gaps = model_of(ID, **CRAMPED), np.linspace(-5, 5, 61)
    edges = np.r_[-np.inf, (gaps[1:] + gaps[:-1]) / 2, np.inf]
    inflation, output, rate = np.meshgrid(gaps, gaps, np.linspace(0, 9, 73), indexing="ij")
    expected = 1.1 * inflation + 0.25 * output, 0.5 * output - 1.6 * (rate - 1.5 - inflation)
    means, which = zip(*(np.unique(e.round(9), return_inverse=True) for e in expected), strict=True)
    to_inflation = np.diff(stats.norm.cdf(edges, means[0][:, None], 0.8))
    to_output = np.diff(stats.norm.cdf(edges, means[1][:, None], 1.3))
    cell, losses = which[0] * len(to_output) + which[1], np.zeros((61, 61))
    for _ in range(70):
        later = (to_inflation @ losses @ to_output.T).take(cell).min(axis=2)
        losses = gaps[:, None] ** 2 + 3 * gaps**2 + 0.85 * later
    states = np.column_stack([inflation[..., 0].ravel(), output[..., 0].ravel()])
    oracle = econ_gym.oracle(model)
    assert -oracle.value(states) == pytest.approx(losses.ravel(), rel=0.003)
    assert oracle.start_value == pytest.approx(oracle.value([0, 0]))


def test_the_bank_weighs_fighting_a_spiral_against_giving_up():
    keywords = CRAMPED | {"inflation_lags": [1.8], "output_weight": 0.3, "phillips_slope": 0.8}
    keywords |= {"output_shock_std": 0.5, "inflation_shock_std": 0.5, "max_rate": 20}
    oracle, rates = econ_gym.oracle(ID, **keywords), np.linspace(0, 20, 601)[:, None]
    n_peaks = []
    for inflation in np.linspace(0, 5, 41):
        q_values = oracle.q_value(np.tile([inflation, 0], (601, 1)), rates)
        assert oracle.value([inflation, 0]) >= q_values.max() - 1e-3
        # A slight tilt keeps round-off from splitting a plateau into peaks of one height.
        heights = np.append(q_values - 1e-3 * rates.ravel(), -np.inf)
        n_peaks.append(signal.find_peaks(heights, prominence=0.1)[0].size)
    assert max(n_peaks) == 2


def test_bounds_that_matter_are_not_ignored():
    assert econ_gym.oracle(ID, max_gap=4).kind == "numerical"
    with pytest.raises(econ_gym.OracleError, match=r"no grid applies.*-1020\.749"):
        econ_gym.oracle(ID, **QUARTERLY, **BOUND)
    with pytest.raises(ValueError, match="neutral_real_rate must be"):
        model_of(ID, **BOUND, neutral_real_rate=-3)
