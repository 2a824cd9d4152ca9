"""Running jobs on this machine's cores. Decoders, backends and encoders all release the GIL."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import TypeAlias

from histretinex.dataset.job import Job, Outcome
from histretinex.dataset.worker import Worker

Finish: TypeAlias = Callable[[Job, Outcome], None]
"""Takes each job when it ends, on the thread that started the run."""


class Backlog:
    """The jobs that threads are at, of which there are never more than `limit`."""

    def __init__(self, pool: ThreadPoolExecutor, limit: int, finish: Finish) -> None:
        self._pool, self._limit, self._finish = pool, limit, finish
        self._running = 0
        self._ended: SimpleQueue[tuple[Job, Future[Outcome]]] = SimpleQueue()

    def submit(self, job: Job, step: Callable[..., Outcome], *arguments: object) -> None:
        """Start ``step(job, *arguments)``, once there is room."""
        self.drain(self._limit - 1)
        future = self._pool.submit(step, job, *arguments)
        future.add_done_callback(lambda ended: self._ended.put((job, ended)))
        self._running += 1

    def drain(self, left: int = 0) -> None:
        """Finish the jobs that have ended, and wait for more until only so many are left."""
        while self._running > left or not self._ended.empty():
            job, future = self._ended.get()
            self._running -= 1
            self._finish(job, future.result())


def run_local(jobs: Iterable[Job], worker: Worker, threads: int, finish: Finish) -> None:
    """Do the jobs, each on one of so many threads."""
    if not worker.processor.on_host:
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
