"""Result files: one line of JSON per run, appended as it finishes."""

import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from econ_gym.benchmark.task import TaskSpec

FORMAT = 1
FILE_NAME = "results.jsonl"
#: Where results go when their runs are done again, so that none is lost.
SET_ASIDE = "replaced.jsonl"
PUBLISHED_GROUP = "econ_gym.results"


@dataclass(frozen=True, kw_only=True)
class Result:
    """One run: an agent on a task with a seed."""

    task: TaskSpec
    agent: str
    seed: int
    #: "declined" means that the agent is not made for the task.
    status: Literal["ok", "failed", "declined"]
    fingerprint: str = ""
    told: str = ""
    metric: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    curve: list[tuple[int, float]] = field(default_factory=list)
    policy_slice: dict[str, Any] | None = None
    steps_used: int = 0
    #: Processor time in the agent's `train`, less that spent scoring its checkpoints.
    seconds: float = 0.0
    #: A failure's traceback, or why the agent declined or its checkpoint was scored.
    message: str = ""
    versions: dict[str, str] = field(default_factory=dict)

    @property
    def key(self) -> tuple[str, str, int]:
        """What no two results in a folder share."""
        return self.task.name, self.agent, self.seed

    def to_json(self) -> str:
        """One line of strict JSON, in which "nan", "inf" and "-inf" are strings."""
        record = {"format": FORMAT} | asdict(self)
        record["figures"] = {name: _stored(x) for name, x in self.figures.items()}
        record["curve"] = [[int(steps), _stored(float(f"{x:.5g}"))] for steps, x in self.curve]
        kept = {key: value for key, value in record.items() if value not in ("", [], {}, None)}
        return json.dumps(kept, separators=(",", ":"), allow_nan=False)

    @classmethod
    def from_json(cls, line: str | bytes) -> "Result":
        """The inverse of `to_json`."""
        record = json.loads(line)
        version = record.pop("format")
        if version != FORMAT:
            raise ValueError(f"it has format {version!r}, and this econ_gym reads format {FORMAT}")
        record["task"] = TaskSpec(**record["task"])
        record["figures"] = {name: float(x) for name, x in record.get("figures", {}).items()}
        record["curve"] = [(steps, float(x)) for steps, x in record.get("curve", [])]
        result = cls(**record)
        if result.status not in ("ok", "failed", "declined"):
            raise ValueError(f"its status is {result.status!r}")
        if result.status == "ok" and not {result.metric, "digits"} <= set(result.figures):
            raise ValueError("its figures are incomplete")
        return result


def read_results(folder: str | Path) -> list[Result]:
    """All results in a folder and in the folders under it."""
    folder = Path(folder)
    paths = [folder] if folder.is_file() else sorted(folder.rglob(FILE_NAME))
    if not paths:
        raise ValueError(f"There is no {FILE_NAME} in {folder}.")
    return [result for path in paths for result in _read_file(path)]


def published_results() -> list[Result]:
    """The results that installed packages publish, our own baselines' among them."""
    folders = [Path(entry.load()) for entry in metadata.entry_points(group=PUBLISHED_GROUP)]
    paths = [path for folder in folders for path in sorted(folder.rglob(FILE_NAME))]
    return [result for path in paths for result in _read_file(path)]


class ResultFile:
    """A folder's results, open for one process to add to."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.results = _read_file(self.path) if self.path.exists() else []
        if self.path.exists() and not self.path.read_bytes().endswith(b"\n"):
            self._rewrite()

    def add(self, result: Result) -> None:
        """Store a result, safely on disk before this returns."""
        _write(self.path, "a", [result])
        self.results.append(result)

    def set_aside(self, results: Iterable[Result]) -> None:
        """Move results to the folder's other file."""
        keys = {result.key for result in results}
        if keys:
            _write(self.path.with_name(SET_ASIDE), "a", [r for r in self.results if r.key in keys])
            self.results = [result for result in self.results if result.key not in keys]
            self._rewrite()

    def _rewrite(self) -> None:
        draft = self.path.with_suffix(".tmp")
        _write(draft, "w", self.results)
        draft.replace(self.path)


@contextmanager
def open_results(folder: Path) -> Iterator[ResultFile]:
    """Hold a folder for writing. The lock goes with the process, however that ends."""
    import filelock

    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=2)
    except filelock.Timeout:
        raise ValueError(f"Another run is writing to {folder}.") from None
    try:
        yield ResultFile(folder)
    finally:
        lock.release()


def _read_file(path: Path) -> list[Result]:
    results, lines = [], path.read_bytes().split(b"\n")
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                results.append(Result.from_json(line))
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            # A last line with no end was cut off while it was written: its run never finished.
            if number < len(lines) or not isinstance(error, json.JSONDecodeError):
                cause = f"it lacks {error}" if isinstance(error, KeyError) else error
                raise ValueError(f"{path}, line {number}, is not a result: {cause}.") from None
    return results


def _write(path: Path, mode: str, results: list[Result]) -> None:
    with path.open(mode, encoding="utf-8", newline="\n") as file:
        file.write("".join(result.to_json() + "\n" for result in results))
        file.flush()
        os.fsync(file.fileno())


def _stored(number: float) -> float | str:
    return float(number) if math.isfinite(number) else str(float(number))
