"""Where tasks run: on threads, in loky's processes, or on a Dask cluster."""

import gc
import logging
import os
import pickle
import re
import signal
import sys
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache, partial
from itertools import count
from typing import Any, TypeAlias

from histretinex.dataset.resources import WeightedSemaphore, pixels_in_flight
from histretinex.dataset.settings import WorkerSettings
from histretinex.dataset.store import DISK
from histretinex.dataset.task import Task
from histretinex.dataset.worker import IO_THREADS, Worker
from histretinex.errors import BackendError, import_extra
from histretinex.limits import keep_freed_memory
from histretinex.version import __version__

Step: TypeAlias = Callable[[Worker, Task], Any]

_CONNECT_SECONDS = 10
_FEEDER_SECONDS = 1  # it never ends if it was sending a large batch to a worker that died
_LIBRARY_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ENVIRONMENT = {
    "PYTHONFAULTHANDLER": "",  # or loky prints a traceback for each crash
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # or it takes a large picture for a leak
}
_SCIPY_BLAS = "scipy.linalg.cython_blas"
_SCHEDULER_LOST = "the Dask scheduler is gone; run the same again to go on from here"

_log = logging.getLogger("histretinex")
_process_worker: Worker


class WorkerDiedError(Exception):
    """A worker died during a batch. The message is the cause to report if a retry dies too."""


class Executor:
    """Runs batches of tasks on threads of this process. Subclasses run them elsewhere."""

    min_batch = 0  # the least number of tasks in a batch; with 0, tasks are not batched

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


class ProcessExecutor(Executor):
    """A pool of processes, each with a `Worker`. Raises `OSError` if they cannot start."""

    def __init__(self, settings: WorkerSettings, processes: int) -> None:
        self._settings, self._workers = settings, processes
        self.min_batch = 2 * IO_THREADS if settings.stores else 1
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


def can_start_processes() -> bool:
    """Tell whether `sys.executable` is Python, and not a program that embeds or bundles it."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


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
    gc.disable()  # loading the kernels makes a great many objects that are never garbage
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()
    with warnings.catch_warnings(action="ignore"):  # the coordinator has warned of a fallback
        _process_worker = Worker(settings, pixels, cores)
    # Numba imports SciPy's BLAS if it can. That is a fifth of its start, and no kernel calls it.
    sys.modules.setdefault(_SCIPY_BLAS, None)  # type: ignore[arg-type]
    _process_worker.enhancer.prepare(settings.size // settings.cores)
    if sys.modules[_SCIPY_BLAS] is None:
        del sys.modules[_SCIPY_BLAS]
    gc.freeze()
    gc.enable()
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


class DaskExecutor(Executor):
    """The workers of a cluster, reached through a client or the address of its scheduler."""

    def __init__(self, settings: WorkerSettings, client: Any, containers: int = 0) -> None:
        self._distributed = import_extra("distributed", "dask", "Running on a cluster")
        self._owns_client = not isinstance(client, self._distributed.Client)
        self._settings = settings
        self._client = self._connect(client) if self._owns_client else client
        self._pool, self._counted_at = self._client.get_executor(pure=False), 0.0
        self.min_batch = IO_THREADS if settings.stores else 1
        self._slots, self._turns = list[str](), count()  # a worker's address for each thread
        workers = self._client.nthreads()
        if 0 < containers < len(workers):  # too few to give each worker one
            self._settings = replace(settings, distribute_members=True)
        if not workers:
            _log.warning("the scheduler has no workers yet; waiting for one")

    def _connect(self, address: Any) -> Any:
        if not isinstance(address, str) or not address:
            raise TypeError(f"client must be a distributed.Client or an address; got {address!r}")
        try:
            return self._distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise ConnectionError(
                f"no Dask scheduler answers at {address}; start one with 'dask scheduler', "
                "and pass the address that it prints"
            ) from error

    def capacity(self) -> int:
        if self._client.status != "running":
            raise ConnectionError(_SCHEDULER_LOST)
        if time.monotonic() > self._counted_at + 1:  # workers come and go
            try:
                self._slots = list(Counter(self._client.nthreads()).elements())
            except OSError as error:
                raise ConnectionError(_SCHEDULER_LOST) from error
            self._counted_at = time.monotonic()
        return 3 * max(len(self._slots), 1)

    def submit(self, step: Step, batch: list[Task]) -> Future[Any]:
        self.capacity()
        call = partial(_on_cluster, self._settings, step)
        if batch[0].data is None:  # bound, or Dask would search the tasks for futures
            return self._pool.submit(partial(call, batch))  # type: ignore[no-any-return]
        # A container's members go from worker to worker, and not through the scheduler. That would
        # run them all on the worker that holds them, so each thread of the cluster gets a turn.
        data = self._client.scatter(pickle.dumps(batch), hash=False, direct=True)
        turn = [self._slots[next(self._turns) % len(self._slots)]] if self._slots else None
        pool = self._client.get_executor(pure=False, workers=turn, allow_other_workers=bool(turn))
        return pool.submit(call, data)  # type: ignore[no-any-return]

    def result(self, future: Future[Any]) -> list[Any]:
        try:
            return super().result(future)
        except self._distributed.KilledWorker:
            raise WorkerDiedError("several workers died on it; they may need more memory") from None
        except CancelledError as error:
            raise ConnectionError(_SCHEDULER_LOST) from error

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._pool.shutdown(wait=False)  # which cancels
        if self._owns_client:
            self._client.close()


def _on_cluster(settings: WorkerSettings, step: Step, batch: Any) -> list[Any]:
    if settings.version != __version__:
        raise BackendError(
            f"a worker has histretinex {__version__}, not {settings.version}; "
            "install the same version everywhere"
        )
    batch = pickle.loads(batch) if isinstance(batch, bytes) else batch
    on_disk = batch[0].partial and settings.store(batch[0].target) is DISK
    if on_disk and not os.path.isdir(os.path.dirname(batch[0].partial)):
        raise FileNotFoundError(
            f"a worker cannot see the output folder of {batch[0].target}; "
            "every machine must have the inputs and the output at the same paths"
        )
    return _cluster_worker(settings).map(step, batch)


@lru_cache(maxsize=4)
def _cluster_worker(settings: WorkerSettings) -> Worker:
    """Make one worker for each Dask process, which chooses among the devices that it sees."""
    from distributed import get_worker

    return Worker(
        settings,
        WeightedSemaphore(pixels_in_flight()),
        WeightedSemaphore(get_worker().state.nthreads),
    )
