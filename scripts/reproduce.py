"""Run the survey's simulation studies again, and write their rows of docs/reproduction.md.

    python scripts/reproduce.py [STUDY ...]

The exit status is 1 if a figure differs from the published one for no stated reason.
"""

import argparse
import importlib
import os
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from studies import Study
    from studies.comparison import Comparison

PAGE = Path(__file__).parents[1] / "docs" / "reproduction.md"
UNEXPLAINED = "**differs, for no known reason**"
_INTRODUCTION = """\
<!-- Written by scripts/reproduce.py, from the studies in scripts/studies. -->

# The survey, reproduced

Rawat's *A Survey of Reinforcement Learning For Economics* (2026) backs its chapters with simulation
studies. Each has a row here, with its main figures as published and as our models and baselines
give them. `python scripts/reproduce.py [STUDY ...]` computes a row afresh. It reads the
[published runs](leaderboard.md) where they fit, and runs the rest. The survey's closing
"Simulation Evidence" only recalls these studies, so it has no row.

A ± is a standard error, across seeds unless the row says otherwise; without one a figure is exact,
or the same on every seed. A figure agrees if the gap is within the published rounding and three
standard errors of the difference. Where a mean was published with no error, our spread stands in.
Our baselines keep their usual settings, and are not tuned towards the published figures.
"""
_HEADER = "| study | figure | published | ours | verdict |\n|---|---|--:|--:|---|"


def row(study: "Study", comparisons: Sequence["Comparison"]) -> str:
    """A line of the table, with a line in each cell for every figure."""
    numbered = list(enumerate(comparisons, 1))
    cells = [
        f"`{study.name}`: {study.description}",
        "<br>".join(f"({n}) {each.figure}" for n, each in numbered),
        "<br>".join(_unbroken(f"({n}) {each.published}") for n, each in numbered),
        "<br>".join(_unbroken(f"({n}) {each.shown}") for n, each in numbered),
        verdict(comparisons),
    ]
    return f"| {' | '.join(cells)} |"


def verdict(comparisons: Sequence["Comparison"]) -> str:
    """That all figures agree, or which differ and why."""
    by_verdict: dict[str, list[str]] = {}
    for number, each in enumerate(comparisons, 1):
        reason = (
            f"differs because {' '.join(each.because.split())}" if each.because else UNEXPLAINED
        )
        by_verdict.setdefault("agrees" if each.agrees else reason, []).append(f"({number})")
    if len(by_verdict) == 1:
        return next(iter(by_verdict))
    return "<br>".join(f"{' '.join(numbers)} {text}" for text, numbers in by_verdict.items())


def stored_rows() -> dict[str, str]:
    """The rows on the page, by study."""
    text = PAGE.read_text(encoding="utf-8") if PAGE.exists() else ""
    return {found[1]: found[0] for found in re.finditer(r"^\| `([\w-]+)`.*", text, re.MULTILINE)}


def page(studies: Sequence["Study"], rows: dict[str, str]) -> str:
    """A table for each group of studies."""
    blocks = [_INTRODUCTION]
    for group in dict.fromkeys(study.group for study in studies):
        title = (importlib.import_module(f"studies.{group}").__doc__ or "").splitlines()[0]
        own = [rows[study.name] for study in studies if study.group == group and study.name in rows]
        blocks += [f"## {title.rstrip('.')}\n", "\n".join([_HEADER, *own, ""])]
    return "\n".join(blocks)


def main(arguments: Sequence[str] | None = None) -> int:
    # Before NumPy and torch load.
    os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"))
    from econ_gym.core.errors import suggest
    from studies import all_studies

    studies = all_studies()
    parser = argparse.ArgumentParser(description="Run the survey's studies again.")
    parser.add_argument("names", nargs="*", metavar="STUDY", help=", ".join(studies))
    names = parser.parse_args(arguments).names or list(studies)
    for name in names:
        if name not in studies:
            parser.error(f"there is no study {name!r}. {suggest(name, studies)}")
    n_unexplained = 0
    for name in names:
        start, comparisons = time.process_time(), list(studies[name].compare())
        print(f"{name} ({time.process_time() - start:.0f} s)")
        for each in comparisons:
            print(f"  {each.figure}: {each.published}, ours {each.shown}; {verdict([each])}")
        n_unexplained += UNEXPLAINED in verdict(comparisons)
        rows = stored_rows() | {name: row(studies[name], comparisons)}
        PAGE.write_text(page(list(studies.values()), rows), encoding="utf-8")
        sys.stdout.flush()
    return 1 if n_unexplained else 0


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


if __name__ == "__main__":
    sys.exit(main())
