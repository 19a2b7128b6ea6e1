"""The published runs belong to today's suites, repeat, and stand beside a user's own."""

import csv
from collections import Counter

import pandas as pd
import pytest

import against_constants
import leaderboard
from econ_gym.benchmark.job import run_job
from econ_gym.benchmark.results import read_results
from econ_gym.benchmark.suite import MAX_SEEDS, built_in_suites, load_suite
from econ_gym.envs.registration import class_of
from rerun import SUITES, planned, published
from tests.benchmark.helpers import ENGINE, command, write
from tests.test_docs import file_in


@pytest.mark.parametrize("suite", SUITES)
def test_the_stored_runs_are_those_that_their_suite_asks_for(suite):
    jobs, results = {job.key: job for job in planned(suite)}, published(suite)
    assert sorted(result.key for result in results) == sorted(jobs)
    assert min(Counter(result.key[:2] for result in results).values()) >= 10
    for result in results:
        job = jobs[result.key]
        assert (result.task, result.told) == (job.entry.spec, job.agent.declaration.told)
        assert (result.hyperparameters, result.trials) == (
            job.setup.hyperparameters,
            job.setup.trials,
        )
        assert result.drawn == (job.entry.spec.drawn(job.seed) if result.status == "ok" else {})
        assert result.steps_used <= result.task.budget


def test_every_suite_but_the_quick_one_is_published():
    assert {*SUITES, "quick"} == set(built_in_suites())


# No run here turns on round-off, which differs between processors. scripts/rerun.py takes any.
@pytest.mark.parametrize(
    ("suite", "key"),
    [
        ("control", ("JobSearch-v0", "q-learning", 3)),
        ("control", ("LinearQuadratic-v0", "best-constant", 1)),
        ("scale", ("FleetReplacement, 20 engines", "incumbent", 2)),
        ("games", ("cournot", "wolf-phc", 4)),
        ("online", ("casino", "causal-thompson", 5)),
        ("logged", ("visits-value", "doubly-robust", 6)),
    ],
)
def test_a_published_seed_gives_its_stored_score(suite, key):
    (job,) = [job for job in planned(suite) if job.key == key]
    (stored,) = [result for result in published(suite) if result.key == key]
    assert stored.status == "ok"
    assert stored.repeats(run_job(job))


def test_one_command_puts_an_agent_beside_the_published_ones(tmp_path, monkeypatch):
    agent = "my_agent.py:train"
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "my_agent.py", file_in("agents.md", "my_agent.py"))
    assert command("run", agent, "--env", ENGINE, "--seeds", 1, "--out", "out").exit_code == 0
    with (tmp_path / "out" / "tasks.csv").open(encoding="utf-8") as file:
        n_runs = {row["agent"]: row["n_runs"] for row in csv.DictReader(file)}
    assert (n_runs[agent], n_runs["ppo"], n_runs["best-constant"]) == ("1", "10", "10")


@pytest.mark.parametrize("name", ["core", "core-long"])
def test_the_tuned_values_are_the_best_of_equally_many_trials_on_other_seeds(name):
    runs = read_results(leaderboard.SEARCHES / name)
    searches = leaderboard.searches(name, runs)
    assert len({len(search.trials) for search in searches}) == 1
    for search in searches:
        assert max(search.trials, key=lambda trial: trial[1])[0] == search.setup.hyperparameters
    assert min(run.seed for run in runs) >= MAX_SEEDS


def test_the_drawn_suites_hold_the_control_tasks():
    def economies(suite):
        specs = (entry.spec for entry in load_suite(suite).entries)
        return {repr((s.env, s.keywords, s.options.get("objective"))): s for s in specs}

    control, drawn, core, long = map(economies, ("control", "drawn", "core", "core-long"))
    assert drawn.keys() == {key for key, spec in control.items() if class_of(spec.env).drawn(0)}
    assert all(spec.options["draw"] for spec in (*drawn.values(), *long.values()))
    assert core == {key: drawn[key] for key in long}


def won_by_a_constant(suite):
    """The tasks on which no learner has more mean digits, with the constant's digits."""
    runs = pd.DataFrame(
        {"task": run.task.name, "agent": run.agent, "digits": run.figures["digits"]}
        for run in published(suite)
        if run.status == "ok" and (run.told != "the model" or run.agent == "best-constant")
    )
    means = runs.pivot_table("digits", "task", "agent")
    constant = means.pop("best-constant")
    return constant[constant >= means.max(axis=1)].to_dict()


def test_a_learner_beats_every_constant_that_is_not_optimal():
    lost = won_by_a_constant("control") | won_by_a_constant("drawn")
    longer = {entry.spec.name for entry in load_suite("hard").entries}
    assert longer == {f"{t.removesuffix('-v0')}, long" for t, digits in lost.items() if digits < 6}
    assert won_by_a_constant("hard") == {}
    short = [*published("control"), *published("drawn")]
    rows = against_constants.table(short, published("hard")).rows
    answered = {row[0] for row in rows if row[-1] in ("the learner", "a constant is optimal")}
    assert {row[0] for row in rows} == answered == set(lost)


def test_the_leaderboard_is_current():
    for path, text in leaderboard.pages().items():
        stored = leaderboard.FOLDER / path
        # The text of a figure depends on the fonts at hand.
        is_current = (
            stored.exists() if stored.suffix == ".svg" else stored.read_text("utf-8") == text
        )
        assert is_current, f"{stored} is stale: run scripts/leaderboard.py."
