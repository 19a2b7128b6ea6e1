"""A child process that runs jobs, so that an agent that hangs or crashes fails only its own run.

It is started with `subprocess`, since Dask's workers may not have `multiprocessing` children. It
stays for the next job, with its imports and solved oracles, and ends when its parent does.
"""

import contextlib
import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import IO, Any

from econ_gym.benchmark.job import Job, run_job
from econ_gym.benchmark.results import TIMED_OUT, Result
from econ_gym.benchmark.sources import added_folders

_ONE_THREAD = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"),
    "PJRT_NPROC",  # XLA's, for JAX
)
#: Seconds for imports and for the oracle, which do not count against the agent's time limit.
_SET_UP_LIMIT = 600
_STARTED = b"started\n"
_COMMAND = "import sys; sys.path[:] = sys.argv[3:]; from {} import serve; serve(*sys.argv[1:3])"


class Worker:
    """The parent's handle. One thread runs jobs through it, and any thread may close it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._is_closed = False
        self._hashes: dict[str, str] = {}

    def run(self, job: Job) -> Result:
        """The job's result, which is a failure if the child dies or passes the time limit."""
        # On a cluster a child outlives the command, and would keep a module that was edited since.
        hashes = dict(job.entry.inputs.files + job.agent.inputs.files)
        if any(self._hashes.get(path, digest) != digest for path, digest in hashes.items()):
            self._stop()
        self._hashes |= hashes
        process = self._running_process()
        assert process.stdin is not None
        with contextlib.suppress(OSError):
            pickle.dump(job, process.stdin)
            process.stdin.flush()
        overdue = f"The run's imports and oracle took over {_SET_UP_LIMIT} seconds."
        try:
            line = self._lines.get(timeout=_SET_UP_LIMIT)
            if line == _STARTED:
                limit = job.entry.time_limit
                overdue = TIMED_OUT.format(f"{limit:g}")
                # The grace lets the child write down where it was.
                line = self._lines.get(timeout=min(limit + 1, threading.TIMEOUT_MAX))
        except queue.Empty:
            cause = overdue
        else:
            if line.endswith(b"\n"):
                return Result.from_json(line)
            cause = f"The run's process died with exit status {process.wait()}."
        return job.result("failed", f"{self._stop()}{cause}")

    def close(self) -> None:
        """End the child, in mid-run if need be."""
        self._is_closed = True
        self._stop()

    def _running_process(self) -> "subprocess.Popen[bytes]":
        child = self._process
        if child is not None and (child.poll() is not None or _is_crowded(child.pid)):
            self._stop()
        with self._lock:
            if self._is_closed:
                raise RuntimeError("The worker is closed.")
            if self._process is None:
                handle, self._trace_path = tempfile.mkstemp(prefix="econ-gym-trace-")
                os.close(handle)
                paths = self._trace_path, os.pathsep.join(added_folders), *sys.path
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _COMMAND.format(__name__), *paths],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | dict.fromkeys(_ONE_THREAD, "1"),
                    # Ctrl-C then reaches the parent alone, and is not taken for an agent's crash.
                    start_new_session=True,
                )
                self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
                arguments = self._process.stdout, self._lines
                threading.Thread(target=_read_lines, args=arguments, daemon=True).start()
            return self._process

    def _stop(self) -> str:
        """Kill the child and whatever it started. Returns the traceback that it left, if any."""
        with self._lock:
            process, self._process = self._process, None
            if process is None:
                return ""
            with contextlib.suppress(OSError):
                if hasattr(os, "killpg"):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
            with contextlib.suppress(OSError):
                process.stdin.close()  # type: ignore[union-attr]
            trace = Path(self._trace_path)
            text = trace.read_text(errors="replace") if trace.exists() else ""
            trace.unlink(missing_ok=True)
            return text


def _is_crowded(pid: int) -> bool:
    """Whether a process has half the memory mappings that Linux allows it.

    JAX keeps those of all that it has compiled, and the run that found none left would be killed.
    """
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_bytes())
        return Path(f"/proc/{pid}/maps").read_bytes().count(b"\n") > limit // 2
    except OSError:
        return False


def serve(trace_path: str, folders: str) -> None:
    """The child's loop. Its import path is the parent's, with these folders of users' files."""
    added_folders.update(filter(None, folders.split(os.pathsep)))
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    # The pipes are private now: an agent reads nothing, and what it prints goes to stderr.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_read_jobs, args=(requests, jobs, trace_path), daemon=True).start()
    with open(trace_path, "w") as trace:
        faulthandler.enable(trace)
        while True:
            _serve_one(jobs.get(), replies, trace)


def _serve_one(job: Job, replies: IO[bytes], trace: IO[str]) -> None:
    def start_clock() -> None:
        faulthandler.dump_traceback_later(min(job.entry.time_limit, 1e8), file=trace)
        replies.write(_STARTED)

    result = run_job(job, start_clock)
    faulthandler.cancel_dump_traceback_later()
    sys.stdout.flush()
    replies.write(result.to_json().encode() + b"\n")


def _read_jobs(requests: IO[bytes], jobs: "queue.SimpleQueue[Job]", trace_path: str) -> None:
    try:
        while True:
            jobs.put(pickle.load(requests))
    finally:
        # The pipe has closed, so the parent is gone, and nobody is waiting for this run.
        with contextlib.suppress(OSError):
            os.unlink(trace_path)
        if hasattr(os, "killpg"):
            os.killpg(0, signal.SIGKILL)
        os._exit(1)


def _read_lines(replies: Any, lines: "queue.SimpleQueue[bytes]") -> None:
    with replies:
        for line in replies:
            lines.put(line)
    lines.put(b"")
