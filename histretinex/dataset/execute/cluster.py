"""Run tasks on the workers of a Dask cluster."""

import logging
import pickle
import time
from collections import Counter
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from itertools import count
from typing import Any

from histretinex.dataset.execute.executors import Executor, Step, WorkerDiedError
from histretinex.dataset.execute.resources import WeightedSemaphore, pixels_in_flight
from histretinex.dataset.execute.worker import IO_THREADS, Worker
from histretinex.dataset.settings import WorkerSettings
from histretinex.dataset.task import Task
from histretinex.errors import BackendError, import_extra
from histretinex.version import __version__

_CONNECT_SECONDS = 10
_SCHEDULER_LOST = "the Dask scheduler is gone; run the same again to go on from here"

_log = logging.getLogger("histretinex")


class DaskExecutor(Executor):
    """The workers of a cluster, reached through a client or the address of its scheduler."""

    def __init__(self, settings: WorkerSettings, client: Any, containers: int = 0) -> None:
        self._distributed = import_extra("distributed", "dask", "Running on a cluster")
        self._owns_client = not isinstance(client, self._distributed.Client)
        self._settings = settings
        self._client = self._connect(client) if self._owns_client else client
        self._pool, self._counted_at = self._client.get_executor(pure=False), 0.0
        self.min_batch = IO_THREADS if settings.stores.have_latency else 1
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
    if batch[0].partial:  # a container's member has no output of its own
        settings.stores.of(batch[0].target).check_reachable(batch[0])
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
