"""The command's promises: failures stay apart, and nothing finished is lost or repeated."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from econ_gym.benchmark.results import open_results, read_results
from tests.benchmark.helpers import ENGINE, command, install_package, start_command, wait_for, write
from tests.test_docs import file_in

TROUBLE = """
    import os

    def train(task):
        print("Printing does no harm.")
        if task.seed == 0:
            raise KeyError("a bug")
        while task.seed == 1:
            pass
        if task.seed == 2:
            os._exit(7)
        if task.seed == 3:
            raise SystemExit
        return "nonsense" if task.seed == 4 else [0, 1]
"""

# Keeps 30% of the memory mappings that a process may have, as JAX does over many compilations.
HOARDER = """
    import mmap, sys

    kept = vars(sys).setdefault("kept", [])

    def train(task):
        limit = int(open("/proc/sys/vm/max_map_count").read())
        kept.extend(mmap.mmap(-1, 1) for _ in range(3 * limit // 10))
        return [0, 1]
"""

# Notes each start and its process, and waits at seed 2 for as long as a file says so.
PATIENT = """
    import os, pathlib, time
    import numpy as np

    folder = pathlib.Path(__file__).parent

    def train(task):
        with open(folder / "starts", "a") as file:
            print(task.seed, os.getpid(), os.getppid(), file=file)
        while task.seed == 2 and (folder / "wait").exists():
            time.sleep(0.05)
        return np.random.dirichlet([1, 1], size=2)
"""


def starts(folder):
    path = folder / "starts"
    lines = path.read_text().splitlines() if path.exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def own_results(folder):
    results = [result for result in read_results(folder) if result.agent.endswith(":train")]
    return sorted(results, key=lambda result: result.seed)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_each_kind_of_trouble_fails_its_own_run_only(tmp_path):
    agent = write(tmp_path / "trouble.py", TROUBLE)
    options = "--seeds", 6, "--time-limit", 2, "--jobs", 2, "--no-published", "--out", tmp_path
    outcome = command("run", f"{agent}:train", "--env", ENGINE, *options)
    assert outcome.exit_code == 1
    assert "5 of 6" in outcome.output
    results = own_results(tmp_path)
    assert [result.status for result in results] == ["failed"] * 5 + ["ok"]
    causes = ['KeyError("a bug")', "time limit of 2", "exit status 7", "SystemExit", "'nonsense'"]
    assert all(cause in result.message for cause, result in zip(causes, results, strict=False))
    assert "in train" in results[1].message


def test_what_earlier_runs_keep_mapped_fails_no_later_one(tmp_path):
    if sys.platform != "linux" or int(Path("/proc/sys/vm/max_map_count").read_bytes()) > 2**20:
        pytest.skip("No limit on mappings is within reach.")
    agent = write(tmp_path / "hoarder.py", HOARDER)
    options = "--seeds", 4, "--jobs", 1, "--no-published", "--out", tmp_path
    command("run", f"{agent}:train", "--env", ENGINE, *options)
    assert [result.status for result in own_results(tmp_path)] == ["ok"] * 4


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes(tmp_path, interruption):
    agent, wait = write(tmp_path / "patient.py", PATIENT), write(tmp_path / "wait", "")
    arguments = "run", f"{agent}:train", "--env", ENGINE, "--seeds", 4, "--out", tmp_path / "out"
    # A shell's background jobs ignore Ctrl-C, and their children would inherit that.
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with start_command(*arguments, preexec_fn=restore) as process:
        try:
            wait_for(lambda: len(starts(tmp_path)) == 3 and len(own_results(tmp_path / "out")) == 2)
            process.send_signal(interruption)
            assert process.wait(60) in (130, -signal.SIGKILL)
        finally:
            process.kill()
    wait_for(lambda: has_ended(starts(tmp_path)[-1][1]))
    wait.unlink()
    with (tmp_path / "out" / "results.jsonl").open("a") as file:
        file.write('{"format":1,"task":{"na')
    assert command(*arguments).exit_code == 0
    assert [seed for seed, *_ in starts(tmp_path)] == [0, 1, 2, 2, 3]
    assert [(r.seed, r.status) for r in own_results(tmp_path / "out")] == [
        (s, "ok") for s in range(4)
    ]


def test_other_settings_and_other_code_are_not_mixed_in(tmp_path):
    agent = write(tmp_path / "agent.py", "def train(task): return [0, 0]")
    arguments = "run", agent, "--env", ENGINE, "--seeds", 1, "--no-published", "--out", tmp_path
    assert command(*arguments).exit_code == 0
    stored = (tmp_path / "results.jsonl").read_text()
    record = json.loads(stored.splitlines()[0])
    assert {"format", "task", "seed", "steps_used", "seconds", "versions"} <= record.keys()
    assert {"env", "keywords", "budget"} <= record["task"].keys()

    refused = command(*arguments, "--budget", 9)
    assert (refused.exit_code, "budget 50000, not 9" in refused.output) == (2, True)
    write(agent, "def train(task): return [0, 1]")
    refused = command(*arguments)
    assert (refused.exit_code, "another version of the agent" in refused.output) == (2, True)
    with open_results(tmp_path):
        assert "Another run is writing" in command(*arguments, "--redo").output
    assert (tmp_path / "results.jsonl").read_text() == stored

    assert command(*arguments, "--redo").exit_code == 0
    assert [result.figures["regret"] for result in own_results(tmp_path)] == [0]
    assert (tmp_path / "replaced.jsonl").read_text() == stored


def test_dask_gives_the_local_scores_though_a_worker_is_killed(tmp_path):
    agent = write(tmp_path / "patient.py", PATIENT)
    arguments = "run", f"{agent}:train", "--env", ENGINE, "--seeds", 5
    assert command(*arguments, "--out", tmp_path / "local").exit_code == 0
    (tmp_path / "starts").unlink()
    wait, contact = write(tmp_path / "wait", ""), tmp_path / "scheduler.json"

    def dask(role, *options):
        line = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1"]
        line += [
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            contact,
        ]
        return subprocess.Popen([*line, *options], cwd=tmp_path, stderr=subprocess.DEVNULL)

    processes = [dask("scheduler", "--port", "0")]
    try:
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        run = start_command(*arguments, "--scheduler", address, "--out", tmp_path / "dask")
        processes.append(run)
        wait_for(lambda: any(seed == 2 for seed, *_ in starts(tmp_path)))
        ((child, parent),) = [pids for seed, *pids in starts(tmp_path) if seed == 2]
        next(process for process in processes if process.pid == parent).kill()
        wait_for(lambda: has_ended(child))
        wait.unlink()
        output, _ = run.communicate(timeout=180)
        assert run.returncode == 0, output
    finally:
        for process in processes:
            process.kill()
            process.wait()
    local, remote = (
        [r.figures for r in own_results(tmp_path / name)] for name in ("local", "dask")
    )
    assert local == remote
    assert len({figures["regret"] for figures in remote}) == 5


def test_the_manuals_agent_runs_from_a_file_a_suite_and_a_package(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("my_agent.py", "my_suite.toml"):
        write(tmp_path / name, file_in("agents.md", name))
    install_package(tmp_path, file_in("agents.md", "pyproject.toml"), monkeypatch)
    brief = "--suite", "my_suite.toml", "--seeds", 1, "--budget", 1000, "--out", "out"
    assert command("run", *brief).exit_code == 0
    assert command("run", "my-a2c", *brief).exit_code == 0
    regrets = {
        result.agent: result.figures["regret"]
        for result in read_results("out")
        if result.task.name == "Risky jobs" and result.status == "ok"
    }
    assert regrets.keys() == {
        "my_agent.py:train",
        "my-a2c",
        "q-learning",
        "random",
        "best-constant",
    }
    assert regrets["my-a2c"] == regrets["my_agent.py:train"]
