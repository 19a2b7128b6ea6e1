"""Figures with their targets, and clocks that other work on the machine disturbs little."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Figure:
    """One measurement. A ratio's `unit` is "x", and `detail` gives the times behind it."""

    name: str
    value: float
    unit: str = "x"
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    @property
    def holds(self) -> bool:
        """Whether it meets its target, if it has one."""
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )


def cpu_seconds(work: Callable[[], Any]) -> float:
    """The processor time of one call."""
    start = time.process_time()
    work()
    return time.process_time() - start


def best_of(*contenders: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each one's least processor time. They take turns, so that all meet the same conditions."""
    times = [[cpu_seconds(work) for work in contenders] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def in_new_process(timed: str, set_up: str = "") -> tuple[float, float]:
    """The processor seconds of some code in a new interpreter, and that one's peak megabytes."""
    program = "\n".join(
        [
            "import re, resource, sys, time",
            set_up,
            "_start = time.process_time()",
            timed,
            "_seconds = time.process_time() - _start",
            # On Linux ru_maxrss starts from the parent's size, and VmHWM does not.
            "if sys.platform == 'linux':",
            "    _peak = int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])",
            "else:",
            "    _peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024",
            "print([_seconds, _peak / 1024])",
        ]
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    seconds, megabytes = json.loads(printed.splitlines()[-1])
    return seconds, megabytes
