"""What must work once installed, with no extra or with the one that is named as the argument.

scripts/check-install runs this in an environment that holds nothing else.
"""

import csv
import importlib.util
import json
import math
import os
import socket
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import gymnasium as gym
import pettingzoo

import econ_gym

ENGINE = "EngineReplacement-v0"
AGENT = """
import econ_gym

@econ_gym.agent(search={"worn": [0, 1]})
def train(task, worn=1):
    return lambda mileage: int(mileage == worn)
"""


def command(*arguments, folder):
    line = [Path(sys.executable).with_name("econ-gym"), *arguments]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True)


def succeed(*arguments, folder):
    outcome = command(*arguments, folder=folder)
    assert outcome.returncode == 0, outcome.stderr


def digits_in(folder):
    with (folder / "tasks.csv").open() as file:
        return {row["agent"]: float(row["digits"]) for row in csv.DictReader(file)}


def check_the_package():
    assert not any(map(importlib.util.find_spec, ("torch", "jax", "jaxlib", "optax")))
    assert Path(econ_gym.__file__).is_relative_to(sys.prefix)
    files = {file.as_posix() for file in metadata.files("econ-gym")}
    assert {"econ_gym/py.typed", "econ_baselines/py.typed"} <= files
    assert any(file.endswith("/LICENSE") for file in files)


def check_the_library():
    for env_id in econ_gym.list_envs("gymnasium"):
        env = gym.make(env_id)
        env.reset(seed=0)
        assert math.isfinite(env.step(env.action_space.sample())[1])
        assert math.isfinite(econ_gym.oracle(env).start_value)
    for env_id in econ_gym.list_envs("pettingzoo"):
        game = pettingzoo.make("aec", env_id)
        game.reset(seed=0)
        assert econ_gym.evaluate(game, "random").nash_conv > 0
    report = econ_gym.evaluate("EngineReplacement-v0", lambda mileage: 0)
    assert math.isclose(report.regret, 155 / 29 - 38 / 11)
    assert econ_gym.collect("EngineReplacement-v0", episodes=3).n_episodes == 3


def check_the_main_job(folder):
    (folder / "mine.py").write_text(AGENT)
    succeed(
        "run", "mine.py:train", "--suite", "control", "--env", ENGINE, "--out", "out", folder=folder
    )
    digits = digits_in(folder / "out")
    assert digits["mine.py:train"] == 6
    assert "ppo" in digits, "The published runs are missing."


def check_the_other_commands(folder):
    for line in ("list", "describe JobSearch-v0", "solve JobSearch-v0", "report out", "run --help"):
        succeed(*line.split(), folder=folder)
    assert command("run", "--seeds", "many", folder=folder).returncode == 2


def use_baselines(folder):
    succeed("run", "--suite", "quick", "--seeds", "1", "--out", "quick", folder=folder)
    assert {"ppo", "cfr-plus"} <= set(digits_in(folder / "quick"))


def use_jax(folder):
    task = "--suite", "core", "--env", ENGINE, "--seeds", "2"
    succeed("run", "jax-ppo", *task, "--no-published", "--out", "jax", folder=folder)
    assert digits_in(folder / "jax")["jax-ppo"] > 1


def use_torch(folder):
    import torch

    env = econ_gym.make_torch(ENGINE, 4)
    env.reset(seed=0)
    assert env.step(torch.ones(4, dtype=torch.long))[1].tolist() == [-0.5] * 4


def use_parquet(folder):
    from econ_gym.logs.files import read_table

    frame = econ_gym.collect(ENGINE, episodes=3).frame
    frame.to_parquet(folder / "log.parquet")
    assert read_table(folder / "log.parquet").equals(frame)


def use_tune(folder):
    succeed(
        "tune", "mine.py:train", "--env", ENGINE, "--trials", "3", "--out", "search", folder=folder
    )
    assert (
        json.loads((folder / "search" / "tuned.json").read_text())["mine.py:train"]["trials"] == 3
    )


def use_cluster(folder):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        options = "--scheduler", cluster.scheduler_address, "--out", "cluster"
        succeed("run", "mine.py:train", "--env", ENGINE, *options, folder=folder)
    assert digits_in(folder / "cluster")["mine.py:train"] == 6


def use_minari(folder):
    os.environ["MINARI_DATASETS_PATH"] = str(folder / "minari")
    dataset = econ_gym.to_minari(econ_gym.collect(ENGINE, episodes=3), "engine/random-v0")
    assert dataset.total_episodes == 3


def check_that_extras_are_named(folder):
    with socket.create_server(("127.0.0.1", 0)) as scheduler:
        address = f"tcp://127.0.0.1:{scheduler.getsockname()[1]}"
        for extra, arguments in (
            ("baselines", ["--suite", "quick"]),
            ("jax", ["jax-ppo"]),
            ("cluster", ["mine.py:train", "--scheduler", address]),
        ):
            outcome = command("run", *arguments, folder=folder)
            assert outcome.returncode == 2
            assert f'pip install ".[{extra}]"' in outcome.stderr, outcome.stderr
    outcome = command("tune", "mine.py:train", folder=folder)
    assert 'pip install ".[tune]"' in outcome.stderr, outcome.stderr
    log = econ_gym.collect("EngineReplacement-v0", episodes=1)
    for extra, use in (
        ("baselines", lambda: econ_gym.train_sb3),
        ("baselines", lambda: econ_gym.make_sb3_vec("EngineReplacement-v0")),
        ("baselines", lambda: importlib.import_module("econ_gym.interop.open_spiel")),
        ("jax", lambda: econ_gym.make_jax("EngineReplacement-v0")),
        ("jax", lambda: econ_gym.make_task("EngineReplacement-v0").make_jax()),
        ("jax", lambda: econ_gym.JaxPolicy),
        ("torch", lambda: econ_gym.make_torch("EngineReplacement-v0")),
        ("minari", lambda: econ_gym.to_minari(log, "engine/random-v0")),
    ):
        message = ""
        try:
            use()
        except ModuleNotFoundError as error:
            message = str(error)
        assert f'pip install ".[{extra}]"' in message, message


#: The `docs` and `dev` extras serve a clone, and need only leave the main job working.
USES = {
    "baselines": use_baselines,
    "jax": use_jax,
    "torch": use_torch,
    "parquet": use_parquet,
    "tune": use_tune,
    "cluster": use_cluster,
    "minari": use_minari,
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        check_the_main_job(folder := Path(name))
        if len(sys.argv) == 1:
            check_the_package()
            check_the_library()
            check_the_other_commands(folder)
            check_that_extras_are_named(folder)
        elif sys.argv[1] not in ("docs", "dev"):
            USES[sys.argv[1]](folder)
