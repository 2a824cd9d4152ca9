"""The one loop: keep tasks in flight on an executor, and retry a dead worker's tasks singly."""

from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from histretinex.dataset.execute.executors import Executor, Step, WorkerDiedError
from histretinex.dataset.task import Task, fail_task

_WAKE_SECONDS = 0.1  # on Windows, Ctrl-C takes effect only when a wait is over
_BYTES_PER_BATCH, _MAX_BYTES = 32 << 20, 1 << 30
_SECONDS_PER_BYTE = {"picture": 8e-8, "container": 8e-8, "video": 2e-6, "other": 2e-9}


def run_batches(
    executor: Executor, step: Step, batches: Iterable[list[Task]], window: int | None = None
) -> Iterator[tuple[list[Task], list[Any]]]:
    """Have a worker call `step` on each task, and yield each batch with its results as it ends.

    With a `window`, at most so many batches are in flight, and they are yielded in order. Tasks
    that carry their data are held back while too many bytes are in flight.
    """
    batches, running = iter(batches), dict[Future[Any], list[Task]]()
    while True:
        room = window or executor.capacity()
        most_bytes = min(room * _BYTES_PER_BATCH, _MAX_BYTES)
        while len(running) < room and _bytes(running.values()) < most_bytes:
            if not (batch := next(batches, None)):
                break
            running[executor.submit(step, batch)] = batch
        if not running:
            return
        awaited = list(running)[:1] if window else list(running)
        ended = wait(awaited, _WAKE_SECONDS, FIRST_COMPLETED).done
        for future in filter(ended.__contains__, awaited):
            batch = running.pop(future)
            try:
                results = executor.result(future)
            except WorkerDiedError:
                _wait_for_all(running)  # a crash fails the whole pool, so retry with nothing else
                if len(batch) > 1:
                    yield from run_batches(executor, step, ([task] for task in batch), window)
                    continue
                results = _run_alone(executor, step, batch)
            yield batch, results
            del batch, results  # before the next is read


def _bytes(batches: Iterable[list[Task]]) -> int:
    return sum(task.size for batch in batches if batch[0].data for task in batch)


def _run_alone(executor: Executor, step: Step, batch: list[Task]) -> list[Any]:
    _wait_for_all([future := executor.submit(step, batch)])
    try:
        return executor.result(future)
    except WorkerDiedError as death:
        return [fail_task(batch[0], str(death))._replace(killed_worker=True)]


def _wait_for_all(futures: Iterable[Future[Any]]) -> None:
    while wait(futures, _WAKE_SECONDS).not_done:
        pass


def estimated_seconds(task: Task) -> float:
    """Estimate the time that a task takes one core, from that of JPEGs and of H.264."""
    return 0.002 + task.size * _SECONDS_PER_BYTE[task.kind]


def batched(
    tasks: Iterable[Task], count: int | None, executor: Executor, limit: float = 1.0
) -> Iterator[list[Task]]:
    """Group tasks into batches of up to `limit` seconds, as each message to a worker has a cost.

    Batches are small at the start, for early results, and near `count` tasks, so that all workers
    end together.
    """
    batch, seconds, capacity = list[Task](), 0.0, executor.capacity()
    for number, task in enumerate(tasks):
        if task.kind in ("video", "container") or not executor.min_batch:
            yield [task]
            continue
        batch.append(task)
        seconds += estimated_seconds(task)
        edge = number if count is None else min(number, count - number)
        full = seconds >= limit or len(batch) * 2 * capacity > edge
        enough = len(batch) >= executor.min_batch or edge < executor.min_batch
        if (full and enough) or _bytes([batch]) >= _BYTES_PER_BATCH:
            yield batch
            batch, seconds, capacity = [], 0.0, executor.capacity()
    if batch:
        yield batch
