"""What the leaderboard's tables hold: text for people, and full-precision records for programs."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from econ_gym.analysis.formats import Table, figure
from econ_gym.benchmark.leaderboard import Cell, Duel, Leaderboard, Ranking


def all_tables(board: Leaderboard) -> list[Table]:
    """Track by track: the rankings over several tasks, and then each task."""
    tables = []
    for track in board.tracks:
        tables += [ranking_table(board, ranking) for ranking in rankings_shown(board, track)]
        tables += [task_table(board, task) for task in board.tasks_of(track)]
    return tables


def rankings_shown(board: Leaderboard, track: str) -> list[Ranking]:
    """A ranking on a single task would repeat that task's own table."""
    rankings = [ranking for ranking in board.rankings if ranking.track == track]
    return [r for r in rankings if len(r.tasks) > 1 or len(board.tasks_of(track)) == 1]


def ranking_table(board: Leaderboard, ranking: Ranking) -> Table:
    """Agents by their interquartile mean of digits, and whether the first can be said to lead."""
    duels = board.duels(ranking)
    chances = {
        d.rival: f"{d.chance:.2f} ({_span(d.low, d.high)})".removesuffix(" ()") for d in duels
    }
    rows = [
        [
            standing.agent,
            f"{standing.digits:.2f}",
            _span(standing.low, standing.high),
            _span(standing.low_over_tasks, standing.high_over_tasks),
            chances.get(standing.agent, ""),
            f"{standing.steps:,.0f}",
            f"{standing.seconds:.1f}",
            str(standing.trials or ""),
            f"{standing.n_failed} of {standing.n_runs}",
            standing.told,
        ]
        for standing in ranking.standings
    ]
    n, n_all = len(ranking.tasks), len(board.tasks_of(ranking.track))
    scope = f"{n} of {n_all} tasks" if n < n_all else f"all {n} tasks" if n > 1 else "one task"
    beaten = f"chance that {duels[0].agent} is better" if duels else "chance of being beaten"
    tasks = f" Tasks: {'; '.join(ranking.tasks)}." if n < n_all else ""
    columns = ["agent", "IQM of digits", "95% interval", "over tasks too", beaten]
    return Table(
        f"{ranking.track.capitalize()}: ranking on {scope}",
        [*columns, "steps", "seconds", "trials", "failed", "told"],
        rows,
        numeric=tuple(range(1, 9)),
        note=(verdict(duels) + tasks).strip(),
    )


def verdict(duels: list[Duel]) -> str:
    """An agent leads only if it is more likely than not to beat each rival, at 95%."""
    if not duels:
        return ""
    if close := [duel.rival for duel in duels if not duel.is_won]:
        return (
            f"No agent leads: these runs do not show {duels[0].agent} to beat {', '.join(close)}."
        )
    if [duel.rival for duel in duels] == ["random"]:
        return f"{duels[0].agent} beats random play, and has no other rival on all these tasks."
    return f"Among agents that are not told the whole model, {duels[0].agent} leads."


def task_table(board: Leaderboard, task: str) -> Table:
    """Each agent's mean loss, with its standard error across seeds."""
    cells, spec = board.cells_of(task), board.tasks[task]
    summaries = [cell.summary for cell in cells]
    extra = list(dict.fromkeys(name for summary in summaries for name in summary))
    rows = [
        [
            cell.agent,
            figure(cell.loss[0]) if cell.scored else "failed",
            figure(cell.loss[1], 2),
            "" if np.isnan(cell.digits).any() else f"{cell.digits.mean():.2f}",
            *(figure(summary.get(name, math.nan)) for name in extra),
            f"{cell.n_failed} of {len(cell.runs)}",
            cell.told,
        ]
        for cell, summary in zip(cells, summaries, strict=True)
    ]
    metric = next((cell.metric for cell in cells if cell.metric), "loss")
    settings = [f"{key}={value}" for key, value in (spec.keywords | spec.options).items()]
    return Table(
        task,
        ["agent", metric, "s.e.", "digits", *extra, "failed", "told"],
        rows,
        numeric=tuple(range(1, 5 + len(extra))),
        note=", ".join([spec.env, *settings, f"budget {spec.budget:,}"]) + ".",
    )


def ranking_records(board: Leaderboard) -> list[dict[str, Any]]:
    """One record for each agent in each ranking."""
    return [
        {"track": ranking.track, "tasks": "; ".join(ranking.tasks), **asdict(standing)}
        for ranking in board.rankings
        for standing in ranking.standings
    ]


def duel_records(board: Leaderboard) -> list[dict[str, Any]]:
    """One record for each comparison in each ranking."""
    return [
        {"track": ranking.track, "tasks": "; ".join(ranking.tasks), **asdict(duel)}
        for ranking in board.rankings
        for duel in board.duels(ranking)
    ]


def task_records(board: Leaderboard) -> list[dict[str, Any]]:
    """One record for each agent on each task."""
    tasks = [task for track in board.tracks for task in board.tasks_of(track)]
    return [_record(cell) for task in tasks for cell in board.cells_of(task)]


def _record(cell: Cell) -> dict[str, Any]:
    return {
        "track": cell.task.track,
        "task": cell.task.name,
        "budget": cell.task.budget,
        "agent": cell.agent,
        "told": cell.told,
        "metric": cell.metric,
        "mean": cell.loss[0],
        "stderr": cell.loss[1],
        "digits": float(cell.digits.mean()),
        "n_runs": len(cell.runs),
        "n_failed": cell.n_failed,
        "seconds": cell.seconds,
        **cell.summary,
        "steps": cell.steps,
        "trials": cell.runs[0].trials,
    }


def _span(low: float, high: float) -> str:
    return "" if math.isnan(low) else f"{low:.2f} to {high:.2f}"
