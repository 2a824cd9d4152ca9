"""Running jobs on the workers of a Dask cluster, over a shared file system."""

import logging
import os
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from histretinex.dataset.allowance import pixels_in_flight
from histretinex.dataset.budget import Budget
from histretinex.dataset.job import Finish, Job, Outcome, refused
from histretinex.dataset.processor import Processor
from histretinex.dataset.request import Setup
from histretinex.dataset.worker import Worker
from histretinex.errors import BackendError, import_extra
from histretinex.version import __version__

# A task takes several files, to spread the scheduler's cost and to give a GPU a batch.
_TASK_FILES = 8
_TASK_BYTES = 32 << 20
_TASKS_PER_THREAD = 3
_CONNECT_SECONDS = 10

_log = logging.getLogger("histretinex")


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """Give the caller's client, or one that is connected to that address for the block."""
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str) or not client:
        raise TypeError(f"client must be a distributed.Client or an address; got {client!r}")
    try:
        own = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {client}; start one with 'dask scheduler', "
            "and pass the address that it prints"
        ) from error
    with own:
        yield own


class Cluster:
    """Keeps a few tasks in flight for each thread of the cluster. `size` is as for `Processor`."""

    def __init__(self, client: Any, setup: Setup, size: int, finish: Finish) -> None:
        self._distributed = import_extra("distributed", "dask", "Running on a cluster")
        self._client, self._finish = client, finish
        self._task = partial(_do_task, setup, size)
        self._running: dict[Any, list[Job]] = {}
        self._suspects: list[Job] = []
        self._ended = self._distributed.as_completed(loop=client.loop)

    def run(self, jobs: Iterable[Job], count: int) -> None:
        """Do the jobs, of which there are at most `count`."""
        if not (threads := self._threads()):
            _log.warning("the scheduler has no workers yet; waiting for one")
        files = min(_TASK_FILES, max(1, count // (_TASKS_PER_THREAD * max(threads, 1))))
        try:
            for number, task in enumerate(_grouped(jobs, files), start=1):
                if number % max(threads, 1) == 0:  # workers come and go
                    threads = self._threads()
                self._drain(_TASKS_PER_THREAD * max(threads, 1) - 1)
                self._submit(task)
            self._drain(0)
            self._try_suspects()
        except CancelledError as error:
            raise _lost() from error
        finally:
            for future in self._running:
                future.release()  # which cancels it

    def _threads(self) -> int:
        if self._client.status != "running":
            raise _lost()
        try:
            return sum(self._client.nthreads().values())
        except OSError as error:
            raise _lost() from error

    def _submit(self, jobs: list[Job]) -> None:
        if self._client.status != "running":
            raise _lost()
        # Bound beforehand, or Dask would search the jobs for futures and rebuild them.
        future = self._client.submit(partial(self._task, jobs), key=f"enhance-{uuid.uuid4().hex}")
        self._running[future] = jobs
        self._ended.add(future)

    def _drain(self, left: int) -> None:
        while len(self._running) > left:
            future = next(self._ended)
            jobs = self._running.pop(future)
            try:
                outcomes = future.result()
            except self._distributed.KilledWorker:
                self._suspects += jobs
            else:
                self._finish(jobs, outcomes)

    def _try_suspects(self) -> None:
        """Find the files on which workers keep dying.

        Dask blames every task that a dead worker held, so each file runs with no other in flight.
        """
        suspects, self._suspects = self._suspects, []
        for job in suspects:
            self._submit([job])
            self._drain(0)
        for job in self._suspects:
            reason = "several workers died on it; they may need more memory"
            self._finish([job], [refused(job, reason)])


def _lost() -> ConnectionError:
    return ConnectionError("the Dask scheduler is gone; run the same again to go on from here")


def _grouped(jobs: Iterable[Job], files: int) -> Iterator[list[Job]]:
    group: list[Job] = []
    for job in jobs:
        group.append(job)
        if len(group) >= files or sum(one.size for one in group) >= _TASK_BYTES:
            yield group
            group = []
    if group:
        yield group


def _do_task(setup: Setup, size: int, jobs: list[Job]) -> list[Outcome]:
    """Runs on a Dask worker."""
    if setup.recipe.version != __version__:
        raise BackendError(
            f"a worker has histretinex {__version__}, not {setup.recipe.version}; "
            "install the same version everywhere"
        )
    if not os.path.isdir(os.path.dirname(jobs[0].partial)):
        raise FileNotFoundError(
            f"a worker cannot see the output folder of {jobs[0].target}; "
            "every machine must have the inputs and the output at the same paths"
        )
    worker = _worker(setup, size)
    return worker.do_all(jobs, 1 if worker.processor.on_host else len(jobs))


@lru_cache(maxsize=4)
def _worker(setup: Setup, size: int) -> Worker:
    """Each process chooses its own device, among those that it can see."""
    return Worker(setup, Processor(setup, size, threads=1), 1, Budget(pixels_in_flight()).share)
