import subprocess
import sys

import numpy as np
import pytest

from econ_gym.interop.minari import to_minari
from econ_gym.logs import collect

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
    episodes = to_minari(log, "log-v0", description="A test").iterate_episodes()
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
