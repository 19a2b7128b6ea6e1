"""Run a random sample of the published runs again, and compare their scores with the stored ones.

    python scripts/rerun.py [--runs N] [--seed SEED] [--agent NAME ...] [--processes N] [SUITE ...]

The exit status is 1 if any differs. Neural agents repeat only on the same kind of processor.
"""

import argparse
import math
import random
import sys
import tempfile
from collections.abc import Sequence

from econ_baselines import RESULTS
from econ_gym.benchmark import runner
from econ_gym.benchmark.agents import installed_agents
from econ_gym.benchmark.job import Job
from econ_gym.benchmark.results import FILE_NAME, Result, read_results
from econ_gym.benchmark.suite import load_suite

SUITES = (
    *("drawn", "core", "core-long", "control", "hard", "scale", "games", "macro", "policy"),
    *("markets", "operations", "choices", "online", "logged"),
)
#: A suite whose tasks are all another's stores only the runs that the other lacks.
PART_OF = {"core": "drawn"}


def planned(suite: str) -> list[Job]:
    """The runs that make up a suite's published results, its reference agents' among them."""
    loaded = load_suite(suite)
    jobs = runner.plan(loaded, with_references=[entry.spec.name for entry in loaded.entries])
    elsewhere = {job.key for job in planned(PART_OF[suite])} if suite in PART_OF else set()
    return [job for job in jobs if job.key not in elsewhere]


def published(suite: str) -> list[Result]:
    """Those that are stored."""
    return read_results(RESULTS / suite) if (RESULTS / suite / FILE_NAME).exists() else []


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Run published runs again.")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--runs", type=int, default=5, help="from each suite")
    parser.add_argument("--seed", type=int, default=0, help="of the sample")
    parser.add_argument(
        "--agent", action="append", help="one run of this agent, in place of a sample"
    )
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args(arguments)
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")
    if unknown := set(options.agent or ()) - set(installed_agents()):
        parser.error(f"there is no agent {unknown.pop()!r}")
    n_different = 0
    for suite in options.suites or SUITES:
        stored = {result.key: result for result in published(suite) if result.status == "ok"}
        jobs = [job for job in planned(suite) if job.key in stored]
        size = len(jobs) if options.agent else min(options.runs, len(jobs))
        sample = random.Random(options.seed).sample(jobs, size)
        if options.agent:
            sample = list(
                {j.agent.name: j for j in sample if j.agent.name in options.agent}.values()
            )
        with tempfile.TemporaryDirectory() as folder:
            for fresh in runner.run(sample, folder, n_processes=options.processes):
                old = stored[fresh.key]
                verdict = "same" if old.repeats(fresh) else "DIFFERENT"
                n_different += verdict != "same"
                losses = [run.figures.get(old.metric, math.nan) for run in (old, fresh)]
                print(f"{verdict:<9} {suite}, {fresh.key}: {losses[0]:.8g} and {losses[1]:.8g}")
    return 1 if n_different else 0


if __name__ == "__main__":
    sys.exit(main())
