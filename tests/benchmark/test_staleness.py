"""A stored run is shown only beside runs of the same model, by the same agent, in full."""

import json
import sys
from dataclasses import replace

import pandas as pd
import pytest

from econ_gym.benchmark.agents import find_agent
from econ_gym.benchmark.job import Job, run_job
from econ_gym.benchmark.leaderboard import Leaderboard
from econ_gym.benchmark.results import published_results, read_results
from econ_gym.benchmark.suite import load_suite, make_entry
from econ_gym.benchmark.worker import Worker
from econ_gym.envs import registration
from rerun import SUITES, published
from tests.benchmark.helpers import ENGINE, command, install_package, write
from tests.benchmark.test_report import runs, store

# One state, so always working is worth twice the wage, and resting nothing.
MODEL = """
    import os
    from dataclasses import dataclass
    from pathlib import Path

    import econ_gym
    from econ_gym.core import Choice, Integer, parameter

    TAX = float(Path(__file__).with_name("tax.txt").read_text())

    @dataclass(frozen=True)
    class Shift(econ_gym.Model):
        wage: float = parameter(float(os.environ.get("SHIFT_WAGE", 3)))
        discount: float = parameter(0.5)

        def state_coordinates(self):
            return [Integer("place", 0, 1)]

        def action_coordinates(self):
            return [Choice("action", "rest", "work")]

        def start_law(self):
            return {"place": 0}

        def shock_law(self):
            return {}

        def step(self, state, action, shock, xp):
            from payroll.rules import bonus

            return state, action[0] * (self.wage + bonus() - TAX)

    econ_gym.register("Shift-v0", Shift)
"""
SHIFT = "--env", "shift.py:Shift-v0", "--seeds", 2, "--out", "out"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (tmp_path / "payroll").mkdir()
    files = {
        "shift.py": MODEL,
        "tax.txt": "0",
        "payroll/rules.py": "from . import rates\nbonus = lambda: rates.BONUS",
        "payroll/rates.py": "BONUS = 0",
        "idle.py": "def train(task): return [0, 0]",
        "habit.py": "def train(task):\n    from habits import ACTION\n    return [ACTION] * 2",
        "habits.py": "ACTION = 0",
    }
    for name, text in files.items():
        write(tmp_path / name, text)
    yield tmp_path
    registration._forget("Shift-v0")
    for name in list(sys.modules):
        if name.partition(".")[0] in ("payroll", "habit", "habits"):
            del sys.modules[name]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def regrets():
    return pd.read_csv("out/tasks.csv").set_index("agent")["mean"]


def as_format_1(path):
    records = [json.loads(line) for line in path.read_text().splitlines()]
    old = [{k: v for k, v in r.items() if not k.endswith("_hash")} | {"format": 1} for r in records]
    path.write_text("".join(json.dumps(record) + "\n" for record in old))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("shift.py", "- TAX", "+ TAX"),
        ("shift.py", "parameter(0.5)", "parameter(0.6)"),
        ("payroll/rates.py", "0", "10"),
        ("tax.txt", "0", "1"),
        ("SHIFT_WAGE", None, "4"),
    ],
)
def test_all_that_defines_a_model_is_in_its_hash(project, monkeypatch, name, old, new):
    def digest():
        return make_entry({"env": "shift.py:Shift-v0"}).inputs.digest

    before = digest()
    write(project / "habits.py", "ACTION = 1")
    assert digest() == before
    if old is None:
        monkeypatch.setenv(name, new)
    else:
        edit(project / name, old, new)
    assert digest() != before


def test_a_changed_model_is_refused_and_redone_for_every_agent(project):
    assert command("run", "idle.py", *SHIFT).exit_code == 0
    assert regrets()["idle.py:train"] == pytest.approx(6)
    stored = (project / "out/results.jsonl").read_text()
    assert command("run", "idle.py", *SHIFT).exit_code == 0
    edit(project / "payroll/rates.py", "0", "10")
    for agent in ("idle.py", "habit.py"):
        refused = command("run", agent, *SHIFT)
        assert (refused.exit_code, "another version of the model" in refused.output) == (2, True)
    assert (project / "out/results.jsonl").read_text() == stored
    assert command("run", "habit.py", *SHIFT, "--redo").exit_code == 0
    assert regrets().to_dict() == pytest.approx(
        {"habit.py:train": 26, "random": 13, "best-constant": 0}
    )
    assert (project / "out/replaced.jsonl").read_text() == stored


def test_a_project_may_move_and_a_later_task_may_leave_out_the_file(project):
    tasks = '[[task]]\nenv = "shift.py:Shift-v0"\n[[task]]\nenv = "Shift-v0"\nname = "again"'
    first, second = load_suite(write(project / "suite.toml", tasks)).entries
    assert first.inputs.digest == second.inputs.digest != ""
    (project / "moved").mkdir()
    for name in ("shift.py", "tax.txt", "payroll"):
        (project / name).rename(project / "moved" / name)
    for name in [name for name in sys.modules if name.startswith("payroll")]:
        del sys.modules[name]
    assert make_entry({"env": "moved/shift.py:Shift-v0"}).inputs.digest == first.inputs.digest


def test_built_in_models_and_baselines_are_known_by_name_and_version_alone():
    result = run_job(Job(make_entry({"env": ENGINE}), find_agent("random"), 0))
    assert (result.model_hash, result.agent_hash) == ("", "")
    assert json.loads(result.to_json())["format"] == 1


@pytest.mark.parametrize("agent", ["habit.py", "habit:train", "my-habit"])
def test_an_agents_helper_is_part_of_it(project, monkeypatch, agent):
    package = (
        'name = "habit"\nversion = "1"\nentry-points."econ_gym.agents".my-habit = "habit:train"'
    )
    install_package(project, f"[project]\n{package}", monkeypatch)
    job = Job(make_entry({"env": ENGINE}), find_agent(agent), 0)
    (project / "out").mkdir()
    store(project / "out", [job.result("declined")])
    write(project / "habits.py", "ACTION = 1")
    refused = command("run", agent, "--env", ENGINE, "--out", "out")
    assert (refused.exit_code, "another version of the agent" in refused.output) == (2, True)


def test_a_worker_runs_the_helper_that_was_hashed(project):
    entry, worker = make_entry({"env": "shift.py:Shift-v0"}), Worker()
    (project / "other").mkdir()
    write(project / "other/habit.py", (project / "habit.py").read_text())
    write(project / "other/habits.py", "ACTION = 1")
    try:
        agents = [find_agent(name) for name in ("habit.py", "other/habit.py", "habit.py")]
        found = [worker.run(Job(entry, agent, 1)).figures["value"] for agent in agents]
        assert found == pytest.approx([0, 6, 0])
        write(project / "habits.py", "ACTION = 1  # edited")
        assert worker.run(Job(entry, find_agent("habit.py"), 1)).figures["value"] == pytest.approx(
            6
        )
        assert "habits.py has changed" in worker.run(Job(entry, agents[0], 1)).message
    finally:
        worker.close()


def test_runs_without_hashes_resume_only_if_they_repeat(project):
    path = project / "out/results.jsonl"
    assert command("run", "habit.py", *SHIFT).exit_code == 0
    hashed = read_results(path)
    as_format_1(path)
    stored = path.read_text()
    write(project / "tax.txt", "1")
    refused = command("run", "idle.py", *SHIFT)
    assert (refused.exit_code, "do not repeat" in refused.output) == (2, True)
    assert path.read_text() == stored
    write(project / "tax.txt", "0")
    assert "no hash of your files" in command("run", "habit.py", *SHIFT).output
    assert [r for r in read_results(path) if r.status == "ok"] == [
        r for r in hashed if r.status == "ok"
    ]


def test_more_time_repeats_a_timeout_and_retry_any_failure(project):
    slow = """
        import os, time
        def train(task):
            time.sleep(float(os.environ["PAUSE"]))
            return [0, 1]
    """
    arguments = (
        "run",
        write(project / "slow.py", slow),
        "--env",
        ENGINE,
        "--seeds",
        1,
        "--out",
        "out",
    )

    def run(pause, *options):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PAUSE", pause)
            return command(*arguments, *options)

    assert "time limit of 0.01" in run("60", "--time-limit", 0.01).output
    assert "time limit of 0.01" in run("0", "--time-limit", 0.01).output
    assert "could not convert" in run("a while", "--time-limit", 60).output
    assert "--retry" in run("0").output
    assert run("0", "--retry").exit_code == 0
    assert [r.limit_passed for r in read_results("out/replaced.jsonl")] == [0.01, None]


def test_a_cut_line_is_noted_and_kept(project):
    whole, cut = (result.to_json() for result in runs("a", "task", [1, 2]))
    write(project / "results.jsonl", f"{whole}\n{cut[:50]}")
    assert "line 2, is cut off" in command("report", project).output
    assert "is cut off" in (project / "report.html").read_text("utf-8")
    with pytest.warns(UserWarning, match="cut off"):
        assert len(read_results(project)) == 1
    outcome = command("run", "idle.py", "--env", ENGINE, "--seeds", 1, "--out", project)
    assert (outcome.exit_code, "is cut off" in outcome.output) == (0, True)
    assert (project / "cut-off.txt").read_text() == cut[:50] + "\n"


def test_published_runs_are_shown_in_full_though_some_equal_ones_own():
    everything = published_results()
    kuhn = [r for r in everything if r.key[:2] == ("kuhn-poker", "random")]
    cells = Leaderboard([kuhn[0], replace(kuhn[1], seconds=0.001)], everything).cells
    assert [len(cells["kuhn-poker", a].runs) for a in ("random", "random (published)")] == [2, 10]


def test_published_runs_of_other_code_are_kept_apart():
    def of(agent, **fields):
        return [replace(run, **fields) for run in runs(agent, "a", [1, 2])]

    board = Leaderboard(of("mine"), of("ppo", fingerprint="x 1") + of("ppo", fingerprint="y 1"))
    assert {agent: len(cell.runs) for (_, agent), cell in board.cells.items()} == {
        "mine": 2,
        "ppo (published, x 1)": 2,
        "ppo (published, y 1)": 2,
    }
    board = Leaderboard(of("mine", model_hash="new"), of("ppo", model_hash="old"))
    assert (len(board.cells), "another version of the model" in board.notes[0]) == (1, True)


def test_a_report_does_not_mix_versions():
    def one(agent="x", task="a", **fields):
        return replace(runs(agent, task, [1])[0], **fields)

    with pytest.raises(ValueError, match="two versions of the model"):
        Leaderboard([one(model_hash="1"), one("y", model_hash="2")])
    with pytest.raises(ValueError, match="two versions of x"):
        Leaderboard([one(agent_hash="1"), one(seed=1, agent_hash="2")])
    board = Leaderboard([one(fingerprint="1"), one(task="b", fingerprint="2")])
    assert [ranking.tasks for ranking in board.rankings] == [("a",), ("b",)]
    scores = [{"regret": 1, "digits": 1, "value": value} for value in (5.618, 164.5)]
    noted = {
        "ranked apart": board,
        "versions of that model": [one(model_hash="1"), one(task="b", model_hash="2")],
        "no hash of the model": [one(), one("y", model_hash="2")],
        "no hash of its files": [one(), one(seed=1, agent_hash="2")],
        "from 6.618 to 165.5": [one(figures=scores[0]), one("y", figures=scores[1])],
        "versions of torch": [one(seed=n, versions={"torch": f"2.{n}"}) for n in (0, 1)],
    }
    for phrase, results in noted.items():
        (note,) = (results if results is board else Leaderboard(results)).notes
        assert phrase in note


@pytest.mark.parametrize("suite", SUITES)
def test_the_published_runs_need_no_caution(suite):
    notes = Leaderboard(published(suite)).notes
    assert [note for note in notes if "declined" not in note and "edge of its" not in note] == []
