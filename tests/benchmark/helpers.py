"""Shared by the tests of the runner and of the baselines."""

import subprocess
import sys
import textwrap
import time
import tomllib

from typer.testing import CliRunner

from econ_gym.benchmark.agents import Agent, Declaration, find_agent
from econ_gym.benchmark.job import Job, run_job
from econ_gym.benchmark.suite import make_entry
from econ_gym.cli import app

ENGINE = "EngineReplacement-v0"


class _Given(Agent):
    def load(self):
        return self.function


def result_of(agent, env=ENGINE, seed=0, **settings):
    """One run in this process, of a named agent or a function. Settings are a task's TOML keys."""
    if isinstance(agent, str):
        found = find_agent(agent)
    else:
        found = _Given("test", None, agent, "", getattr(agent, "declaration", Declaration()))
    return run_job(Job(make_entry({"env": env, **settings}), found, seed))


def figures_of(agent, env=ENGINE, seed=0, **settings):
    """The figures of a run that must succeed."""
    result = result_of(agent, env, seed, **settings)
    assert result.status == "ok", result.message
    return result.figures


def command(*arguments):
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


def start_command(*arguments, **options):
    line = [sys.executable, "-m", "econ_gym", *map(str, arguments)]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)


def write(path, text):
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def install_package(folder, pyproject, monkeypatch):
    """Make the modules in a folder an installed package, with what pip would record of it."""
    project = tomllib.loads(pyproject)["project"]
    name, version = project["name"], project["version"]
    record = folder / f"{name.replace('-', '_')}-{version}.dist-info"
    record.mkdir()
    write(record / "METADATA", f"Name: {name}\nVersion: {version}\n")
    ((group, entries),) = project["entry-points"].items()
    lines = [f"[{group}]", *(f"{key} = {value}" for key, value in entries.items())]
    write(record / "entry_points.txt", "\n".join(lines))
    monkeypatch.syspath_prepend(folder)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "The awaited event never came."
        time.sleep(0.05)
