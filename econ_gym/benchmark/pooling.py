"""Which results may stand in one table, and what a reader must be told about them."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from econ_gym.benchmark.results import OnNote, Result
from econ_gym.benchmark.resuming import difference


def distinct(results: Sequence[Result]) -> list[Result]:
    """Refuse results that must not be pooled, and drop exact repeats."""
    for name, runs in grouped(results, lambda run: run.task.name).items():
        for other in (run.task for run in runs if run.task != runs[0].task):
            cause = difference(runs[0].task, other)
            raise ValueError(f"Results on {name} have different settings ({cause}): report apart.")
        if len({run.model_hash for run in runs} - {""}) > 1:
            raise ValueError(f"Results on {name} come from two versions of the model.")
    for (name, agent), runs in grouped(results, lambda run: run.key[:2]).items():
        hashes = {run.agent_hash for run in runs} - {""}
        if len({run.fingerprint for run in runs}) > 1 or len(hashes) > 1:
            raise ValueError(f"Results on {name} come from two versions of {agent}.")
        if any(run.hyperparameters != runs[0].hyperparameters for run in runs):
            raise ValueError(f"Results of {agent} on {name} have different hyperparameters.")
    by_key: dict[tuple[str, str, int], Result] = {}
    for result in results:
        first, name = by_key.setdefault(result.key, result), result.task.name
        if (first.status, repr(first.figures)) != (result.status, repr(result.figures)):
            raise ValueError(f"{result.agent} has two results on {name} with seed {result.seed}.")
    return list(by_key.values())


def comparable(own: Sequence[Result], published: Iterable[Result], on_note: OnNote) -> list[Result]:
    """The published runs on the same tasks. An agent's are shown all together, or not at all."""
    tasks = {result.task.name: result.task for result in own}
    models = {result.task.name: result.model_hash for result in own if result.model_hash}
    matching, others = [], {}
    for result in published:
        if (name := result.task.name) not in tasks:
            continue
        if result.task != tasks[name]:
            others[name] = difference(result.task, tasks[name])
        elif result.model_hash != models.get(name, ""):
            others[name] = "another version of the model"
        else:
            matching.append(result)
    for name in sorted(set(others) - {result.task.name for result in matching}):
        on_note(f"The published runs on {name} are left out: they had {others[name]}.")
    own_agents, keys = {r.agent for r in own}, {r.key for r in matching}
    own_lines = {r.to_json() for r in own if r.key in keys}
    shown: list[Result] = []
    for agent, runs in grouped(matching, lambda run: run.agent).items():
        # Two packages may publish under one name.
        versions = grouped(runs, lambda run: version_of([run]))
        for version, alike in versions.items():
            if not all(run.to_json() in own_lines for run in alike):
                label = f" (published, {version})" if len(versions) > 1 else " (published)"
                name = agent + label * (agent in own_agents or len(versions) > 1)
                shown += {run.key: replace(run, agent=name) for run in alike}.values()
    return shown


def cautions(results: Sequence[Result]) -> Iterator[str]:
    """Signs that results which are shown together come from different code."""
    for agent, runs in grouped(results, lambda run: run.agent).items():
        if len(set(map(version_of, grouped(runs, lambda run: run.task.name).values()))) > 1:
            yield f"The runs of {agent} come from several versions of it, which are ranked apart."
    for env, runs in grouped(results, lambda run: run.task.env).items():
        if len({run.model_hash for run in runs} - {""}) > 1:
            yield f"The tasks on {env} come from several versions of that model."
    for name, runs in grouped(results, lambda run: run.task.name).items():
        scored = [run for run in runs if run.status == "ok"]
        if len(optima := _optima(scored)) > 1 and not math.isclose(
            optima[0], optima[-1], rel_tol=1e-4, abs_tol=1e-6
        ):
            yield (
                f"Do not compare the runs on {name}: they were scored against optimal values from "
                f"{optima[0]:.6g} to {optima[-1]:.6g}, so the model changed between them."
            )
        elif len({bool(run.model_hash) for run in scored}) > 1:
            agents = ", ".join(sorted({run.agent for run in scored if not run.model_hash}))
            yield (
                f"The runs of {agents} on {name} have no hash of the model, and may come from "
                "another version of it. Run those agents again to check them."
            )
    mixed = defaultdict(set)
    for (name, agent), runs in grouped(results, lambda run: run.key[:2]).items():
        if len({run.agent_hash for run in runs if run.status == "ok"}) > 1:
            yield f"Some runs of {agent} on {name} have no hash of its files, which may differ."
        used = {pair for run in runs for pair in run.versions.items()}
        for package, pairs in grouped(used, lambda pair: pair[0]).items():
            if len(pairs) > 1:
                mixed[agent].add(package)
    for agent, packages in mixed.items():
        yield f"The seeds of {agent} ran under several versions of {', '.join(sorted(packages))}."


def tuning_notes(results: Sequence[Result]) -> Iterator[str]:
    """What would make a comparison of tuned agents unfair."""
    by_agent = grouped((run for run in results if run.status == "ok"), lambda run: run.agent)
    for agent, runs in sorted(by_agent.items()):
        if edges := sorted({name for run in runs for name in run.at_edge}):
            yield f"The search for {agent} ended at the edge of its range of {', '.join(edges)}."
    for name, runs in grouped(results, lambda run: run.task.name).items():
        if len(counts := {run.trials for run in runs} - {0}) > 1:
            yield f"The agents on {name} had unequal numbers of trials: {sorted(counts)}."


def version_of(runs: Iterable[Result]) -> str:
    """All that is known of the code behind one agent's runs on one task."""
    return max(f"{run.fingerprint} {run.agent_hash}".strip() for run in runs)


def grouped(items: Iterable[Any], key: Callable[[Any], Hashable]) -> dict[Any, list[Any]]:
    """In order of appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def _optima(runs: list[Result]) -> list[float]:
    """Sorted, where the runs show them. This finds a changed model that left no hash."""
    optima = []
    for run in runs:
        if run.task.track == "control" and not (run.drawn or "objective" in run.task.options):
            value, regret = (run.figures.get(name, math.nan) for name in ("value", "regret"))
            # A regret of 0 may have been clipped, and a vast one leaves the sum to round-off.
            if 0 < regret < 1e6 * abs(value + regret):
                optima.append(value + regret)
    return sorted(optima)
