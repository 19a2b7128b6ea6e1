import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import torch

import econ_gym
from econ_baselines.logged.evaluation import direct_method
from econ_baselines.logged.offline import (
    batch_constrained_q_learning,
    bellman_residual_minimisation,
    cloning,
    conservative_q_learning,
    decision_transformer,
    fitted_q_iteration,
    implicit_q_learning,
    pessimistic_value_iteration,
    rvs,
)
from econ_baselines.logged.offline.transformer import Transformer
from econ_gym import Context, PolicyError
from econ_gym.logs import FrameError

ENGINE = {"states": "mileage", "discount": 0.9}
OPTIMAL_Q = np.array([[5.344828, 4.310345], [4.079310, 4.310345]])
GUARDED = [conservative_q_learning, implicit_q_learning, batch_constrained_q_learning]
LEARNERS = [
    partial(cloning, steps=3),
    partial(pessimistic_value_iteration, discount=1),
    *[
        partial(learner, discount=1, steps=3)
        for learner in (fitted_q_iteration, *GUARDED, rvs, decision_transformer)
    ],
]


@cache
def engines():
    return econ_gym.collect("EngineReplacement-v0", episodes=200).frame


@cache
def visits():
    return econ_gym.collect("HomeVisits-v0", episodes=30, horizon=4).frame


def pairs(rows):
    """Forty copies of each (mileage, action, reward, next mileage), as episodes of one step."""
    frame = pd.DataFrame(rows * 40, columns=["mileage", "action", "reward", "next_mileage"])
    return frame.assign(episode=frame.index, period=0)


def test_cloning_plays_the_loggers_likeliest_price():
    log = econ_gym.collect("PerishablePricing-v0")
    policy = cloning(log.frame.drop(columns="reward"), states=log.state_columns, steps=300)
    assert econ_gym.evaluate("PerishablePricing-v0", policy).value == pytest.approx(186.28, abs=0.5)


@pytest.mark.parametrize(
    "learner",
    [partial(fitted_q_iteration, steps=400), partial(pessimistic_value_iteration, penalty=0)],
)
def test_a_termination_where_the_records_stop_is_left_out(learner):
    # Half of the episodes terminate in each period, and the records stop after the second.
    rows = [(0, 0, 1), (1, 0, 1), (2, 0, 0), (2, 1, 1), (3, 0, 0), (3, 1, 0)]
    rows = [(4 * copy + episode, *rest) for copy in range(10) for episode, *rest in rows]
    frame = pd.DataFrame(rows, columns=["episode", "period", "terminated"])
    policy = learner(frame.assign(state=0, action=0, reward=1), states="state", discount=1)
    assert policy.scores([0])[0, 0] == pytest.approx(2, abs=0.1)


def test_residual_minimisation_solves_a_log_with_no_chance():
    # Keeping wears the engine for sure, so the best rule alternates: V(low) = (1 - 0.45) / 0.75.
    frame = pairs([(0, 0, 1, 1), (0, 1, -0.9, 0), (1, 0, -1, 1), (1, 1, -0.9, 0)])
    policy = bellman_residual_minimisation(frame, states="mileage", discount=0.5, steps=1000)
    low = 0.55 / 0.75
    high = low / 2 - 0.9
    expected = np.array([[low, high], [high / 2 - 1, high]])
    assert policy.scores([0, 1]) == pytest.approx(expected, abs=0.02)


def test_fitted_q_iteration_finds_the_optimal_q():
    policy = fitted_q_iteration(engines(), **ENGINE, hidden=(16,), steps=2400)
    assert policy.scores([0, 1]) == pytest.approx(OPTIMAL_Q, abs=0.15)
    assert econ_gym.evaluate("EngineReplacement-v0", policy).regret == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("learner", GUARDED)
def test_guarded_learners_improve_on_the_logger_where_it_explores(learner):
    # Replacing pays only later, and the logger does it less than half the time.
    log = econ_gym.collect("EngineReplacement-v0", np.array([[0.6, 0.4], [0.6, 0.4]]), 100)
    options = {"expectile": 0.95} if learner is implicit_q_learning else {}
    policy = learner(log.frame, **ENGINE, hidden=(16,), steps=600, **options)
    assert policy([0, 1]).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("learner", [fitted_q_iteration, *GUARDED])
def test_only_guarded_learners_shun_an_action_where_it_was_never_logged(learner):
    # Action 1 is never tried in state 0, where the trend of its rewards looks best.
    frame = pd.DataFrame(
        [(0, 0, 0.0), (1, 0, 0.0), (1, 1, 0.3), (2, 0, 0.0), (2, 1, 0.1)] * 40,
        columns=["state", "action", "reward"],
    )
    options = {"states": "state", "discount": 1, "episode": None, "steps": 600}
    options |= {"penalty": 1.0} if learner is conservative_q_learning else {}
    policy = learner(frame, **options, hidden=(32,))
    assert policy.scores([0, 1]).argmax(axis=1).tolist() == [learner is fitted_q_iteration, 1]


def test_iql_backs_up_an_expectile():
    # With Q = 1 and 0 equally often, the expectile is the weight itself.
    frame = pairs([(0, 0, 0, 1), (0, 1, 0, 1), (1, 0, 1, 1), (1, 1, 0, 1)])
    frame["terminated"] = frame["mileage"] == 1
    options = {"expectile": 0.8, "inverse_temperature": None, "hidden": (16,), "steps": 500}
    policy = implicit_q_learning(frame, **ENGINE, **options)
    assert policy.scores([0, 1]) == pytest.approx(np.array([[0.72, 0.72], [1, 0]]), abs=0.02)


def test_cql_lowers_the_rarer_action_by_its_first_order_condition():
    frame = pd.DataFrame({"state": 0, "action": [0, 0, 0, 1] * 50, "reward": 1.0})
    options = {"states": "state", "discount": 1, "episode": None, "hidden": (8,), "steps": 500}
    (q,) = conservative_q_learning(frame, penalty=0.5, **options).scores([0])
    shares, softmax = np.array([0.75, 0.25]), np.exp(q) / np.exp(q).sum()
    assert q == pytest.approx(1 - 0.5 * (softmax / shares - 1), abs=0.02)


def test_without_a_penalty_an_unseen_pair_is_held_at_zero():
    frame = pairs([(0, 0, 1, 0), (0, 0, 1, 1), (0, 1, -0.5, 0), (1, 0, 0.2, 1)])
    policy = pessimistic_value_iteration(frame, **ENGINE, penalty=0)
    assert policy.scores([0, 1]).ravel() == pytest.approx([3.454545, 2.609091, 2, 0], abs=1e-6)


def test_pessimism_bounds_the_optimal_q_from_below():
    policy = pessimistic_value_iteration(engines(), **ENGINE)
    assert (policy.scores([0, 1]) < OPTIMAL_Q).all()
    assert policy.scores([0, 1]) == pytest.approx(OPTIMAL_Q, abs=0.2)
    assert direct_method(engines(), policy, **ENGINE).covers(155 / 29)


def test_pessimism_passes_over_a_lucky_draw_and_an_unseen_action():
    rewards = [*np.tile([-2.0, 0.0], 100), 0.0]
    frame = pd.DataFrame({"state": 0, "action": [1] * 200 + [2], "reward": rewards})
    learn = partial(pessimistic_value_iteration, frame, states="state", discount=1, episode=None)
    assert learn()([0]).tolist() == [[0, 1, 0]]
    assert learn(penalty=0).scores([0])[0] == pytest.approx([0, -1, 0], abs=1e-6)


def test_pessimistic_value_iteration_converges_in_a_finite_horizon():
    log = econ_gym.collect("HomeVisits-v0", episodes=10_000)
    policy = pessimistic_value_iteration(log.frame, states=log.state_columns, discount=1)
    assert econ_gym.evaluate("HomeVisits-v0", policy).value == pytest.approx(8.302627, abs=0.1)


@pytest.mark.parametrize("learner", [rvs, decision_transformer])
def test_return_conditioning_earns_the_return_that_it_is_given(learner):
    # Period t pays 2 ** t for playing 1, so each discounted return has one sequence of actions.
    frame = pd.DataFrame({"episode": np.arange(900) // 3, "period": np.arange(900) % 3})
    frame["action"] = np.random.default_rng(0).integers(2, size=900)
    frame["reward"] = frame["action"] * 0.6 ** frame["period"]
    target = 1 + 0.8**2 * 0.6**2
    policy = learner(frame, states="period", discount=0.8, target_return=target, steps=300)
    rng, rewards, played = np.random.default_rng(0), None, []
    with pytest.raises(PolicyError, match=r"reset\(2\)"):
        policy.act(np.zeros(2), Context(rng))
    policy.reset(2)
    for period in range(3):
        actions = policy.act(np.full(2, period), Context(rng, rewards=rewards))
        rewards = actions * 0.6**period
        played.append(actions.tolist())
    assert played == [[1, 1], [0, 0], [1, 1]]


def test_the_transformer_gives_the_same_logits_one_token_at_a_time():
    torch.manual_seed(0)
    inputs, previous = torch.randn(3, 9, 2), torch.randint(-1, 4, (3, 9))
    network, memory = Transformer(inputs[0].numpy(), 4, 32, 2, 3), {}
    stepwise = [network(inputs[:, [t]], previous[:, [t]], memory) for t in range(9)]
    assert torch.allclose(torch.cat(stepwise, dim=1), network(inputs, previous), atol=1e-5)


@pytest.mark.parametrize("learner", LEARNERS, ids=lambda learner: learner.func.__name__)
def test_a_policy_pickles_and_ignores_the_order_of_rows(learner):
    def returns(policy):
        return econ_gym.simulate("HomeVisits-v0", policy, episodes=50, horizon=4).tolist()

    learn, state = partial(learner, states=["period", "status"]), torch.get_rng_state()
    shuffled = learn(visits().sample(frac=1, random_state=0))
    assert returns(pickle.loads(pickle.dumps(shuffled))) == returns(learn(visits()))
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("learner", LEARNERS, ids=lambda learner: learner.func.__name__)
def test_a_bad_frame_is_refused_by_column_and_row(learner):
    frame, learn = visits(), partial(learner, states=["period", "status"])
    unknown = frame.assign(action=frame["action"].mask(frame.index == 6, 10**6))
    for broken, options, message in [
        (frame.drop(columns="status"), {}, "no column 'status'"),
        (frame.drop(index=5), {}, "'period', row 6: .* gap"),
        (unknown, {"n_actions": 2}, "'action', row 6: 1000000 is an unknown action"),
        (unknown, {}, "'action', row 6: .* the limit"),
    ]:
        with pytest.raises(FrameError, match=message):
            learn(broken, **options)


def test_bad_settings_are_refused():
    for learner, name, value in [
        (fitted_q_iteration, "discount", 2),
        (fitted_q_iteration, "steps", 0),
        (conservative_q_learning, "penalty", -1),
        (implicit_q_learning, "expectile", 1),
        (batch_constrained_q_learning, "threshold", 1.5),
        (pessimistic_value_iteration, "degree", -1),
        (rvs, "target_return", np.nan),
        (decision_transformer, "width", 20),
    ]:
        with pytest.raises(ValueError, match=name):
            learner(visits(), **{"states": "status", "discount": 1, name: value})
    with pytest.raises(FrameError, match="'terminated' must end some episode"):
        fitted_q_iteration(engines(), states="mileage", discount=1)
    with pytest.raises(PolicyError, match="rows of 1 state columns"):
        pessimistic_value_iteration(engines(), **ENGINE).scores(np.zeros((4, 3)))
