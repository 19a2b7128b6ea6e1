"""Drawn economies, hyperparameters, tuning, and paired comparisons."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import econ_gym
from econ_gym.benchmark import tuning
from econ_gym.benchmark.agents import find_agent
from econ_gym.benchmark.job import Job, run_job
from econ_gym.benchmark.leaderboard import Leaderboard
from econ_gym.benchmark.report import tables
from econ_gym.benchmark.results import Result, read_results
from econ_gym.benchmark.statistics import (
    interquartile_mean,
    interval_over_tasks,
    probability_of_improvement,
)
from econ_gym.benchmark.suite import MAX_SEEDS, load_suite, make_entry
from econ_gym.benchmark.task import TaskSpec
from econ_gym.cli import app

ENGINE = "EngineReplacement-v0"
AGENTS = """
import numpy as np
import econ_gym

def typed_in(task):
    return np.array([0, 1])

@econ_gym.agent(name="dial", search={"keep": (0.0, 0.9), "unused": ["a", "b"]})
def dial(task, keep=0.5, unused="a"):
    return np.array([[keep, 1 - keep], [0.0, 1.0]])
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(AGENTS)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def command(*arguments, status=0):
    result = CliRunner().invoke(app, [str(each) for each in arguments])
    assert result.exit_code == status, result.output
    return result.output


def test_draws_are_uniform_independent_and_untold():
    entry = make_entry({"env": ENGINE, "options": {"draw": True}})
    costs, wear = np.transpose(
        [
            [entry.spec.drawn(s)[k] for k in ("replacement_cost", "wear_probability")]
            for s in range(500)
        ]
    )
    assert stats.kstest(costs, "uniform", (0.1, 0.9)).pvalue > 0.01
    assert abs(np.corrcoef(costs, wear)[0, 1]) < 0.15
    task = econ_gym.make_task(ENGINE, seed=3, options={"draw": True}, wear_probability=0.1)
    assert (task._model.replacement_cost, task._model.wear_probability) == (costs[3], 0.1)
    for thing in (task, task.make_env().unwrapped):
        with pytest.raises(econ_gym.core.errors.WithheldError):
            _ = thing.model


@pytest.mark.parametrize(
    ("env", "track", "name"),
    [
        ("KuhnPoker-v0", "games", "bet_size"),
        ("PostedPrice-v0", "online", "wtp_beta"),
        ("HomeVisits-v0", "logged", "visit_cost"),
    ],
)
def test_every_track_draws(env, track, name):
    tasks = (
        econ_gym.make_task(env, track=track, seed=s, budget=5, options={"draw": True})
        for s in (0, 1)
    )
    assert len({getattr(task._model, name) for task in tasks}) == 2


def test_a_task_with_nothing_to_draw_is_refused():
    with pytest.raises(ValueError, match="nothing to draw"):
        econ_gym.make_task("Corridor-v0", options={"draw": True})
    with pytest.raises(ValueError, match="true or false"):
        econ_gym.make_task(ENGINE, options={"draw": "yes"})


def test_a_typed_in_table_no_longer_beats_q_learning(folder):
    entry = make_entry({"env": ENGINE, "options": {"draw": True}, "budget": 10_000})
    agents = find_agent("mine.py:typed_in"), find_agent("q-learning")
    runs = [run_job(Job(entry, agent, seed)) for agent in agents for seed in range(10)]
    board = Leaderboard(runs)
    assert [cell.agent for cell in board.cells_of(ENGINE)] == ["q-learning", "mine.py:typed_in"]
    assert board.notes == []
    stored = Result.from_json(line := runs[1].to_json())
    assert (json.loads(line)["format"], stored.drawn) == (3, entry.spec.drawn(1))
    # Runs of the fixed economy never stand beside them.
    fixed = run_job(Job(make_entry({"env": ENGINE, "budget": 10_000}), agents[0], 11))
    assert json.loads(fixed.to_json())["format"] == 1
    with pytest.raises(ValueError, match="different settings"):
        Leaderboard([*runs, fixed])


def value_of(keep):
    """Of the dial, which always replaces at high mileage."""
    moves = np.array([[1 - keep / 2, keep / 2], [1, 0]])
    return np.linalg.solve(np.eye(2) - 0.9 * moves, [keep - 0.5 * (1 - keep), -0.5])[0]


def test_hyperparameters_come_from_suites_and_the_command_line(folder):
    (folder / "s.toml").write_text(
        'seeds = 1\nhyperparameters.dial = { keep = 0.2, unused = "b" }\n'
        f'[[task]]\nname = "a"\nenv = "{ENGINE}"\n'
        f'[[task]]\nname = "b"\nenv = "{ENGINE}"\nhyperparameters.dial = {{ keep = 0.7 }}\n'
    )
    run = "run", "mine.py:dial", "--suite", "s.toml", "--no-published", "--out", "out"
    command(*run)
    found = {r.task.name: r for r in read_results("out") if r.agent == "dial"}
    assert found["b"].hyperparameters == {"keep": 0.7, "unused": "b"}
    assert [found[n].figures["value"] for n in "ab"] == pytest.approx(
        [value_of(0.2), value_of(0.7)]
    )
    assert "other hyperparameters" in command(*run, "--hyper", "keep=0.9", status=2)
    assert "Did you mean 'keep'" in command(*run, "--hyper", "kep=0.9", status=2)
    assert "no such agent" in command(*run, "--hyper", "dail.keep=0.9", status=2)
    with pytest.raises(ValueError, match="different hyperparameters"):
        Leaderboard([found["a"], replace(found["a"], seed=1, hyperparameters={})])


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("hyperparameters = { rate = 0.1 }", "go by agent"),
        ("hyperparameters.ppo = { rate = nan }", "must be finite"),
        ('tuned = "nowhere.json"', "There is no file"),
        ('tuned = "mine.py"', "mine.py"),
        ('tuned = "nan.json"', "must be finite"),
    ],
)
def test_mistakes_in_a_suite_are_named(folder, line, complaint):
    (folder / "nan.json").write_text('{"ppo": {"hyperparameters": {"rate": NaN}}}')
    (folder / "s.toml").write_text(f'{line}\n[[task]]\nenv = "{ENGINE}"\n')
    with pytest.raises(ValueError, match=complaint):
        load_suite("s.toml")


def test_tuning_resumes_uses_other_seeds_and_reports_an_edge(folder):
    tune = "tune", "mine.py:dial", "--env", ENGINE, "--seeds", 1, "--out", "search"
    command(*tune, "--trials", 7)
    first = (folder / "search/results.jsonl").read_text()
    command(*tune, "--trials", 30)
    assert (folder / "search/results.jsonl").read_text().startswith(first)
    runs = read_results("search")
    assert len(runs) == 30
    assert min(run.seed for run in runs) > MAX_SEEDS
    found = json.loads((folder / "search" / tuning.FILE_NAME).read_text())["dial"]
    best = max(run.hyperparameters.get("keep", 0.5) for run in runs)
    assert (found["hyperparameters"]["keep"], found["trials"]) == (best, 30)
    assert found["at_edge"] == ["keep"]
    shown = command(
        "run",
        "mine.py:dial",
        "--env",
        ENGINE,
        "--seeds",
        1,
        "--tuned",
        "search/tuned.json",
        "--out",
        "out",
    )
    assert "edge of its range of keep" in shown
    (ranked,) = [run for run in read_results("out") if run.agent == "dial"]
    assert (ranked.trials, ranked.figures["value"]) == (30, pytest.approx(value_of(best)))
    assert "declares nothing" in command("tune", "mine.py:typed_in", "--env", ENGINE, status=2)


@pytest.mark.parametrize("values", [(1, 1), (0, np.inf), [], "low", (1, 2, 3), [None]])
def test_a_search_that_is_no_range_is_refused(values):
    with pytest.raises(ValueError, match="'rate'"):
        econ_gym.agent(search={"rate": values})


def test_intervals_over_tasks_cover_what_new_tasks_would_show():
    """Tasks differ far more than seeds do, so resampling seeds alone is far too sure."""
    rng, covers = np.random.default_rng(0), []
    for _ in range(100):
        leads = list(rng.normal(0, 1, (20, 1)) + rng.normal(0, 0.2, (20, 3)))
        ends = [interquartile_mean(leads)[1:], interval_over_tasks(leads)]
        ends.append(np.subtract(probability_of_improvement(leads)[1:], 0.5))
        covers.append([low < 0 < high for low, high in ends])
    seeds_alone, *over_tasks = np.mean(covers, axis=0)
    assert seeds_alone < 0.5
    assert min(over_tasks) > 0.88


def board_of(wins, n_tasks=32, n_seeds=3):
    runs = [
        Result(
            task=TaskSpec(f"task {task}", "control", ENGINE, 100),
            agent=agent,
            seed=seed,
            status="ok",
            metric="regret",
            figures={"regret": 1.0, "digits": 1 + (agent == "a") * (1 if task < wins else -0.1)},
            steps_used=100,
            seconds=2.0,
        )
        for task in range(n_tasks)
        for agent in "ab"
        for seed in range(n_seeds)
    ]
    return Leaderboard(runs)


@pytest.mark.parametrize(("wins", "leads"), [(18, False), (26, True)])
def test_an_agent_leads_only_where_a_sign_test_agrees(wins, leads):
    board = board_of(wins)
    (duel,) = board.duels(board.rankings[0])
    assert duel.chance == pytest.approx(wins / 32)
    assert duel.is_won == leads == (stats.binomtest(wins, 32).pvalue < 0.05)
    table = tables.ranking_table(board, board.rankings[0])
    assert ("a leads" in table.note) == leads
    assert table.rows[0][table.columns.index("steps") :][:2] == ["100", "2.0"]


def test_beating_random_play_alone_is_no_lead():
    runs = [run for cell in board_of(26).cells.values() for run in cell.runs]
    board = Leaderboard([run if run.agent == "a" else replace(run, agent="random") for run in runs])
    assert tables.ranking_table(board, board.rankings[0]).note.startswith("a beats random play")


def test_three_lucky_seeds_show_no_lead():
    board = board_of(1, n_tasks=1)
    assert "No agent leads" in tables.ranking_table(board, board.rankings[0]).note
