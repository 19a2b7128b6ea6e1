"""Statistics, standings and the report's files."""

import base64
import csv
import math
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from econ_gym.benchmark.leaderboard import Leaderboard
from econ_gym.benchmark.results import Result, read_results
from econ_gym.benchmark.statistics import interquartile_mean, performance_profile
from econ_gym.benchmark.task import TaskSpec
from tests.benchmark.helpers import ENGINE, command, write


def runs(agent, task, digits, budget=100):
    """One result for each number of digits; None is a failure."""
    spec = TaskSpec(task, "control", ENGINE, budget)
    failed = Result(task=spec, agent=agent, seed=0, status="failed", message="<b>trace</b>")
    return [
        replace(failed, seed=seed)
        if d is None
        else Result(
            task=spec,
            agent=agent,
            seed=seed,
            status="ok",
            metric="regret",
            figures={"regret": 10.0**-d, "digits": d},
            curve=[(50, 1.0), (100, 10.0**-d)],
        )
        for seed, d in enumerate(digits)
    ]


def store(folder, results):
    write(folder / "results.jsonl", "".join(result.to_json() + "\n" for result in results))


def test_the_interquartile_mean_drops_the_outer_quarters_and_resamples_within_tasks():
    assert interquartile_mean([np.array([-50, 1, 2, 3]), np.array([4, 5, 6, 90])])[0] == 3.5
    # Tasks differ widely, but seeds do not, so a stratified interval has no width.
    assert interquartile_mean([np.zeros(4), np.full(4, 6)]) == (3, 3, 3)
    assert interquartile_mean([np.zeros(2), np.full(8, 6)])[0] == 3
    assert math.isnan(interquartile_mean([np.ones(1), np.zeros(1)])[1])


def test_the_interval_covers_the_truth_and_is_repeatable():
    rng = np.random.default_rng(0)
    samples = [[rng.normal(mean, 1, 10) for mean in (-1, 0, 1)] for _ in range(200)]
    intervals = [interquartile_mean(sample) for sample in samples]
    assert 0.88 < np.mean([low < 0 < high for _, low, high in intervals]) < 0.99
    assert interquartile_mean([task[::-1] for task in samples[0]]) == intervals[0]


def test_a_performance_profile_weighs_tasks_equally():
    profile = performance_profile(
        [np.array([0, 2]), np.array([1, 1, 1, 3])], np.array([0, 1, 2, 4])
    )
    assert profile.tolist() == [1, 0.75, 0.375, 0]


def test_agents_are_ranked_on_equal_sets_and_failures_count_as_zero():
    declined = replace(runs("narrow", "hard", [None])[0], status="declined")
    board = Leaderboard(
        [
            *runs("broad", "easy", [4, 4]),
            *runs("broad", "hard", [1, 1]),
            *runs("broad", "tie", [math.nan]),
            *runs("narrow", "easy", [6, None]),
            declined,
        ]
    )
    assert [
        (ranking.tasks, [(s.agent, s.digits, s.n_failed) for s in ranking.standings])
        for ranking in board.rankings
    ] == [
        (("easy", "hard"), [("broad", 2.5, 0)]),
        (("easy",), [("broad", 4, 0), ("narrow", 3, 1)]),
    ]


def test_published_runs_stand_beside_only_on_equal_settings():
    published = [
        *runs("ppo", "a", [1, 2]),
        *runs("dqn", "a", [1]),
        *runs("ppo", "b", [1], budget=7),
    ]
    board = Leaderboard([*runs("ppo", "a", [3]), *runs("ppo", "b", [3])], published)
    assert [cell.agent for cell in board.cells_of("a")] == ["ppo", "ppo (published)", "dqn"]
    assert [cell.agent for cell in board.cells_of("b")] == ["ppo"]
    assert board.notes == ["The published runs on b are left out: they had budget 7, not 100."]
    assert len(Leaderboard(published, published).cells) == 3


def test_results_that_must_not_be_pooled_are_refused():
    with pytest.raises(ValueError, match="budget 100, not 7"):
        Leaderboard([*runs("a", "task", [1]), *runs("b", "task", [1], budget=7)])
    with pytest.raises(ValueError, match="two results"):
        Leaderboard([*runs("a", "task", [1]), *runs("a", "task", [2])])


def test_numbers_that_are_not_finite_survive_in_strict_json(tmp_path):
    results = runs("a", "task", [-math.inf, 2])
    store(tmp_path, results)
    assert "Infinity" not in (tmp_path / "results.jsonl").read_text()
    assert read_results(tmp_path) == results
    assert command("report", tmp_path).exit_code == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [("{oops}", "line 2"), ('{"format": 99}', "format 99"), ('{"format": 1}', "lacks 'task'")],
)
def test_a_damaged_file_is_named_and_left_alone(tmp_path, line, cause):
    text = runs("a", "task", [1])[0].to_json() + f"\n{line}\n"
    path = write(tmp_path / "results.jsonl", text)
    for outcome in (command("report", tmp_path), command("run", "random", "--out", tmp_path)):
        assert (outcome.exit_code, cause in outcome.output) == (2, True)
    assert path.read_text() == text


def test_names_stay_plain_text_in_every_format(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", r"_a|b $\x$ 50% [/bold]" + "\n日本"]
    store(tmp_path, [run for name in names for run in runs(name, "*t*&", [1, 2, None])])
    outcome = command("report", tmp_path)
    assert outcome.exit_code == 0
    assert "[/bold] 日本" in outcome.output
    page, markdown, latex = (
        (tmp_path / f"report.{kind}").read_text(encoding="utf-8") for kind in ("html", "md", "tex")
    )
    assert "<script" not in page + markdown
    assert "<b>trace" not in page
    assert "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(.)', page)) == {"d", "#"}
    for picture in re.findall(r'base64,([^"]+)', page):
        texts = set(ElementTree.fromstring(base64.b64decode(picture)).itertext())
        assert {name.replace("\n", " ") for name in names} <= texts
    assert r"| \_a\|b \$\\x\$ 50% \[/bold\] 日本 |" in markdown
    assert r"\_a\textbar{}b \$\textbackslash{}x\$ 50\% {[}/bold] 日本 &" in latex
    for table in ("ranking.csv", "tasks.csv"):
        with (tmp_path / table).open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        assert {row["agent"] for row in rows} == {names[0], "'=1+1", names[2].replace("\n", " ")}
        assert {row["n_failed"] for row in rows} == {"1"}
