"""Running jobs on this machine: a pool of threads, each of which works or waits for a process."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import TypeAlias, TypeVar

from histretinex.dataset.job import Finish, Job, Outcome

Step: TypeAlias = Callable[[list[Job]], list[Outcome]]
_T = TypeVar("_T")

# On Windows, Ctrl-C does not end a wait. It takes effect when the wait is over.
_WAKE_SECONDS = 0.1
_TASK_SECONDS = 0.5
_SECONDS_PER_BYTE = {"picture": 8e-8, "video": 2e-6, "other": 2e-9}


class Backlog:
    """The tasks that threads are at, of which there are never more than `limit`."""

    def __init__(self, pool: ThreadPoolExecutor, limit: int, finish: Finish) -> None:
        self._pool, self._limit, self._finish = pool, limit, finish
        self._running = 0
        self._ended: SimpleQueue[tuple[list[Job], Future[list[Outcome]]]] = SimpleQueue()

    def run(self, step: Step, tasks: Iterable[list[Job]]) -> None:
        """Take the step for each task, and wait for all."""
        for jobs in tasks:
            self.submit(step, jobs)
        self.drain()

    def submit(self, step: Step, jobs: list[Job]) -> None:
        """Start ``step(jobs)``, once there is room."""
        self.drain(self._limit - 1)
        future = self._pool.submit(step, jobs)
        future.add_done_callback(lambda ended: self._ended.put((jobs, ended)))
        self._running += 1

    def drain(self, left: int = 0) -> None:
        """Finish the tasks that have ended, and wait for more until only so many are left."""
        while self._running > left or not self._ended.empty():
            if ended := self._next():
                self._running -= 1
                self._finish(ended[0], ended[1].result())

    def _next(self) -> tuple[list[Job], Future[list[Outcome]]] | None:
        with suppress(Empty):
            return self._ended.get(timeout=_WAKE_SECONDS)
        return None


def result_of(future: Future[_T]) -> _T:
    """Wait for a result, in a way that Ctrl-C ends on every system."""
    while not future.done():
        wait([future], _WAKE_SECONDS)
    return future.result()


def seconds_for(job: Job) -> float:
    """Guess the time that a job takes one core, from that of JPEGs and of H.264."""
    return 0.002 + job.size * _SECONDS_PER_BYTE[job.kind]


def tasks(jobs: Iterable[Job], count: int, processes: int) -> Iterator[list[Job]]:
    """Group at most `count` jobs, as each message to a process has a cost. A video goes alone.

    Groups are small at the start, for early results, and at the end, so that all end together.
    """
    task: list[Job] = []
    seconds = 0.0
    for number, job in enumerate(jobs):
        if job.kind == "video":
            yield [job]
            continue
        task.append(job)
        seconds += seconds_for(job)
        if seconds >= _TASK_SECONDS or len(task) * 4 * processes > min(number, count - number):
            yield task
            task, seconds = [], 0.0
    if task:
        yield task


@contextmanager
def thread_pool(threads: int, stop: Callable[[], None]) -> Iterator[ThreadPoolExecutor]:
    """Give a pool whose work is abandoned, through `stop`, if the block is left early."""
    pool = ThreadPoolExecutor(threads, "histretinex-file")
    try:
        yield pool
    except BaseException:
        stop()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
