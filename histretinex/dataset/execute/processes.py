"""Run tasks in a pool of worker processes, which loky starts."""

import gc
import logging
import os
import re
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from typing import Any

from histretinex.dataset.execute.executors import Executor, Step, WorkerDiedError
from histretinex.dataset.execute.resources import WeightedSemaphore, pixels_in_flight
from histretinex.dataset.execute.worker import IO_THREADS, Worker
from histretinex.dataset.settings import WorkerSettings
from histretinex.dataset.task import Task
from histretinex.limits import keep_freed_memory

_FEEDER_SECONDS = 1  # it never ends if it was sending a large batch to a worker that died
_LIBRARY_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ENVIRONMENT = {
    "PYTHONFAULTHANDLER": "",  # or loky prints a traceback for each crash
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # or it takes a large picture for a leak
}

_process_worker: Worker


class ProcessExecutor(Executor):
    """A pool of processes, each with a `Worker`. Raises `OSError` if they cannot start."""

    is_process_pool = True

    def __init__(self, settings: WorkerSettings, processes: int) -> None:
        self._settings, self._workers = settings, processes
        self.min_batch = 2 * IO_THREADS if settings.stores.have_latency else 1
        self._start()

    def _start(self) -> None:
        from multiprocessing import resource_tracker

        import loky  # type: ignore[import-untyped]

        settings, context = self._settings, loky.backend.get_context("loky")
        with _signals_blocked():
            pixels = WeightedSemaphore(pixels_in_flight(settings.cores, self._workers), context)
            self._semaphores = pixels, WeightedSemaphore(settings.cores, context)
            if os.name == "posix":
                resource_tracker.ensure_running()  # now, as it unblocks the signals
        self._pool = loky.ProcessPoolExecutor(
            self._workers,
            context=context,
            initializer=_start_process,
            initargs=(os.getpid(), settings, *self._semaphores),
            env=_ENVIRONMENT | dict.fromkeys(_LIBRARY_THREADS, str(settings.threads)),
        )
        try:
            with _signals_blocked():
                started = self._pool.submit(int)
            started.result()
        except BrokenExecutor as error:
            raise OSError("it ended at once") from error
        except BaseException:
            self.close()
            raise

    def submit(self, step: Step, batch: list[Task]) -> Future[Any]:
        rows = list(map(tuple, batch))  # which pickle several times as fast
        try:
            return self._pool.submit(_in_process, step, rows)  # type: ignore[no-any-return]
        except BrokenExecutor:
            self.close()
            self._start()
            return self.submit(step, batch)

    def result(self, future: Future[Any]) -> list[Any]:
        try:
            return super().result(future)
        except BrokenExecutor as error:
            how = re.search(r"SIG[A-Z]+(?=\()", str(error))
            raise WorkerDiedError(
                "the process that worked on it was killed, most likely for lack of memory; "
                "allow more memory, or leave it out with --exclude"
                if how and how[0] == "SIGKILL"
                else f"the process that worked on it crashed{f' ({how[0]})' if how else ''}, so it "
                "may be damaged; save it anew with another program, or leave it out with --exclude"
            ) from None

    def close(self) -> None:
        # loky does not wait for this daemon thread, which may be the one to remove the queue's
        # semaphores. If Python exits meanwhile, loky warns of a leak.
        feeder = getattr(getattr(self._pool, "_call_queue", None), "_thread", None)
        self._pool.shutdown(kill_workers=True)
        if feeder:
            feeder.join(_FEEDER_SECONDS)


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """Processes that start in the block ignore the signals that stop a run: we end them."""
    if sys.platform == "win32" or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _start_process(
    parent: int, settings: WorkerSettings, pixels: WeightedSemaphore, cores: WeightedSemaphore
) -> None:
    global _process_worker
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()
    with warnings.catch_warnings(action="ignore"):  # the coordinator has warned of a fallback
        _process_worker = Worker(settings, pixels, cores)
    gc.freeze()  # what the imports have made is never garbage
    logging.disable()  # what decoders say of a sloppy file does not name it
    warnings.filterwarnings("ignore", module=r"PIL\.")


def _exit_with(parent: int) -> None:
    """End this process when the coordinator is killed, after which loky would leave it waiting."""
    from multiprocessing import parent_process

    if sys.platform == "win32" and (process := parent_process()):
        process.join()
    while sys.platform != "win32" and os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _in_process(step: Step, rows: list[tuple[Any, ...]]) -> list[Any]:
    return _process_worker.map(step, list(map(Task._make, rows)))
