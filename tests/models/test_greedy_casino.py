import gymnasium as gym
import pytest

import econ_gym
from econ_gym.core import ConstantPolicy
from econ_gym.oracles.finite import EnumeratedOracle
from tests.benchmark.helpers import figures_of
from tests.models.helpers import model_of, step

ID = "GreedyCasino-v0"
UNEVEN = {
    "win_probabilities": [[0.9, 0.2], [0.3, 0.6]],
    "intent_probability": 0.8,
    "horizon": 5,
    "discount": 0.5,
}
VARIANTS = [UNEVEN, UNEVEN | {"show_intent": False}]


def test_rewards_and_transitions():
    model = model_of(ID, **UNEVEN)
    assert step(model, (2, 1), (0,), (0.25, 0)) == ((3, 0), 1)
    assert step(model, (2, 0), (1,), (0.25, 1)) == ((3, 1), 0)


def test_values():
    oracle = econ_gym.oracle(ID)
    assert (oracle.best_mean_reward, oracle.start_value) == pytest.approx((0.45, 450))
    assert oracle.action([[0, 0], [0, 1]]).tolist() == [1, 0]
    for blind in (ConstantPolicy(0), ConstantPolicy(1), "random"):
        assert econ_gym.evaluate(ID, blind).regret == pytest.approx(150)
    assert econ_gym.evaluate(ID, "follow-intent").value == pytest.approx(150)


def test_a_hidden_intent_is_not_shown_and_leaves_nothing_to_gain():
    env = gym.make(ID, show_intent=False)
    assert env.observation_space == gym.make(ID).observation_space
    results = [env.reset(seed=0), *(env.step(0) for _ in range(30))]
    assert all(result[0][1] == 0 and not result[-1] for result in results)
    report = econ_gym.evaluate(env, "random")
    assert (report.optimal_value, report.regret) == pytest.approx((300, 0))


def test_uneven_odds():
    seeing, blind = (econ_gym.oracle(ID, **keywords) for keywords in VARIANTS)
    assert seeing.best_mean_reward == pytest.approx(0.2 * 0.9 + 0.8 * 0.6)
    assert seeing.start_value == pytest.approx(EnumeratedOracle(seeing.model).start_value)
    assert blind.start_value == pytest.approx(1.9375 * (0.2 * 0.2 + 0.8 * 0.6))


def defiant_win_rates(followed, trial):
    rates = {}
    for machine in (0, 1):
        wanted = followed["action"] == machine
        wins = trial["reward"][trial["action"] == machine].mean()
        owed = (wanted * followed["reward"]).mean()
        rates[f"defiant_win_rate_{machine}"] = (wins - owed) / (1 - wanted.mean())
    return rates


@pytest.mark.parametrize("keywords", VARIANTS)
def test_the_two_logs_together_identify_the_odds_of_defiance(keywords):
    truth = {"defiant_win_rate_0": 0.3, "defiant_win_rate_1": 0.2}
    assert model_of(ID, **keywords).log_design().parameters == truth
    assert econ_gym.oracle(ID, **keywords).defiant_win_rates == (0.3, 0.2)
    followed, trial, both = (
        econ_gym.collect(ID, name, episodes=20_000, **keywords).frame
        for name in ("observational", "randomised", "both")
    )
    assert list(followed) == list(trial) == ["action", "reward"]
    assert defiant_win_rates(followed, trial) == pytest.approx(truth, abs=0.04)
    assert list(both) == ["rule", "action", "reward"]
    parts = both[both["rule"] == 0], both[both["rule"] == 1]
    assert defiant_win_rates(*parts) == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize(
    ("name", "share_followed"), [("observational", 1), ("randomised", 0.5), ("both", 0.75)]
)
def test_no_log_records_the_intent_unless_it_is_revealed(name, share_followed):
    assert not {"intent", "next_intent"} & set(econ_gym.collect(ID, name, 1).transitions)
    frame = econ_gym.collect(ID, name, 2000, reveal="intent", **UNEVEN).frame
    assert (frame["action"] == frame["intent"]).mean() == pytest.approx(share_followed, abs=0.02)


def test_the_odds_of_defiance_are_a_task_for_estimators():
    def train(task):
        parts = (part for _, part in task.log.frame.groupby("rule"))
        return defiant_win_rates(*parts)

    options = {"policy": "both", "estimand": "parameters", "max_episode_steps": 1}
    assert figures_of(train, ID, track="logged", budget=20_000, options=options)["error"] < 0.03
