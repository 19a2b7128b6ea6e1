import numpy as np
import pytest
from scipy.special import expit

import econ_gym
from econ_gym.core import ConstantPolicy
from econ_gym.solvers.quadrature import normal_nodes
from tests.models.helpers import model_of, printed, step

ID = "HomeVisitsEffects-v0"
VARIANTS = [
    {
        "treatment_effects": [-0.7, 1.2],
        "n_features": 3,
        "n_active": 2,
        "persistence": 0.9,
        "visit_shift": -2,
        "feedback_strength": 0.8,
        "shock_std": 1.1,
        "discount": 0.9,
        "instance_seed": 3,
    }
]


def test_the_instance():
    transition, selection, baseline, feedback = model_of(ID).instance
    assert selection[:5] == printed([1.090364, 0.609775, -0.293325, -0.526651, -0.570859])
    assert baseline[:2] == printed([-0.390746, 0.228167])
    assert transition[0, :2] == printed([-0.067338, 0.113456])
    assert feedback == pytest.approx(selection * 2 / 1.5)
    assert not selection[5:].any()


def test_rewards_and_transitions():
    model = model_of(ID, **VARIANTS[0])
    transition, _, baseline, feedback = model.instance
    first, shock = np.array([1.0, -2.0, 0.5]), np.array([0.3, 0.1, -0.4])
    state, reward = step(model, (0, first, 0, np.zeros(3)), (1,), (shock, 9.0))
    assert (state[0], state[2], reward) == (1, 1, 0)
    assert state[3] == pytest.approx(transition @ first + shock + [-2, 0, 0])
    last, outcome = step(model, state, (1,), (np.ones(3), 0.25))
    assert outcome == pytest.approx(-0.7 + 1.2 + baseline @ first + feedback @ shock + 0.25)
    assert np.array_equal(np.hstack(last), np.hstack([2, *state[1:]]))


def test_values():
    oracle = econ_gym.oracle(ID)
    assert (oracle.start_value, oracle.treatment_effects) == (1.5, (1.0, 0.5))
    policies = [ConstantPolicy(1), "random", ConstantPolicy(0)]
    assert [econ_gym.evaluate(ID, policy).value for policy in policies] == [1.5, 0.75, 0]
    assert econ_gym.oracle(ID, **VARIANTS[0]).start_value == pytest.approx(0.9 * 1.2)


def test_the_population_of_the_log():
    """Visits depend on the features through two directions, and on the shock through one."""
    transition, selection, _, _ = model_of(ID).instance
    directions = np.linalg.qr(np.stack([selection, selection @ transition], axis=1))[0]
    nodes, weights = normal_nodes(40)
    u, v, e, first, second = (
        axis.ravel() for axis in np.meshgrid(nodes, nodes, nodes, [0, 1], [0, 1], indexing="ij")
    )
    chances = np.einsum("i,j,k->ijk", weights, weights, weights).ravel().repeat(4)
    features = np.stack([u, v])
    later = selection @ transition @ directions @ features + 1.5 * 0.6 * e + selection[0] * first
    chances *= expit((2 * first - 1) * (selection @ directions @ features))
    chances *= expit((2 * second - 1) * later)
    assert chances @ (first + 0.5 * second) == printed(0.801197)
    design = np.stack([first, second, 1 + 0 * u, u, v])
    biases = np.linalg.solve(design * chances @ design.T, design * chances @ (2 * 0.6 * e))
    assert biases[:2] == printed([-0.189138, 0.930827])
    assert 0.25 / (chances @ (second - expit(later)) ** 2) / 4000 == printed(0.000341)


def test_the_log():
    frame = econ_gym.collect(ID, episodes=30_000).frame
    first, second = ([f"features_{t}_{j}" for j in range(20)] for t in (1, 2))
    assert list(frame) == [*first, "action_1", *second, "action_2", "outcome"]
    design = frame.assign(one=1.0)[["action_1", "action_2", "one", *first]]
    fit = np.linalg.lstsq(design, frame["outcome"])[0]
    assert fit[:2] == pytest.approx([1 - 0.189138, 0.5 + 0.930827], abs=0.05)
