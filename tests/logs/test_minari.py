import itertools
import subprocess
import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from econ_gym.core import Integer, Model
from econ_gym.envs.registration import make_model, time_limit_of
from econ_gym.interop.minari import to_minari
from econ_gym.logs import collect
from tests.interop.peers import Climb

minari = pytest.importorskip("minari")

LOADER = """
import minari
dataset = minari.load_dataset("econ/funnel-v0")
env = dataset.recover_environment()
env.reset(seed=0)
env.step(1)
model = env.unwrapped.model
print(env.spec.id, env.spec.max_episode_steps, model.n_stages, model.advance_probabilities[1])
same_space = env.observation_space == dataset.observation_space
print(dataset.total_episodes, dataset.total_steps, same_space)
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def test_a_new_process_loads_the_dataset_and_rebuilds_its_environment():
    keywords = {"n_stages": 4, "advance_probabilities": np.array([[0.1, 0.2], [0.3, 0.4]])}
    log = collect("RetailFunnel-v0", episodes=6, max_episode_steps=12, **keywords)
    to_minari(log, "econ/funnel-v0")
    printed = subprocess.check_output([sys.executable, "-c", LOADER], text=True)
    assert printed.splitlines() == ["RetailFunnel-v0 12 4 (0.3, 0.4)", f"6 {len(log)} True"]
    with pytest.raises(ValueError, match="already exists"):
        to_minari(log, "econ/funnel-v0")
    assert minari.load_dataset("econ/funnel-v0").total_steps == len(log)


@pytest.mark.parametrize(
    "env_id", ["RetailFunnel-v0", "HomeVisits-v0", "BusEngine-v0", "RealBusinessCycle-v0"]
)
def test_episodes_come_back_as_they_were_logged(env_id):
    log = collect(env_id, episodes=3, max_episode_steps=16, reveal=True)
    dataset = to_minari(log, "log-v0", description="A test", num_episodes_average_score=256)
    episodes = dataset.iterate_episodes()
    for episode, (_, rows) in zip(episodes, log.transitions.groupby("episode"), strict=True):
        seen = episode.observations.reshape(len(rows) + 1, -1)
        assert seen[:-1] == pytest.approx(rows[log.state_columns].to_numpy())
        assert seen[1:, -1] == pytest.approx(rows[f"next_{log.state_columns[-1]}"].to_numpy())
        assert episode.observations[-1] in log.observation_space
        assert episode.actions.ravel() == pytest.approx(rows["action"].to_numpy())
        assert np.array_equal(episode.rewards, rows["reward"])
        assert np.array_equal(episode.terminations, rows["terminated"])
        assert np.array_equal(episode.truncations, rows["truncated"])
        assert np.array_equal(episode.infos["propensity"][1:], rows["propensity"])


def test_hidden_columns_stay_out():
    dataset = to_minari(collect("RetailFunnel-v0", episodes=1), "log-v0")
    assert set(dataset[0].infos) == {"market", "cost_shock", "followup", "proxy_1", "proxy_2"}
    with pytest.raises(ValueError, match="reveal=True"):
        to_minari(collect("BusEngine-v0", episodes=1), "bus-v0")


def normalised_returns(dataset, log):
    returns = log.transitions.groupby("episode")["reward"].sum().to_numpy()
    return minari.get_normalized_score(dataset, returns)


@pytest.mark.parametrize("env_id", econ_gym.list_envs("gymnasium"))
def test_logs_of_the_oracle_score_1_and_those_of_uniform_play_0(env_id):
    limit = 50 if (time_limit_of(env_id) or make_model(env_id).dynamics.horizon) > 100 else None

    def log_of(policy, episodes):
        return collect(env_id, policy, episodes, reveal=True, max_episode_steps=limit)

    if env_id in ("Baird-v0", "Corridor-v0"):
        # Undiscounted, every policy earns the same there.
        with pytest.warns(UserWarning, match="not clearly above"):
            assert to_minari(log_of("random", 1), "log-v0").total_episodes == 1
        return
    dataset = to_minari(log_of("random", 1), "log-v0", num_episodes_average_score=256)
    stored = minari.load_dataset("log-v0").storage.metadata
    gap = stored["ref_max_score"] - stored["ref_min_score"]
    for policy, name, expected in ((econ_gym.oracle(env_id), "max", 1), ("random", "min", 0)):
        scores = normalised_returns(dataset, log_of(policy, 128))
        stderr = np.hypot(scores.std() / np.sqrt(128), stored[f"ref_{name}_score_stderr"] / gap)
        assert scores.mean() == pytest.approx(expected, abs=4 * stderr + 1e-6)
    env, episode = dataset.recover_environment(), dataset[0]
    assert all(observation in env.observation_space for observation in episode.observations)
    assert all(action in env.action_space for action in episode.actions)


def test_the_reference_scores_are_the_true_ones_and_those_that_minari_computes():
    keywords = {"wear_probability": 1, "max_episode_steps": 2}
    log = collect("EngineReplacement-v0", episodes=1, **keywords)
    ours = to_minari(log, "ours-v0").storage.metadata
    env, oracle = gym.make("EngineReplacement-v0", **keywords), econ_gym.oracle(log.model)
    theirs = to_minari(log, "theirs-v0", expert_policy=oracle.action).storage.metadata
    assert ours["ref_max_score"] == pytest.approx(theirs["ref_max_score"], rel=1e-6)
    returns = []
    for actions in itertools.product((0, 1), repeat=2):
        env.reset(seed=0)
        returns.append(sum(env.step(action)[1] for action in actions))
    stderr = np.std(returns) / np.sqrt(ours["num_episodes_average_score"])
    assert ours["ref_min_score"] == pytest.approx(np.mean(returns), abs=4 * stderr)
    assert ours["ref_min_score_stderr"] == pytest.approx(stderr, rel=0.05)
    assert "undiscounted" in ours["ref_score_method"]
    assert "ref_score_method" not in theirs


def test_the_users_own_reference_scores_are_kept():
    log = collect("EngineReplacement-v0", episodes=1)
    both = to_minari(log, "both-v0", ref_min_score=-1, ref_max_score=3)
    assert minari.get_normalized_score(both, np.array([1])) == 0.5
    floor = to_minari(log, "floor-v0", ref_min_score=-1)
    assert minari.get_normalized_score(floor, np.array([-1])) == 0
    assert "ref_max_score" not in to_minari(log, "none-v0", ref_max_score=None).storage.metadata


@dataclass(frozen=True)
class Unsolved(Climb):
    def make_oracle(self):
        raise econ_gym.OracleError("Too steep.")


@dataclass(frozen=True)
class Invest(Model):
    """Investing costs 1 and pays 10 in the next period."""

    discount: float = 0.9

    def state_coordinates(self):
        return [Integer("invested", 0, 1)]

    def action_coordinates(self):
        return [Integer("invests", 0, 1)]

    def start_law(self):
        return {"invested": 0}

    def step(self, state, action, shock, xp):
        return action, 10.0 * state[0] - action[0]


@pytest.mark.parametrize(
    ("model", "reason"), [(Unsolved(), "refuses. Too steep"), (Invest(), "earns -1, which is not")]
)
def test_a_log_without_sound_reference_scores_is_exported_with_the_reason(model, reason):
    with pytest.warns(UserWarning, match=reason):
        dataset = to_minari(collect(model, episodes=3, max_episode_steps=1), "log-v0")
    assert dataset.total_steps == 3
    assert reason in dataset.storage.metadata["ref_score_method"]
    with pytest.raises(ValueError, match="Reference score not provided"):
        minari.get_normalized_score(dataset, np.zeros(1))


def test_keywords_that_are_no_plain_data_are_refused():
    log = collect(econ_gym.make_seat("Cournot-v0", "firm_0", 1), episodes=1)
    with pytest.raises(ValueError, match="keywords as JSON"):
        to_minari(log, "seat-v0")
    assert not minari.list_local_datasets()
