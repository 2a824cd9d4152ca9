"""The one loop: keep tasks in flight on an executor, and retry a dead worker's tasks singly."""

from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from histretinex.dataset.executors import Executor, Step, WorkerDiedError
from histretinex.dataset.task import Task, refused

_WAKE_SECONDS = 0.1  # on Windows, Ctrl-C takes effect only when a wait is over
_SECONDS_PER_BYTE = {"picture": 8e-8, "container": 8e-8, "video": 2e-6, "other": 2e-9}


def run_batches(
    executor: Executor, step: Step, batches: Iterable[list[Task]], window: int | None = None
) -> Iterator[tuple[list[Task], list[Any]]]:
    """Have a worker take `step` for each task, and yield each batch with its results as it ends.

    With a `window`, at most so many batches are in flight, and they are yielded in order.
    """
    batches, running = iter(batches), dict[Future[Any], list[Task]]()
    while True:
        room = window or executor.capacity()
        while len(running) < room and (batch := next(batches, None)):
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
                _finish(running)  # a death takes others with it, so nothing runs beside a retry
                if len(batch) > 1:
                    yield from run_batches(executor, step, ([task] for task in batch), window)
                    continue
                results = _run_alone(executor, step, batch)
            yield batch, results


def _run_alone(executor: Executor, step: Step, batch: list[Task]) -> list[Any]:
    _finish([future := executor.submit(step, batch)])
    try:
        return executor.result(future)
    except WorkerDiedError as death:
        return [refused(batch[0], str(death))._replace(killed_worker=True)]


def _finish(futures: Iterable[Future[Any]]) -> None:
    while wait(futures, _WAKE_SECONDS).not_done:
        pass


def seconds_for(task: Task) -> float:
    """Estimate the time that a task takes one core, from that of JPEGs and of H.264."""
    return 0.002 + task.size * _SECONDS_PER_BYTE[task.kind]


def batched(
    tasks: Iterable[Task], count: int | None, executor: Executor, most: float = 0.5
) -> Iterator[list[Task]]:
    """Group at most `count` files, for up to `most` seconds, as each message has a cost.

    Batches are small at the start, for early results, and at the end, so that all end together.
    """
    batch, seconds = list[Task](), 0.0
    for number, task in enumerate(tasks):
        if task.kind in ("video", "container") or not executor.least_batch:
            yield [task]
            continue
        batch.append(task)
        seconds += seconds_for(task)
        edge = number if count is None else min(number, count - number)
        full = seconds >= most or len(batch) * 2 * executor.capacity() > edge
        if full and (len(batch) >= executor.least_batch or edge < executor.least_batch):
            yield batch
            batch, seconds = [], 0.0
    if batch:
        yield batch
