"""The interface for running batches of tasks, and its simplest form: threads of this process."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeAlias

from histretinex.dataset.execute.worker import Worker
from histretinex.dataset.task import Task

Step: TypeAlias = Callable[[Worker, Task], Any]


class WorkerDiedError(Exception):
    """A worker died during a batch. The message is the cause to report if a retry dies too."""


class Executor:
    """Runs batches of tasks on threads of this process. Subclasses run them elsewhere."""

    min_batch = 0  # the least number of tasks in a batch; with 0, tasks are not batched
    is_process_pool = False

    def __init__(self, worker: Worker, cores: int) -> None:
        self.worker = worker
        # On a device, half of the threads wait in a batch.
        self._workers = cores * (1 if worker.enhancer.on_host else 2)
        self._pool: Any = ThreadPoolExecutor(self._workers, "histretinex-file")

    def capacity(self) -> int:
        """Return how many batches to keep in flight."""
        return 2 * self._workers

    def submit(self, step: Step, batch: list[Task]) -> Future[Any]:
        """Start a batch."""
        return self._pool.submit(self.worker.map, step, batch)  # type: ignore[no-any-return]

    def result(self, future: Future[Any]) -> list[Any]:
        """Return the results of a batch that has ended, or raise `WorkerDiedError`."""
        return list(future.result())

    def close(self) -> None:
        """Abandon whatever is in progress."""
        self._pool.shutdown(cancel_futures=True)


def can_start_processes() -> bool:
    """Tell whether `sys.executable` is Python, and not a program that embeds or bundles it."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)
