"""The HTML page. It holds its own styles and pictures, and no script."""

import base64
import warnings
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from econ_gym.benchmark.leaderboard import Leaderboard
from econ_gym.benchmark.report import figures, tables

_MAX_FAILURES_SHOWN = 50
#: More rankings than this get a table but no charts.
_MAX_CHARTED = 3


def render_page(board: Leaderboard) -> str:
    """The whole page."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    failures = [run for cell in board.cells.values() for run in cell.runs if run.status != "ok"]
    with warnings.catch_warnings():
        # The browser draws the text, so it does not matter which letters Matplotlib's font has.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        tracks = [_track(board, track) for track in board.tracks]
    return templates.get_template("page.html").render(
        tracks=tracks,
        notes=board.notes,
        n_runs=sum(len(cell.runs) for cell in board.cells.values()),
        n_failures=len(failures),
        failures=failures[:_MAX_FAILURES_SHOWN],
    )


def _track(board: Leaderboard, track: str) -> dict[str, Any]:
    names = board.tasks_of(track)
    rankings = []
    for number, ranking in enumerate(tables.rankings_shown(board, track)):
        charts = {}
        if number < _MAX_CHARTED:
            charts["Ranking with 95% intervals"] = figures.ranking_chart(ranking)
            charts["Performance profiles of the leaders"] = figures.profile_chart(board, ranking)
        rankings.append({"table": tables.ranking_table(board, ranking), "charts": _images(charts)})
    tasks = []
    for name in names:
        cells = board.cells_of(name)
        drawn = {
            "Loss over time, with 95% intervals": figures.curve_chart(cells),
            "The first seed's policies over the optimal one": figures.policy_chart(cells),
        }
        tasks.append({"table": tables.task_table(board, name), "charts": _images(drawn)})
    ranked = [s.agent for r in board.rankings if r.track == track for s in r.standings]
    agents = list(dict.fromkeys([*ranked, *(a for task, a in board.cells if task in names)]))
    heat = {name: [_heat(board, name, agent) for agent in agents] for name in names}
    return {"name": track, "rankings": rankings, "tasks": tasks, "agents": agents, "heat": heat}


def _heat(board: Leaderboard, task: str, agent: str) -> dict[str, Any]:
    cell = board.cells.get((task, agent))
    if cell is None or np.isnan(cell.digits).any():
        return {"text": "" if cell is None else "tie", "strength": 0, "failed": False}
    digits = cell.digits.mean()
    return {
        "text": f"{digits:.1f}" if cell.scored else "failed",
        "strength": round(float(np.clip(digits / 6, 0, 1)) ** 0.7, 2),
        "failed": cell.n_failed > 0,
    }


def _images(charts: dict[str, Any]) -> dict[str, str]:
    return {caption: _data_uri(chart) for caption, chart in charts.items() if chart is not None}


def _data_uri(chart: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(figures.as_svg(chart).encode()).decode()
