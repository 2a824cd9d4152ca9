"""Running jobs on this machine's cores. Decoders, backends and encoders all release the GIL."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeAlias

from histretinex.dataset.job import Job, Outcome
from histretinex.dataset.worker import Worker

Finish: TypeAlias = Callable[[Job, Outcome], None]
"""Takes each job when it ends, on the thread that started the run."""


class Backlog:
    """The jobs that threads are at, of which there are never more than `limit`."""

    def __init__(self, pool: ThreadPoolExecutor, limit: int, finish: Finish) -> None:
        self._pool, self._limit, self._finish = pool, limit, finish
        self._running: dict[Future[Outcome], Job] = {}

    def submit(self, job: Job, step: Callable[..., Outcome], *arguments: object) -> None:
        """Start ``step(job, *arguments)``, once there is room."""
        self.drain(self._limit - 1)
        self._running[self._pool.submit(step, job, *arguments)] = job

    def drain(self, left: int = 0) -> None:
        """Finish jobs as they end, until only so many are left."""
        while len(self._running) > left:
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                self._finish(self._running.pop(future), future.result())


def run_local(jobs: Iterable[Job], worker: Worker, threads: int, finish: Finish) -> None:
    """Do the jobs, each on one of so many threads."""
    if not worker.engine.on_host:
        threads *= 2  # half of them decode and encode while the others wait in a batch
    with thread_pool(worker, threads) as pool:
        backlog = Backlog(pool, 2 * threads, finish)
        for job in jobs:
            backlog.submit(job, worker.do)
        backlog.drain()


@contextmanager
def thread_pool(worker: Worker, threads: int) -> Iterator[ThreadPoolExecutor]:
    """Give a pool that abandons its work if the block is left early."""
    pool = ThreadPoolExecutor(threads, "histretinex-file")
    try:
        yield pool
    finally:
        worker.stop()
        pool.shutdown(cancel_futures=True)


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
