"""Choosing who does the work on this machine: our own threads, or processes."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, TypeVar

from histretinex.dataset import allowance, child, local
from histretinex.dataset.budget import Budget
from histretinex.dataset.deputies import Deputies, StartError
from histretinex.dataset.job import Finish, Job, Outcome
from histretinex.dataset.processor import Processor
from histretinex.dataset.request import Setup
from histretinex.dataset.sequence import run_sequences
from histretinex.dataset.service import Terms
from histretinex.dataset.worker import OnFrame, Worker
from histretinex.intake.placement import Placement

_PAYS_FOR_FORKS, _PAYS_FOR_NEW_PYTHONS = 0.06, 4.0  # seconds of work
_FORKABLE = ("numpy", "numba")  # a device's context, and PyTorch's threads, do not survive a fork
# Each process has a context on the device, and threads whose pictures go in as one batch.
_CORES_PER_DEVICE_PROCESS, _MOST_DEVICE_PROCESSES = 3, 12

_log = logging.getLogger("histretinex")
_Given = TypeVar("_Given")
_Result = TypeVar("_Result")


class _Caution(NamedTuple):
    least: int  # the files from which a run uses processes
    standby: list[child.Child]


_caution: ContextVar[_Caution | None] = ContextVar("caution", default=None)


@contextmanager
def outliving_crashes(several_runs: bool) -> Iterator[None]:
    """Have the block's runs use processes wherever a crash would cost another file.

    That suits the command. The processes serve one run after another.
    """
    standby: list[child.Child] = []
    token = _caution.set(_Caution(1 if several_runs else 2, standby))
    try:
        yield
    finally:
        _caution.reset(token)
        for process in standby:
            process.close()


class Crew:
    """Does one run, over `count` pictures and videos of `size` bytes, on so many cores.

    It opens the backend at once, so that a missing one is known before anything is written.
    """

    def __init__(
        self, setup: Setup, workers: int, count: int, size: int, on_frame: OnFrame
    ) -> None:
        self._setup, self._workers, self._count, self._size = setup, workers, count, size
        self._on_frame, self._sequence = on_frame, setup.recipe.sequence
        busy = min(max(count, 1), workers)
        self._threads = workers // busy  # for each file
        shared = (workers, 1) if self._sequence else (self._threads, busy)
        self._processor = Processor(setup, size, *shared)
        on_host = self._processor.on_host
        # Only this process knows a backend that was registered in it, so others can only decode.
        self._enhances_here = self._processor.is_registered or (self._sequence and not on_host)
        self._shares_device = not (on_host or self._enhances_here)
        self._at_once = workers if on_host else 2 * workers  # half of them wait in a batch
        self._cores = Budget(self._at_once)
        self._deputies: Deputies | None = None

    def run(self, jobs: Iterable[Job], count: int, finish: Finish, wary: bool) -> None:
        """Do the jobs, of which there are at most `count`. `wary` asks for processes."""
        fork = (self._enhances_here or self._processor.name in _FORKABLE) and child.can_fork()
        jobs = iter(jobs)
        first, pays = _ahead(
            jobs, self._workers, _PAYS_FOR_FORKS if fork else _PAYS_FOR_NEW_PYTHONS
        )
        jobs = chain(first, jobs)
        least = caution.least if (caution := _caution.get()) else 2 if pays or wary else math.inf
        apart = self._count >= least and (fork or child.can_spawn())
        processes = min(self._most_processes(), len(first)) if apart else 0
        self._staff(processes, fork, caution.standby if caution else None)
        with (
            closing(self._processor),
            allowance.bounded_blas(self._threads),
            self._deputies or nullcontext(),
            local.thread_pool(self._at_once, self._stop) as pool,
        ):
            if self._sequence:
                window = allowance.affordable(self._workers)
                run_sequences(jobs, self._worker, self._do, pool, window, finish)
            elif processes and not self._enhances_here:
                backlog = local.Backlog(pool, 2 * processes, finish)
                backlog.run(self._do, local.tasks(jobs, count, processes))
            else:
                local.Backlog(pool, 2 * self._at_once, finish).run(self._do, ([j] for j in jobs))

    def _most_processes(self) -> int:
        cores = self._workers
        if self._shares_device:
            cores = min(math.ceil(cores / _CORES_PER_DEVICE_PROCESS), _MOST_DEVICE_PROCESSES)
        return allowance.affordable(cores)

    def _staff(self, processes: int, fork: bool, standby: list[child.Child] | None) -> None:
        pixels = allowance.pixels_in_flight(self._workers, processes)
        self._worker = Worker(
            self._setup,
            self._processor,
            self._threads,
            Budget(pixels).share,
            self._on_frame,
            lambda job: self._apart(Deputies.read, job),
        )
        if processes:
            placement = Placement("numpy") if self._enhances_here else self._processor.placement
            # Half the pixels are dealt out, and the rest are for large pictures wherever they are.
            common = 0 if self._shares_device else pixels // 2
            terms = Terms(
                replace(self._setup, placement=placement),
                self._size,
                self._threads,
                processes,
                self._at_once // processes if self._shares_device else 1,
                max((pixels - common) // processes, 1),
            )
            self._deputies = Deputies(processes, terms, common, fork, self._on_frame, standby)

    def _do(self, jobs: list[Job]) -> list[Outcome]:
        with self._cores.share() as reserve:
            reserve(self._setup.video_threads if jobs[0].kind == "video" else 1)
            done = None if self._enhances_here else self._apart(Deputies.do, jobs)
            return done or self._worker.do_all(jobs, 1)

    def _apart(self, step: Callable[[Deputies, _Given], _Result], given: _Given) -> _Result | None:
        """Take a step in a process, or return None if there is none to be had."""
        if (deputies := self._deputies) and deputies.usable:
            try:
                return step(deputies, given)
            except StartError as error:
                if deputies.usable:
                    deputies.usable = False
                    _log.warning("cannot start a worker process (%s); using threads", error)
        return None

    def _stop(self) -> None:
        self._worker.stop()
        if self._deputies:
            self._deputies.stop()


def _ahead(jobs: Iterator[Job], least: int, seconds: float) -> tuple[list[Job], bool]:
    """Take at least so many jobs, and so much work. Tell whether there was that much work."""
    taken: list[Job] = []
    for job in jobs:
        taken.append(job)
        seconds -= local.seconds_for(job)
        if len(taken) >= least and seconds <= 0:
            break
    return taken, seconds <= 0
