"""A thread pool that survives forks, and in which no caller waits for a busy worker.

The caller always works too, and cancels the items that no worker has started by the time it is
done. `ThreadPoolExecutor` cannot serve: it refuses work once the interpreter begins to exit, while
the program's own threads may still be enhancing.
"""

import os
import threading
from collections.abc import Callable, Sequence
from contextvars import copy_context
from queue import SimpleQueue
from typing import TypeVar

Item = TypeVar("Item")


class _WorkItem:
    """A call in the caller's context. Whoever takes the lock first runs it or cancels it."""

    def __init__(self, work: Callable[[], None]) -> None:
        self.work: Callable[[], None] | None = work
        self.context = copy_context()
        self.lock = threading.Lock()
        self.error: BaseException | None = None

    def run(self) -> None:
        if self.lock.acquire(blocking=False):
            try:
                assert self.work is not None
                self.context.run(self.work)
            except BaseException as error:
                self.error = error
            finally:
                self.lock.release()

    def cancel_or_wait(self) -> None:
        self.lock.acquire()
        self.work = None  # so that the queue keeps no picture alive


class _Pool:
    def __init__(self) -> None:
        self.queue: SimpleQueue[_WorkItem] = SimpleQueue()
        self.size = 0

    def grow(self, size: int) -> None:
        while self.size < size:
            try:
                threading.Thread(target=self._serve, name="histretinex", daemon=True).start()
            except RuntimeError:  # no more threads are allowed, so the caller does more
                return
            self.size += 1

    def _serve(self) -> None:
        while True:
            self.queue.get().run()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.__init__)  # type: ignore[misc]


def run_on_threads(work: Callable[[], None], threads: int) -> None:
    """Call `work` on this thread and on up to `threads` - 1 others. Any one call may do it all."""
    if threads <= 1:
        return work()
    _pool.grow(threads - 1)
    items = [_WorkItem(work) for _ in range(min(threads - 1, _pool.size))]
    for item in items:
        _pool.queue.put(item)
    try:
        work()
    finally:
        for item in items:
            item.cancel_or_wait()
    for item in items:
        if item.error:
            raise item.error


def for_each(function: Callable[[Item], None], items: Sequence[Item], threads: int) -> None:
    """Call `function` on every item, in no set order. The first error ends it."""
    left: list[Item] = list(reversed(items))

    def work() -> None:
        try:
            while True:
                try:
                    item = left.pop()
                except IndexError:
                    return
                function(item)
        finally:
            left.clear()

    run_on_threads(work, threads)
