import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse, stats

import econ_gym
from econ_gym.core import ConstantPolicy, Rule
from econ_gym.solvers import FiniteMDP, value_iteration
from tests.models.helpers import model_of, printed, step

ID = "SupplyChain-v0"
FAR = {
    "n_stages": 3,
    "lead_time": 2,
    "mean_demand": 1.7,
    "holding_costs": (3, 1.1, 0.2),
    "backorder_cost": 20,
    "max_order": 14,
    "max_inventory": 30,
    "discount": 0.8,
}
VARIANTS = [{"n_stages": 1, "discount": 0.9}, FAR]


def test_rewards_and_transitions():
    model = model_of(ID)
    assert gym.make(ID).reset(seed=0)[0].tolist() == [10, 10, 5, 5, 0, 0]
    assert step(model, (10, 10, 5, 5, 0, 0), (7, 4), (6,)) == ((9, 8, 7, 4, 0, 0), -13)
    # The warehouse has 3 for the 2 it owes and 7 more; the retailer has 4 for 1 + 6 customers.
    assert step(model, (0, 0, 4, 3, 2, 1), (7, 4), (6,)) == ((0, 0, 3, 4, 6, 3), -24)
    assert step(model, (58, 59, 5, 5, 0, 0), (1, 0), (2,)) == ((58, 59, 1, 0, 0, 0), -87.5)
    assert step(model_of(ID, **FAR), (1, 0, 9, 2, 3, 4, 5, 6, 7, 1, 0, 0), (5, 2, 8), (1,)) == (
        (2, 0, 13, 3, 4, 5, 2, 7, 8, 2, 0, 0),
        pytest.approx(-3 * 2 - 0.2 * 13),
    )


@pytest.mark.parametrize(
    ("keywords", "levels", "value", "average_cost"),
    [
        ({}, (15, 20), -691.469474, 6.748603),
        ({"n_stages": 1}, (15,), -339.578126, 3.379569),
        ({"n_stages": 3, "lead_time": 2}, (22, 32, 42), -1490.087138, 13.156722),
    ],
)
@pytest.mark.filterwarnings("error::econ_gym.OracleWarning")
def test_the_optimum(keywords, levels, value, average_cost):
    oracle = econ_gym.oracle(ID, **keywords)
    assert oracle.levels == oracle.average_cost_levels == levels
    assert (oracle.start_value, oracle.average_cost) == printed((value, average_cost))


def test_the_stated_error_covers_the_order_cap():
    oracle = econ_gym.oracle(ID)
    assert oracle.start_value - -691.469478 < oracle.error_bound < 1e-3


def test_the_surveys_rule_a_constant_order_and_random_play():
    model = model_of(ID)

    def forgetful(state):
        positions = zip((14, 20), model.echelon_positions(state), strict=True)
        return tuple(np.clip(level - position, 0, 20) for level, position in positions)

    report = econ_gym.evaluate(model, Rule(model, forgetful))
    assert report.method == "simulated"
    assert report.value == pytest.approx(-704.2, abs=3 * np.hypot(0.5, report.stderr))
    assert report.random_value == pytest.approx(-5657, abs=3 * np.hypot(10, report.random_stderr))
    constant = econ_gym.evaluate(model, ConstantPolicy([6, 5]))
    assert constant.value == pytest.approx(-3896, abs=3 * np.hypot(44, constant.stderr))
    check_average_cost(model, Rule(model, forgetful).act, 6.872, 0.002)


def check_average_cost(model, act, expected, stderr=0.0, n=500):
    """Over 400 periods, after a start of 100."""
    envs = gym.make_vec(ID, n, **model.keyword_values())
    observations, costs = envs.reset(seed=0)[0], np.zeros(n)
    for period in range(500):
        observations, rewards, *_ = envs.step(act(observations, None))
        costs -= rewards * (period >= 100) / 400
    assert costs.mean() == pytest.approx(expected, abs=3 * np.hypot(stderr, costs.std() / n**0.5))


def test_the_local_rule_is_a_newsvendor_at_each_stage():
    rule = model_of(ID).rules()["local-base-stock"]
    assert stats.poisson.ppf([8 / 9, 8 / 8.5], 10).tolist() == [14, 15]
    observations = np.array([[3, 6, 4, 2, 0, 0], [0, 0, 4, 3, 2, 1]])
    assert rule.act(observations, None).tolist() == [[7, 7], [9, 14]]


def test_twelve_stages():
    model = model_of(ID, n_stages=12)
    oracle = econ_gym.oracle(model)
    returns = econ_gym.simulate(model, oracle, episodes=100)
    assert returns.mean() == pytest.approx(oracle.start_value, abs=3 * returns.std() / 10)


def test_impatience_changes_the_levels_and_not_the_average_cost():
    oracle, patient = econ_gym.oracle(ID, **FAR), econ_gym.oracle(ID, **FAR | {"discount": 0.9999})
    assert oracle.levels != oracle.average_cost_levels == patient.levels
    check_average_cost(patient.model, lambda seen, _: patient.action(seen), oracle.average_cost)


def test_value_iteration_that_knows_no_echelons_agrees():
    """On net stocks after arrivals, at the retailer and at the warehouse, and the units owed."""
    keywords = {"mean_demand": 0.3, "holding_costs": (2, 0.3), "backorder_cost": 15}
    model = model_of(ID, **keywords, max_order=7, discount=0.6)
    sizes, lowest = (20, 10, 6), np.array([-12, 0, 0])
    net, stock, owed = np.array(list(np.ndindex(sizes))).T + lowest[:, None]
    state = tuple(
        np.repeat(x, 64) for x in (net.clip(0), stock, 0 * net, 0 * net, owed, (-net).clip(0))
    )
    orders = np.tile(np.array(list(itertools.product(range(8), repeat=2))).T, net.size)
    rewards, moves = 0, 0
    for demand in range(9):
        later, reward = model.step(state, tuple(orders), (demand,), np)
        reduced = np.array([later[0] + later[2] - later[5], later[1] + later[3], later[4]])
        # Ordering past the edge of the table is ruled out, and demand all but never gets there.
        reward = reward - 1e4 * (reduced - lowest[:, None] >= np.array(sizes)[:, None]).any(axis=0)
        index = np.ravel_multi_index(reduced - lowest[:, None], sizes, mode="clip")
        chance = stats.poisson.pmf(demand, 0.3) / stats.poisson.cdf(8, 0.3)
        entries = np.full(index.size, chance), (np.arange(index.size), index)
        rewards, moves = (
            rewards + chance * reward,
            moves + sparse.csr_array(entries, (index.size, net.size)),
        )
    values = value_iteration(FiniteMDP(rewards.reshape(-1, 64), moves, 0.6)).values
    oracle, observations = econ_gym.oracle(model), np.column_stack(state)[::64]
    is_usual = (net >= -1) & (net + owed <= np.where(owed, oracle.levels[0], 4)) & (stock < 5)
    assert oracle.value(observations[is_usual]) == pytest.approx(values[is_usual], abs=1e-6)


def test_the_oracle_says_where_it_is_not_exact():
    with pytest.warns(econ_gym.OracleWarning, match="max_order=9 restricts"):
        capped = econ_gym.oracle(ID, max_order=9)
    free, held_back = (
        econ_gym.simulate(oracle.model, oracle, episodes=50).mean()
        for oracle in (econ_gym.oracle(ID), capped)
    )
    assert 0 < free - held_back < capped.error_bound
    with pytest.warns(econ_gym.OracleWarning, match="ignore max_inventory=12"):
        econ_gym.oracle(ID, max_inventory=12)
    with pytest.warns(econ_gym.OracleWarning, match="owed more than it wants"):
        econ_gym.oracle(ID).value([10, 0, 5, 5, 4, 0])
    with pytest.warns(econ_gym.OracleWarning, match="owed more than it wants"):
        econ_gym.oracle(ID).q_value([10, 10, 5, 5, 0, 0], [20, 0])


def test_limits():
    with pytest.raises(ValueError, match="holding_costs must be one cost for each of the 3 stages"):
        gym.make(ID, n_stages=3, holding_costs=(1, 0.5))
    with pytest.raises(econ_gym.OracleError, match="no exact answer: stage 0"):
        econ_gym.oracle(ID, n_stages=101)
    with pytest.raises(econ_gym.OracleError, match="Too large"):
        econ_gym.oracle(ID, n_stages=60, lead_time=50, discount=0.9999)
    with pytest.raises(econ_gym.OracleError, match="covers echelon positions below"):
        econ_gym.oracle(ID).value([5000, 0, 0, 0, 0, 0])


def test_the_best_constant_order_matches_mean_demand():
    # Its returns are so noisy that a short search drops it. First orders from 6 up nearly tie.
    assert econ_gym.best_constant(ID).action[1] == 5
