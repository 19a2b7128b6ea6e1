import numpy as np
import pytest

import econ_gym
from econ_gym.logs import logging_policy
from tests.models.helpers import model_of, printed, step

ID = "HomeVisits-v0"
VARIANTS = [
    {
        "horizon": 7,
        "discount": 0.9,
        "up_probabilities": [0.05, 0.7],
        "down_probabilities": [0.5, 0.3],
        "status_reward": 0.4,
        "visit_cost": 0.9,
        "cost_decline": -0.1,
        "target_probabilities": [1, 0.3, 0.6, 0, 0.5],
    }
]
HORIZONS = [4, 8, 16, 32, 64]
START = np.array([0, 1, 1, 1, 0]) / 3


def by_hand(model):
    """Rewards by status and action, and transitions by status, action and next status."""
    status = np.arange(5)
    burden = model.visit_cost * (1 - model.cost_decline * status)
    moves = np.zeros((5, 2, 5))
    for s, a in np.ndindex(5, 2):
        up, down = model.up_probabilities[a], model.down_probabilities[a]
        for move, chance in ((1, up), (-1, down), (0, 1 - up - down)):
            moves[s, a, np.clip(s + move, 0, 4)] += chance
    return model.status_reward * status[:, None] - np.outer(burden, [0, 1]), moves


def table(visit_chances):
    return np.array([[1 - chance, chance] for chance in visit_chances])


def test_rewards_and_transitions():
    model = model_of(ID)
    assert step(model, (3, 2), (1,), (0.44,)) == ((4, 3), pytest.approx(0.5 - 0.4))
    assert step(model, (3, 2), (0,), (0.44,)) == ((4, 1), 0.5)
    assert step(model, (3, 2), (0,), (0.46,)) == ((4, 2), 0.5)
    assert step(model, (3, 4), (0,), (0.1,)) == ((4, 4), 1.0)
    with pytest.raises(ValueError, match="down_probabilities"):
        model_of(ID, up_probabilities=(0.8, 0.5))


def test_values():
    oracle = econ_gym.oracle(ID)
    assert oracle.start_value == printed(8.302627)
    policies = [lambda _: 1, "random", lambda _: 0, logging_policy(ID)]
    values = [econ_gym.evaluate(ID, policy, method="exact").value for policy in policies]
    assert values == printed([6.605860, 6.137875, 5.456164, 5.985613])
    visits = oracle.action(list(np.ndindex(16, 5))).reshape(16, 5).tolist()
    assert (
        visits == [[1, 1, 1, 1, 0]] * 6 + [[0, 1, 1, 1, 0]] * 5 + [[0, 0, 1, 1, 0]] + [[0] * 5] * 4
    )


def test_the_estimand():
    values = [econ_gym.oracle(ID, horizon=horizon).target_policy_value for horizon in HORIZONS]
    assert values == printed([1.392878, 2.778315, 5.611033, 11.365613, 22.907539])


def test_the_variance_of_importance_weights():
    model = model_of(ID)
    _, moves = by_hand(model)
    new, old = table(model.target_probabilities), table(model.logging_probabilities)
    laws, by_episode, by_state = np.array([START] * 3), [], []
    for _ in range(64):
        by_state.append(np.sum(laws[0] ** 2 / np.maximum(laws[1], 1e-300)) - 1)
        laws = np.einsum("ks,ksa,sat->kt", laws, np.array([new, old, new**2 / old]), moves)
        by_episode.append(laws[2].sum() - 1)
    variances = np.take(by_episode, np.subtract(HORIZONS, 1))
    assert variances[::2] == pytest.approx([2.83566, 256.264, 5.84381e9], rel=2e-6)
    assert np.polyfit(HORIZONS, np.log(variances), 1)[0] == printed(0.355714)
    summed = [sum(by_state[:horizon]) for horizon in HORIZONS]
    assert summed == printed([0.1315, 0.4711, 1.2674, 2.9236, 6.2803], 4)
    log = econ_gym.collect(ID, episodes=40_000, horizon=4)
    assert log.effective_sample_size() == pytest.approx(40_000 / (1 + 2.83566), rel=0.03)


def test_backward_induction_by_hand_agrees_at_other_parameters():
    model = model_of(ID, **VARIANTS[0])
    (rewards, moves), best, target = by_hand(model), np.zeros(5), np.zeros(5)
    for _ in range(7):
        best = (rewards + 0.9 * moves @ best).max(axis=1)
        target = ((rewards + 0.9 * moves @ target) * table(model.target_probabilities)).sum(axis=1)
    oracle = econ_gym.oracle(model)
    assert oracle.start_value == pytest.approx(START @ best)
    assert oracle.target_policy_value == pytest.approx(START @ target)


def test_the_log():
    frame = econ_gym.collect(ID).frame
    assert list(frame) == [
        *("episode", "period", "status", "action", "reward", "next_status", "propensity"),
        *("terminated", "truncated"),
    ]
    chances = table([0.6, 0.5, 0.4, 0.3, 0.2])[frame["status"], frame["action"]]
    assert frame["propensity"].to_numpy() == pytest.approx(chances)
