"""A search for each agent's hyperparameters, with the same number of trials for all.

Every run is stored as any other is, and the sampler is seeded. So a search resumes by being
replayed, and needs no database of its own.
"""

import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from econ_gym.analysis.formats import Table
from econ_gym.benchmark import runner
from econ_gym.benchmark.agents import Setup
from econ_gym.benchmark.executors import executor
from econ_gym.benchmark.job import Job
from econ_gym.benchmark.leaderboard import Cell
from econ_gym.benchmark.pooling import grouped
from econ_gym.benchmark.results import OnNote, Result
from econ_gym.benchmark.suite import MAX_SEEDS, Suite, read_tuned
from econ_gym.core.errors import needs_extra

with needs_extra("tune"):
    import optuna
    from optuna import distributions

FILE_NAME = "tuned.json"
#: Beyond any seed of a ranking, so that its drawn economies and its luck are others too.
FIRST_SEED = 10 * MAX_SEEDS
#: Trials that are proposed together, and so can run side by side. The first are spread at random.
_ROUND, _RANDOM_TRIALS = 4, 4
#: A value within this share of its range from an end is at the edge.
_EDGE = 0.1


@dataclass(frozen=True)
class Search:
    """One agent's trials, of which the first has its own defaults."""

    agent: str
    #: The hyperparameters of each, and its mean digits over tasks and seeds.
    trials: list[tuple[dict[str, Any], float]]
    setup: Setup


def plan(
    suite: Suite, agents: Sequence[str] = (), on_note: OnNote = warnings.warn
) -> list[list[Job]]:
    """For each agent, the runs of one trial. Hyperparameters that were set by hand stay fixed."""
    plans = []
    planned = runner.plan(suite, agents, on_note=on_note)
    for name, jobs in grouped(planned, lambda job: job.agent.name).items():
        agent = jobs[0].agent
        agent.require_takes(dict(agent.declaration.search))
        if agent.declaration.search:
            setups = (Setup() if job.setup.trials else job.setup for job in jobs)
            pairs = zip(jobs, setups, strict=True)
            plans.append([replace(job, seed=FIRST_SEED + job.seed, setup=s) for job, s in pairs])
        elif agents:
            raise ValueError(
                f"The agent {name} declares nothing to search. Decorate it as in "
                '@econ_gym.agent(search={"learning_rate": (1e-4, 1e-1)}).'
            )
    if not plans:
        raise ValueError(f"No agent of the suite {suite.name!r} declares anything to search.")
    return plans


def tune(
    plans: Sequence[Sequence[Job]],
    folder: Path,
    n_trials: int,
    *,
    n_processes: int = 1,
    scheduler: str | None = None,
    on_result: Callable[[Result], None] | None = None,
) -> list[Search]:
    """Search with Optuna's tree-structured Parzen estimator, and write the best to `FILE_NAME`."""
    path, searches = folder / FILE_NAME, []
    setups = read_tuned(path) if path.exists() else {}
    with executor(n_processes, scheduler) as execute:

        def run(jobs: Sequence[Job]) -> list[Result]:
            return runner.run(jobs, folder, on_result=on_result, execute=execute)

        for jobs in plans:
            searches.append(search := _search(jobs, n_trials, run))
            setups[search.agent], draft = search.setup, path.with_suffix(".draft")
            records = {agent: asdict(setup) for agent, setup in sorted(setups.items())}
            draft.write_text(json.dumps(records, indent=2) + "\n", encoding="utf-8")
            draft.replace(path)
    return searches


def searches_in(results: Sequence[Result], setups: Mapping[str, Setup]) -> list[Search]:
    """The searches that found these setups, read back from their runs."""
    by_trial = grouped(results, lambda result: result.agent)
    searches = []
    for agent, setup in setups.items():
        tried = (by_trial[_trial_name(agent, number)] for number in range(setup.trials))
        trials = [(runs[0].hyperparameters, _score(runs, must_run=False)) for runs in tried]
        searches.append(Search(agent, trials, setup))
    return searches


def table(searches: Sequence[Search]) -> Table:
    """What each search found, and how much that gained on the runs that chose it."""
    rows = [
        [
            search.agent,
            str(len(search.trials)),
            f"{search.trials[0][1]:.2f}",
            f"{max(score for _, score in search.trials):.2f}",
            ", ".join(f"{k}={v}" for k, v in search.setup.hyperparameters.items())
            or "its defaults",
            ", ".join(search.setup.at_edge),
        ]
        for search in searches
    ]
    columns = ["agent", "trials", "digits at its defaults", "at the best", "which is", "at an edge"]
    note = "The best trial was chosen on these runs, so its digits are too high."
    return Table("Tuning", columns, rows, numeric=(1, 2, 3), note=note)


def _search(jobs: Sequence[Job], n_trials: int, run: Callable[[list[Job]], list[Result]]) -> Search:
    agent = jobs[0].agent
    fixed = {name for job in jobs for name in job.setup.hyperparameters}
    space = {name: _range(values) for name, values in agent.declaration.search if name not in fixed}
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=0, n_startup_trials=_RANDOM_TRIALS)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    trials: list[tuple[dict[str, Any], float]] = []
    while len(trials) < n_trials:
        # Whole rounds are asked for, so that a longer search begins with a shorter one's trials.
        asked = [study.ask(space) for _ in range(_ROUND)] if trials else [None]
        points = [_rounded(trial.params, space) if trial else {} for trial in asked]
        del points[n_trials - len(trials) :]
        names = [_trial_name(agent.name, len(trials) + k) for k in range(len(points))]
        tried = [
            replace(job, agent=replace(agent, name=name), setup=job.setup.changed(point))
            for job in jobs
            for name, point in zip(names, points, strict=True)
        ]
        by_trial = grouped(run(tried), lambda result: result.agent)
        for trial, point, name in zip(asked, points, names, strict=False):
            trials.append((point, _score(by_trial[name], must_run=trial is None)))
            if trial is not None:
                study.tell(trial, trials[-1][1])
    best = max(trials, key=lambda trial: trial[1])[0]
    edges = [name for name, value in best.items() if _is_at_edge(value, space[name])]
    # What was fixed on every task goes with it, so that the tuned agent is the one that was tried.
    shared = [job.setup.hyperparameters for job in jobs]
    kept = {k: v for k, v in shared[0].items() if all(k in own and own[k] == v for own in shared)}
    return Search(agent.name, trials, Setup(kept | best, n_trials, edges))


def _trial_name(agent: str, number: int) -> str:
    return f"{agent} #{number}"


def _score(results: list[Result], must_run: bool) -> float:
    """Mean digits, with 0 for a failure, and without tasks that are declined or where all tie."""
    taken = sorted((run for run in results if run.status != "declined"), key=lambda run: run.key)
    if must_run and not any(run.status == "ok" for run in taken):
        raise ValueError(f"{results[0].agent} has no score on any task. {results[0].message}")
    digits = Cell(results[0].task, results[0].agent, tuple(taken)).digits
    return float(np.nanmean(digits)) if np.isfinite(digits).any() else 0.0


def _range(values: Any) -> Any:
    if isinstance(values, list):
        return distributions.CategoricalDistribution(values)
    low, high = values
    kind = (
        distributions.IntDistribution
        if type(low) is type(high) is int
        else distributions.FloatDistribution
    )
    return kind(low, high, log=0 < 10 * low <= high * (1 + 1e-9))


def _rounded(point: dict[str, Any], space: dict[str, Any]) -> dict[str, Any]:
    """Real numbers to three digits of their ranges or their sizes, so that they can be typed."""
    rounded = dict(point)
    for name, tried in space.items():
        if isinstance(tried, distributions.FloatDistribution):
            size = point[name] if tried.log else tried.high - tried.low
            value = round(point[name], 2 - math.floor(math.log10(size)))
            rounded[name] = min(max(value, tried.low), tried.high)
    return rounded


def _is_at_edge(value: Any, tried: Any) -> bool:
    if isinstance(tried, distributions.CategoricalDistribution):
        return False
    low, at, high = (math.log(x) if tried.log else x for x in (tried.low, value, tried.high))
    return min(at - low, high - at) <= _EDGE * (high - low)
