import pickle
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import econ_gym
from econ_gym.core import Integer, Model, Policy, Uniform
from econ_gym.core.log_design import LogDesign
from econ_gym.logs import LoggingPolicy, check_frame, collect, logging_policy

ENGINE = "EngineReplacement-v0"


@dataclass(frozen=True)
class Awkward(Model):
    """Its state has the name of a log's column, and its action two coordinates."""

    discount: float = 0.5
    extra: str = "draw"

    def state_coordinates(self):
        return [Integer("reward", 0, 3)]

    def action_coordinates(self):
        return [Integer("a", 0, 1), Integer("b", 0, 2)]

    def start_law(self):
        return {"reward": 0}

    def shock_law(self):
        return {"draw": Uniform()}

    def step(self, state, action, shock, xp):
        return (action[0] + action[1],), -1.0 * state[0]

    def constraint_cost(self, state, action, shock, xp):
        return 2.0 * action[1]

    def log_design(self):
        return LogDesign(columns=lambda state, action, shock: {self.extra: shock[0]})


class Alternating(Policy):
    has_memory = True

    def reset(self, n_episodes):
        self.last = np.ones(n_episodes, dtype=int)

    def act(self, observations, context):
        self.last = 1 - self.last
        return self.last


@pytest.mark.parametrize("env_id", econ_gym.list_envs("gymnasium"))
def test_every_id_gives_a_consistent_log(env_id):
    log = collect(env_id, "random", 5, max_episode_steps=6, reveal=True)
    frame, space = log.transitions, log.observation_space
    panel = check_frame(frame, states=log.state_columns, action=None, reward="reward")
    assert panel.n_episodes == log.n_episodes == 5
    assert np.array_equal(frame["terminated"] ^ frame["truncated"], panel.is_last)
    goes_on = ~panel.is_last[:-1]
    assert np.array_equal(panel.next_states[:-1][goes_on], panel.states[1:][goes_on])
    assert all(row.reshape(space.shape).astype(space.dtype) in space for row in panel.states)
    assert (frame["propensity"] > 0).all()
    assert 0 < log.coverage() <= 1
    assert pickle.loads(pickle.dumps(log)).frame.equals(log.frame)


def test_logged_returns_and_frequencies_are_the_policys():
    table = np.array([[0.7, 0.3], [0.2, 0.8]])
    frame = collect(ENGINE, table, 5000).frame
    assert np.array_equal(frame["propensity"], table[frame["mileage"], frame["action"]])
    assert frame.groupby("mileage")["action"].mean().tolist() == pytest.approx(
        [0.3, 0.8], abs=0.005
    )
    returns = (0.9 ** frame["period"] * frame["reward"]).groupby(frame["episode"]).sum()
    value = econ_gym.evaluate(ENGINE, table).value
    assert returns.mean() == pytest.approx(value, abs=4 * returns.sem())


def test_termination_and_truncation_are_kept_apart():
    last = collect("RetailFunnel-v0", max_episode_steps=6).frame.groupby("episode").last()
    assert last["terminated"].equals(last["next_stage"] == 4)
    assert last["truncated"].equals(~last["terminated"])
    assert set(last.query("period == 5")["terminated"]) == {True, False}
    assert not collect("HomeVisits-v0").frame["truncated"].any()


def test_the_time_limit_is_the_environments_own_and_it_stays_untouched():
    env = gym.make(ENGINE, max_episode_steps=7)
    env.reset(seed=0)
    before = pickle.dumps(env)
    assert len(collect(env, episodes=2)) == 14
    assert pickle.dumps(env) == before
    assert len(collect(gym.make_vec(ENGINE, 3, max_episode_steps=4), episodes=2)) == 8
    assert len(collect(ENGINE, episodes=2)) == len(collect(env.unwrapped.model, episodes=2)) == 200


def test_a_seed_fixes_the_log_and_all_policies_meet_the_same_shocks():
    def markets(policy, seed):
        return collect("RetailFunnel-v0", policy, 50, seed, max_episode_steps=4).frame["market"]

    assert collect(ENGINE, seed=3).frame.equals(collect(ENGINE, seed=3).frame)
    assert markets(None, 0).equals(markets(lambda _: np.random.default_rng().integers(2), 0))
    assert not markets(None, 0).equals(markets(None, 1))


def test_propensities_are_given_only_where_they_are_known():
    rng = np.random.default_rng(0)
    assert (collect(ENGINE, lambda mileage: mileage, 5).frame["propensity"] == 1).all()
    assert (collect(ENGINE, econ_gym.oracle(ENGINE), 5).frame["propensity"] == 1).all()
    assert "propensity" not in collect(ENGINE, lambda _: int(rng.random() < 0.02), 5).frame
    remembering = collect(ENGINE, Alternating(), 5).frame
    assert "propensity" not in remembering
    assert remembering["action"].equals(remembering["period"] % 2)


def test_a_function_with_memory_plays_one_episode_at_a_time():
    seen = [0]

    def one_period_late(mileage):
        seen.append(mileage)
        return seen[-2]

    frame = collect(ENGINE, one_period_late, 4, max_episode_steps=30).frame
    assert frame["action"].tolist()[1:] == frame["mileage"].tolist()[:-1]


def test_wrappers_apply_to_the_policy_and_the_log_is_in_natural_units():
    env = gym.make("RealBusinessCycle-v0", max_episode_steps=3)
    low, high = env.action_space.low[0], env.action_space.high[0]
    scaled = gym.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))
    frame = collect(scaled, lambda _: np.zeros(1, np.float32), 2).frame
    assert frame["action"].to_numpy() == pytest.approx((low + high) / 2)
    assert "propensity" not in frame
    assert collect(env, episodes=2).frame["propensity"].to_numpy() == pytest.approx(
        1 / (high - low)
    )


def test_a_users_model():
    log = collect(Awkward(), episodes=3)
    frame = log.frame
    assert (log.state_columns, log.action_columns) == (["state_reward"], ["action_a", "action_b"])
    assert frame["reward"].tolist() == (-frame["state_reward"]).tolist()
    assert frame["cost"].tolist() == (2 * frame["action_b"]).tolist()
    assert frame["draw"].between(0, 1).all()
    assert frame["propensity"].to_numpy() == pytest.approx(1 / 6)
    assert log.effective_sample_size("random") == pytest.approx(3)
    with pytest.raises(econ_gym.ModelError, match="'cost'"):
        collect(Awkward(extra="cost"))


def test_coverage():
    keeping = collect(ENGINE, lambda _: 0, 20)
    assert keeping.coverage() == 0.5
    assert keeping.coverage(columns=["mileage"]) == keeping.coverage(lambda _: 0) == 1
    # The optimal rule keeps a low engine two thirds of the time.
    assert keeping.coverage(econ_gym.oracle(ENGINE)) == pytest.approx(2 / 3, abs=0.01)
    assert collect("RetailFunnel-v0").coverage() == 1
    # Two of the five statuses cannot occur in the first of four periods.
    assert collect("HomeVisits-v0", episodes=4000, horizon=4).coverage() == 18 / 20
    few = collect("TreatmentBandit-v0", episodes=3)
    assert few.coverage(bins=10) == 3 / 200
    assert few.coverage("random", columns=["x1"], bins=1) < 0.99
    with pytest.raises(ValueError, match="Did you mean 'mileage'"):
        keeping.coverage(columns=["milage"])


def test_effective_sample_size():
    log = collect(ENGINE, episodes=400, max_episode_steps=3)
    follows = (log.frame["action"] == log.frame["mileage"]).groupby(log.frame["episode"]).all()
    assert log.effective_sample_size() == log.effective_sample_size([0, 1]) == follows.sum()
    assert log.effective_sample_size("random") == 400
    assert collect(ENGINE, [0, 0], 5).effective_sample_size([1, 1]) == 0
    with pytest.raises(ValueError, match="no propensities"):
        collect("RetailFunnel-v0").effective_sample_size()
    rng = np.random.default_rng(0)
    with pytest.raises(econ_gym.PolicyError, match="random"):
        log.effective_sample_size(lambda _: rng.integers(2))


@pytest.mark.parametrize("env_id", ["RetailFunnel-v0", "HomeVisitsThreshold-v0"])
def test_a_frame_survives_csv_and_stata(env_id, tmp_path):
    frame = collect(env_id, episodes=20).frame
    frame.to_csv(tmp_path / "log.csv", index=False)
    frame.to_stata(tmp_path / "log.dta", write_index=False)
    for loaded in (pd.read_csv(tmp_path / "log.csv"), pd.read_stata(tmp_path / "log.dta")):
        pd.testing.assert_frame_equal(loaded.astype(float), frame.astype(float))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"episodes": 0}, "episodes"),
        ({"episodes": 2.5}, "episodes"),
        ({"episodes": 10**12}, "Too large"),
        ({"seed": -1}, "seed"),
        ({"max_episode_steps": 0}, "max_episode_steps"),
        ({"policy": "confonded"}, "Did you mean 'confounded'"),
        ({"policy": lambda _: 2}, "invalid action"),
        ({"policy": LoggingPolicy(lambda state, shock: np.ones((500, 2)))}, "sum to 1"),
        ({"reveal": "sentment"}, "Did you mean 'sentiment'"),
        ({"n_stage": 3}, "n_stages"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        collect("RetailFunnel-v0", **arguments)


def test_an_informed_logger_cannot_be_scored():
    with pytest.raises(econ_gym.PolicyError, match="cannot be scored"):
        econ_gym.evaluate("RetailFunnel-v0", logging_policy("RetailFunnel-v0"))
