import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from tests.models.helpers import model_of, printed, step

ID = "EngineReplacement-v0"
VARIANTS = [
    {"taste_shock_scale": 0.4},
    {"hidden_grade_spread": 0.2},
    {
        "taste_shock_scale": 0.15,
        "hidden_grade_spread": 0.3,
        "wear_probability": 0.3,
        "initial_high_probability": 0.6,
        "discount": 0.8,
    },
]


def values_from_each_state(policy):
    return [econ_gym.evaluate(ID, policy, initial_high_probability=p).value for p in (0, 1)]


def test_rewards_and_transitions():
    model = model_of(ID)
    assert step(model, (0,), (0,), (0.49,)) == ((1,), 1.0)
    assert step(model, (0,), (0,), (0.51,)) == ((0,), 1.0)
    assert step(model, (1,), (0,), (0.99,)) == ((1,), 0.2)
    assert step(model, (1,), (1,), (0.01,)) == ((0,), -0.5)


def test_the_optimum():
    oracle = econ_gym.oracle(ID)
    assert oracle.kind == "exact"
    assert oracle.start_value == pytest.approx(155 / 29, abs=1e-13)
    assert oracle.value([0, 1]) == pytest.approx([155 / 29, 125 / 29], abs=1e-13)
    assert oracle.q_values([0, 1]).ravel() == printed([5.344828, 4.310345, 4.079310, 4.310345])
    assert oracle.action([0, 1]).tolist() == [0, 1]
    assert oracle.loss([0, 1], [1, 0]) == printed([1.034483, 0.231034])


@pytest.mark.parametrize(
    ("policy", "values"),
    [
        (lambda obs: 0, [3.454545, 2]),
        ([1, 0], [-5, 2]),
        ([1, 1], [-5, -5]),
        ("random", [1.338710, 0.822581]),
    ],
)
def test_other_policies(policy, values):
    assert values_from_each_state(policy) == printed(values)


def test_the_best_constant_action_is_to_keep():
    assert econ_gym.best_constant(ID).action == 0


@pytest.mark.parametrize("discount", [0.0, 0.6, 0.9999])
def test_other_parameters_against_the_two_sensible_rules(discount):
    low, high, cost, wear = 2.0, 0.7, 1.3, 0.35
    stay = 1 - discount * (1 - wear)
    keep = (low + discount * wear * high / (1 - discount)) / stay
    replace_when_high = (low - discount * wear * cost) / (stay - discount**2 * wear)
    oracle = econ_gym.oracle(
        ID,
        low_mileage_output=low,
        high_mileage_output=high,
        replacement_cost=cost,
        wear_probability=wear,
        discount=discount,
    )
    assert oracle.start_value == pytest.approx(max(keep, replace_when_high), rel=1e-11)


def test_taste_shocks():
    env = gym.make(ID, taste_shock_scale=0.4)
    oracle = env.unwrapped.oracle
    assert oracle.ex_ante_values == printed([6.225201, 5.330952])
    assert oracle.choice_probabilities[:, 1] == printed([0.060428, 0.565143])
    observation, _ = env.reset(seed=0)
    assert env.step(1)[1] == pytest.approx(-0.5 + observation[2], abs=1e-6)
    assert oracle.action([0, 0.0, 5.0]) == 1
    assert oracle.value([0, 0.0, 6.0]) - oracle.value([0, 0.0, 5.0]) == pytest.approx(1)


def test_the_hidden_grade_confounds_logs_and_leaves_the_optimum():
    envs = gym.make_vec(ID, 400_000, hidden_grade_spread=0.2)
    assert envs.oracle.start_value == pytest.approx(155 / 29, abs=1e-13)
    _, infos = envs.reset(seed=0)
    keep = np.random.default_rng(0).random(envs.num_envs) < 0.25 + 0.5 * infos["hidden_grade"]
    mileage = envs.step(1 - keep)[0]
    assert mileage[keep].mean() == pytest.approx(0.6, abs=0.004)
    assert econ_gym.oracle(ID, wear_probability=0.6).start_value == printed(4.740260)


def test_the_grade_cannot_push_wear_out_of_range():
    with pytest.raises(ValueError, match=r"hidden_grade_spread must be in \[0, 0.1\]"):
        gym.make(ID, wear_probability=0.9, hidden_grade_spread=0.2)
