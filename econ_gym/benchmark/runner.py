"""Running a suite: which runs it holds, which of them are done, and doing the rest."""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import asdict
from functools import cache
from pathlib import Path

from econ_gym.benchmark.agents import Agent, find_agent
from econ_gym.benchmark.executors import run_locally, run_on_dask
from econ_gym.benchmark.job import Job
from econ_gym.benchmark.results import Result, open_results
from econ_gym.benchmark.suite import Suite
from econ_gym.benchmark.task import TaskSpec
from econ_gym.benchmark.tracks import track_named


def plan(
    suite: Suite, agents: Sequence[str] = (), with_references: Collection[str] = ()
) -> list[Job]:
    """The runs of these agents on a suite, or else those of the suite's own agents.

    The tasks named in `with_references` get their track's reference agents too.
    """
    find = cache(find_agent)
    given = [find(name) for name in agents]
    has_control = any(entry.spec.track == "control" for entry in suite.entries)
    jobs: list[Job] = []
    by_name: dict[str, Agent] = {}
    for entry in suite.entries:
        track = entry.spec.track
        chosen = [agent for agent in given if _is_meant_for(agent, track, has_control)]
        if not given:
            chosen = [find(name, suite.folder) for name in entry.agents]
        if entry.spec.name in with_references and (chosen or not given):
            chosen += [find(name) for name in track_named(track).references]
        for agent in chosen:
            if by_name.setdefault(agent.name, agent) != agent:
                raise ValueError(
                    f"Two agents are called {agent.name!r}. "
                    "Give one another name with @econ_gym.agent(name=...)."
                )
        distinct = {agent.name: agent for agent in chosen}.values()
        jobs += [Job(entry, agent, seed) for seed in range(entry.seeds) for agent in distinct]
    for agent in given:
        if agent.name not in by_name:
            raise ValueError(f"The agent {agent.name!r} is made for no track of these tasks.")
    if not jobs:
        raise ValueError(f"The suite {suite.name!r} lists no agents, and none were given.")
    return jobs


def run(
    jobs: Sequence[Job],
    folder: str | Path,
    *,
    n_processes: int = 1,
    scheduler: str | None = None,
    redo: bool = False,
    on_result: Callable[[Result], None] | None = None,
) -> list[Result]:
    """Do the jobs whose results are not yet in the folder, and return the results of all.

    With `redo`, their old results are set aside first, as are any from other settings or code.
    """
    with open_results(Path(folder)) as file:
        keys = {job.key for job in jobs}
        conflicts = _conflicts(jobs, file.results)
        if redo:
            file.set_aside([r for r in file.results if r.key in keys or r.key in conflicts])
        elif conflicts:
            raise ValueError(
                f"{file.path} holds results {next(iter(conflicts.values()))}. "
                "Choose another folder with --out, or set them aside with --redo."
            )
        report = on_result or (lambda result: None)
        for result in file.results:
            if result.key in keys:
                report(result)
        done = {result.key for result in file.results}
        left = [job for job in jobs if job.key not in done]
        if left:
            fresh = run_on_dask(left, scheduler) if scheduler else run_locally(left, n_processes)
            with closing(fresh):
                for result in fresh:
                    file.add(result)
                    report(result)
        return [result for result in file.results if result.key in keys]


def difference(first: TaskSpec, second: TaskSpec) -> str:
    """The first setting in which two tasks differ."""
    old, new = asdict(first), asdict(second)
    key = next(key for key in old if old[key] != new[key])
    return f"{key} {old[key]!r}, not {new[key]!r}"


def _is_meant_for(agent: Agent, track: str, has_control: bool) -> bool:
    """An agent that names no track is taken for a control agent, where there are such tasks."""
    tracks = agent.declaration.tracks
    return track in tracks if tracks is not None else track == "control" or not has_control


def _conflicts(jobs: Sequence[Job], results: list[Result]) -> dict[tuple[str, str, int], str]:
    specs = {job.entry.spec.name: job.entry.spec for job in jobs}
    fingerprints = {job.agent.name: job.agent.fingerprint for job in jobs}
    conflicts = {}
    for result in results:
        spec = specs.get(result.task.name, result.task)
        if spec != result.task:
            conflicts[result.key] = f"on {spec.name} with {difference(result.task, spec)}"
        elif fingerprints.get(result.agent, result.fingerprint) != result.fingerprint:
            conflicts[result.key] = f"from another version of the agent {result.agent}"
    return conflicts
