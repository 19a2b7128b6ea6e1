import math

import numpy as np
import pytest

import econ_gym
from tests.models.helpers import model_of, printed, step

ID = "Baird-v0"
VARIANTS = [{"n_outer": 11, "discount": 0.7}]


def shared_weight(oracle, weights, n_updates):
    update = np.eye(len(weights)) + 0.01 * oracle.update_matrix
    return (np.linalg.matrix_power(update, n_updates) @ weights)[-1]


def test_rewards_transitions_and_features():
    model = model_of(ID)
    assert step(model, (5,), (0,), (3,)) == ((3,), 0)
    assert step(model, (2,), (1,), (3,)) == ((5,), 0)
    assert (model.features @ model.initial_weights).tolist() == [3, 3, 3, 3, 3, 12]


def test_all_policies_tie():
    report = econ_gym.evaluate(ID, model_of(ID).target_policy)
    assert (report.value, report.optimal_value, report.random_value) == (0, 0, 0)
    assert math.isnan(report.digits)


def test_the_weights_spiral_outwards():
    oracle, weights = econ_gym.oracle(ID), model_of(ID).initial_weights
    leading = oracle.eigenvalues[:3]
    assert [*leading.real, *leading.imag] == printed([0.070833] * 2 + [0, 0.043899, -0.043899, 0])
    assert shared_weight(oracle, weights, 1000) == printed(143.12316, 5)
    assert shared_weight(oracle, weights, 5000) == printed(4405.1485, 4)
    assert shared_weight(oracle, weights, 10000) == printed(-182660.08, 2)


def test_the_star_of_seven_states():
    oracle = econ_gym.oracle(ID, n_outer=6)
    assert oracle.eigenvalues[0] == printed(0.239250)
    assert shared_weight(oracle, [1] * 7 + [10], 1000) == printed(335.84281, 5)


@pytest.mark.parametrize("n_outer", [5, 6, 7, 11, 40])
def test_divergence_starts_at_the_critical_discount(n_outer):
    critical = econ_gym.oracle(ID, n_outer=n_outer).critical_discount
    below, above = (
        econ_gym.oracle(ID, n_outer=n_outer, discount=critical + nudge).eigenvalues[0].real
        for nudge in (-1e-4, 1e-4)
    )
    assert below < 1e-12 < above


def test_the_update_matrix_is_the_mean_of_importance_weighted_steps():
    model = model_of(ID, **VARIANTS[0])
    oracle, features = econ_gym.oracle(model), model.features
    _, behaving = oracle.tables.mdp.chain(model.behaviour_policy)
    _, targeted = oracle.tables.mdp.chain(model.target_policy)
    assert behaving.toarray() == pytest.approx(np.full((12, 12), 1 / 12))
    expected = features.T @ (0.7 * targeted @ features - features) / 12
    assert oracle.update_matrix == pytest.approx(expected)
