"""Running jobs on local processes or on a Dask cluster. Results come as they finish."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from econ_gym.benchmark.job import Job
from econ_gym.benchmark.results import Result
from econ_gym.benchmark.worker import Worker
from econ_gym.core.errors import needs_extra

_own = threading.local()


def run_locally(jobs: Sequence[Job], n_processes: int) -> Generator[Result, None, None]:
    """Each of `n_processes` threads keeps a worker process busy."""
    workers = [Worker() for _ in range(min(n_processes, len(jobs)))]
    unclaimed = workers.copy()
    pool = ThreadPoolExecutor(
        len(workers) or 1, initializer=lambda: setattr(_own, "worker", unclaimed.pop())
    )
    try:
        for future in as_completed([pool.submit(run_in_own_worker, job) for job in jobs]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()


def run_on_dask(jobs: Sequence[Job], address: str) -> Generator[Result, None, None]:
    """Each of the cluster's threads keeps a worker process. Dask reruns what a lost one held."""
    with needs_extra("cluster"):
        import distributed

    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except OSError as error:
        raise ValueError(f"There is no Dask scheduler at {address}: {error}") from None
    with client:
        # Jobs are in an order that lets a worker use its solved oracles again.
        pending = {
            client.submit(run_in_own_worker, _Opaque(job), pure=False, priority=-number): job
            for number, job in enumerate(jobs)
        }
        for future in distributed.as_completed(list(pending), loop=client.loop):
            job = pending.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker as error:
                yield job.result("failed", str(error))
            future.release()


class _Opaque:
    """Keeps Dask from taking a job's dataclasses apart in search of futures."""

    def __init__(self, job: Job) -> None:
        self.job = job


def run_in_own_worker(job: Job | _Opaque) -> Result:
    """Run a job in the calling thread's worker process."""
    if not hasattr(_own, "worker"):
        _own.worker = Worker()
    return _own.worker.run(job.job if isinstance(job, _Opaque) else job)
