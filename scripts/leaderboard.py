"""Rebuild docs/results/leaderboard/ from the published runs.

    python scripts/leaderboard.py

The runs themselves come from `econ-gym run --suite NAME --out baselines/results/NAME`.
"""

import re
import shutil
import textwrap
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import against_constants
from econ_gym.analysis.formats import Table, as_markdown, figure
from econ_gym.benchmark import tuning
from econ_gym.benchmark.agents import WHOLE_MODEL
from econ_gym.benchmark.leaderboard import Leaderboard, Ranking
from econ_gym.benchmark.report import figures, tables
from econ_gym.benchmark.results import Result, read_results
from econ_gym.benchmark.suite import BUILT_IN, read_tuned
from econ_gym.benchmark.tracks import track_named
from rerun import PART_OF, SUITES, planned, published

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "docs" / "results" / "leaderboard"
#: The runs of `econ-gym tune`, in a folder for each file of tuned hyperparameters.
SEARCHES = ROOT / "baselines" / "searches"
#: The page ranks on a set of tasks if this many agents take just those, as tables or DQNs do.
_LEAST_FAMILY = 3
#: It has too few agents for any family, so one learner's tasks are enough.
_RANKED_IN_FULL = "core-long"
_GENERATED = "<!-- Written by scripts/leaderboard.py from baselines/results. -->"
_INTRODUCTION = """\
Each agent ran each of its tasks on ten seeds or more, with the same budget as the others there.
[Digits](../../reference/scoring.md#the-report) say how much of a naive answer's loss is left: 0 is
all of it, 2 a hundredth, and 6 the cap. [The method](../../reference/running.md#reports) is that of
`econ-gym report`, and `econ-gym run my_agent.py:train --suite drawn` puts your own agent in these
tables. For learning curves and the policies' pictures, run
`econ-gym report baselines/results --out runs/published`."""

_SEARCHES = """\
What [tuning](../tuning.md) found. Digits are means over each agent's tasks, and a value is
"at an edge" if it lies within a tenth of its range from an end."""
_TUNED = BUILT_IN / "tuned"


def searches(name: str, runs: list[Result]) -> list[tuning.Search]:
    """Those that found a file of tuned hyperparameters, from their runs."""
    return tuning.searches_in(runs, read_tuned(_TUNED / f"{name}.json"))


def pages() -> dict[str, Any]:
    """The text of each page, or the figure of each picture, by the name of its file."""
    files: dict[str, Any] = {}
    sections, runs = [], {suite: published(suite) for suite in SUITES}
    for suite in filter(runs.__getitem__, SUITES):
        board = Leaderboard(runs[suite], runs[PART_OF[suite]] if suite in PART_OF else ())
        sections += [f"## {suite.capitalize()}\n", *_section(suite, board, files)]
        shown = (as_markdown(table) for table in tables.all_tables(board))
        files[f"{suite}.md"] = "\n".join([f"{_GENERATED}\n\n# The {suite} suite\n", *shown])
    head = [f"{_GENERATED}\n\n# Leaderboard\n\n{_INTRODUCTION}\n", as_markdown(_extent(runs))]
    short = [*runs["control"], *runs["drawn"]]
    constants = as_markdown(against_constants.table(short, runs["hard"]))
    files["README.md"] = "\n".join([*head, constants, *sections])
    searched = (as_markdown(_search_table(path.stem)) for path in sorted(_TUNED.glob("*.json")))
    files["searches.md"] = "\n".join(
        [f"{_GENERATED}\n\n# The searches\n\n{_SEARCHES}\n", *searched]
    )
    return {name: _wrapped(text) if name.endswith(".md") else text for name, text in files.items()}


def _wrapped(page: str) -> str:
    """The tables' notes, such as lists of tasks, in lines that can be read."""
    return re.sub(
        r"(?m)^[A-Z].{100,}", lambda note: textwrap.fill(note[0], 100, break_on_hyphens=False), page
    )


def _extent(runs: dict[str, list[Result]]) -> Table:
    """Says how much of each suite is there, so that a part is never taken for the whole."""
    rows = []
    for suite in SUITES:
        own = runs[suite]
        missing = {job.key for job in planned(suite)} - {result.key for result in own}
        counts = [sum(result.status == status for result in own) for status in ("ok", "failed")]
        hours = sum(result.seconds for result in own) / 3600
        rows.append([suite, *(f"{n:,}" for n in (*counts, len(missing))), f"{hours:.2f}"])
    columns = ["suite", "scored runs", "failed", "not yet run", "hours of training"]
    return Table("", columns, rows, numeric=(1, 2, 3, 4))


def _search_table(name: str) -> Table:
    runs = read_results(SEARCHES / name)
    hours = sum(result.seconds for result in runs) / 3600
    table = tuning.table(searches(name, runs))
    return replace(
        table, title=f"On {name}", note=f"{table.note} They trained for {hours:.2f} hours."
    )


def _section(suite: str, board: Leaderboard, files: dict[str, Any]) -> list[str]:
    blocks = [f"[All tables of the {suite} suite]({suite}.md).\n"]
    shown = (ranking for track in board.tracks for ranking in tables.rankings_shown(board, track))
    rankings = [r for r in shown if _is_for_a_family(board, r, suite)]
    for number, ranking in enumerate(rankings):
        blocks.append(as_markdown(tables.ranking_table(board, ranking), level=3))
        charts = {
            "ranking": figures.ranking_chart(ranking),
            "profiles": figures.profile_chart(board, ranking),
        }
        paths = {name: f"{suite}-{name}-{number}.svg" for name in charts}
        files |= {paths[name]: chart for name, chart in charts.items()}
        blocks.append(" ".join(f"![{name}]({path})" for name, path in paths.items()) + "\n")
    return [*blocks, *(as_markdown(_leaders(board, track), level=3) for track in board.tracks)]


def _is_for_a_family(board: Leaderboard, ranking: Ranking, suite: str) -> bool:
    # On the other tracks most agents are given one or two tasks, so a ranking says little.
    n_tasks = Counter(agent for _, agent in board.cells)
    family = [each for each in ranking.standings if n_tasks[each.agent] == len(ranking.tasks)]
    if suite == _RANKED_IN_FULL:
        return any(each.steps for each in family)
    return ranking.track == "control" and len(family) >= _LEAST_FAMILY


def _leaders(board: Leaderboard, track: str) -> Table:
    references = track_named(track).references
    planners = {cell.agent for cell in board.cells.values() if cell.told == WHOLE_MODEL}
    marks, rows = [agent for agent in references if agent in planners], []
    for task in board.tasks_of(track):
        cells = {cell.agent: cell for cell in board.cells_of(task)}
        entrants = [cell for agent, cell in cells.items() if agent not in references]
        # One who is told the whole model leads only where all are.
        best = min(entrants, key=lambda cell: cell.agent in planners, default=None)
        if best is not None:
            digits = [f"{cells[a].digits.mean():.2f}" if a in cells else "" for a in marks]
            loss = f"{best.metric} {figure(best.loss[0], 3)}"
            rows.append([task, best.agent, loss, f"{best.digits.mean():.2f}", *digits])
    columns = ["task", "agent", "its loss", "its digits", *(f"{agent} digits" for agent in marks)]
    kind = f"{track} task" if len(board.tracks) > 1 else "task"
    return Table(
        f"The learner with the most mean digits on each {kind}",
        columns,
        rows,
        tuple(range(3, len(columns))),
    )


def main() -> None:
    files = pages()
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    for path, content in files.items():
        text = figures.as_svg(content) if path.endswith(".svg") else content
        (FOLDER / path).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
