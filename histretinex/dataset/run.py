"""A run from start to end: plan, choose an executor, and publish each output as it comes."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from histretinex.dataset import allowance, containers, executors
from histretinex.dataset.executors import DaskExecutor, Executor, ProcessExecutor
from histretinex.dataset.outputs import OutputFolder, open_output
from histretinex.dataset.plan.layout import lay_out
from histretinex.dataset.plan.triage import Triage
from histretinex.dataset.plan.worklist import Worklist, open_worklist
from histretinex.dataset.progress import Bars, open_bars
from histretinex.dataset.remote import is_address
from histretinex.dataset.remote_output import open_remote
from histretinex.dataset.report import Summary, open_tally
from histretinex.dataset.request import Request, Setup
from histretinex.dataset.runner import batched, run_batches, seconds_for
from histretinex.dataset.sequence import run_here
from histretinex.dataset.task import Outcome, Task
from histretinex.dataset.worker import THREADS_IF_WAITING, Worker
from histretinex.engine import registry
from histretinex.errors import FileError, printable
from histretinex.intake.placement import Placement

_PAYS_FOR_PROCESSES = 0.5  # seconds of work
_CORES_PER_DEVICE_PROCESS, _MOST_DEVICE_PROCESSES = 3, 12  # each has a context on the device
_MOST_DECODED_AHEAD = 8

_log = logging.getLogger("histretinex")


def run(request: Request, client: Any, isolate: bool) -> tuple[Summary, list[str]]:
    """Carry out a request, here or through a Dask client. Also list its output, if it has one.

    With `isolate`, processes do the work wherever a crash would cost another file.
    """
    with open_bars(request.setup.progress) as bars, open_worklist(request) as worklist:
        lay_out(request, worklist, bars)
        with ExitStack() as stack:
            return _Run(request, worklist, bars, client, stack).finish(isolate)


class _Run:
    """The state of a run whose inputs are listed. Executors end with the `stack`."""

    def __init__(
        self, request: Request, worklist: Worklist, bars: Bars, client: Any, stack: ExitStack
    ) -> None:
        counts, size = worklist.totals()
        self._containers = self._unread = counts["container"]
        self._unused = set(request.exclusion.unused)
        self._warn_of_unused()
        if not counts.keys() - {"other", "skipped"}:
            left, example = (
                " that --exclude leaves" * request.exclusion.applied,
                worklist.first_note(),
            )
            said = f"found no picture or video in a known format among the inputs{left}"
            raise FileError(f"{said} ({example})" if example else said)
        self._request, self._worklist, self._bars, self._stack = request, worklist, bars, stack
        self._files, self._media = counts.total(), counts["picture"] + counts["video"]
        self._media += self._containers * max(request.setup.cores, 2)  # each holds many
        cores, self._sequence = request.setup.cores, request.setup.recipe.sequence
        # Counted over all the inputs, done or not, as an encoder's output depends on its threads.
        self._setup = replace(
            request.setup,
            threads=1 if client else cores // min(max(self._media, 1), cores),
            video_threads=allowance.video_threads(cores, counts["video"]),
            size=size,
        )
        # This opens the backend or the connection, so that a missing one leaves nothing written.
        here = replace(self._setup, threads=cores) if self._sequence else self._setup
        self._first = (
            _threads(here)
            if client is None
            else DaskExecutor(self._setup, client, self._containers)
        )
        self._processes: Executor | None = None if client is None else self._first
        stack.enter_context(closing(self._first))
        if client is None:
            stack.callback(setattr, self._first.worker, "stopped", True)
        stack.enter_context(allowance.bounded_blas(self._setup.threads))
        self._registered = client is None and registry.is_registered(
            self._first.worker.processor.backend
        )

    def finish(self, isolate: bool) -> tuple[Summary, list[str]]:
        """Do the tasks of one destination after another."""
        destinations, stale = self._worklist.destinations, 0
        self._shown = [one.folder for one in destinations if one.kind == "folder"]
        self._shown *= len(destinations) == 1
        self._bars.start(self._files)
        for number, destination in enumerate(destinations):
            with ExitStack() as opened:
                try:
                    output = (
                        open_remote(self._request, destination)
                        if is_address(destination.folder)
                        else open_output(self._request, destination, lone=self._files == 1)
                    )
                    folder = opened.enter_context(output)
                except (OSError, FileError) as error:
                    if len(destinations) == 1:
                        raise
                    folder, cause = None, getattr(error, "strerror", None) or str(error)
                if number == 0:  # not before, as a second run must not touch the first one's report
                    self._tally = self._stack.enter_context(open_tally(self._request.report))
                if folder is None:
                    for source in self._worklist.sources(number):
                        self._settle(Outcome(source, "failed", reason=cause))
                    continue
                try:
                    stale += self._fill(number, folder, isolate)
                except BaseException:
                    self._stack.close()  # no worker may write while the workspace is removed
                    raise
        return self._tally.summary(stale), self._shown

    def _fill(self, number: int, folder: OutputFolder, isolate: bool) -> int:
        """Do the tasks of a destination. Return how many of its files are from other settings."""
        pending = folder.reserve(Triage(self._worklist, number, folder).pending(self._settle))
        tasks = map(self._bars.begun, pending)
        # A decoder may have brought the last run down.
        for batch, outcomes in self._execute(tasks, isolate or folder.abandoned):
            for outcome in folder.publish(batch, outcomes):
                self._settle(outcome)
        if not folder.held:
            return 0
        made = folder.held.outputs("recipe != ''") if self._request.exclusion.applied else ()
        late = [
            out for out, source, _ in made if source and self._worklist.excludes(number, source)
        ]
        if late := list(filter(folder.stamp, late)):
            _log.warning(
                "an earlier run brightened %s of the excluded files, such as %s; "
                "delete those, or pass --copy-others to put the originals back",
                f"{len(late):,}",
                printable(late[0]),
            )
        return sum(folder.stamp(path) is not None for path in folder.held.other_settings())

    def _settle(self, outcome: Outcome) -> None:
        self._tally.add(outcome)
        self._bars.finished(outcome.source)
        if outcome.unused_patterns is not None:
            self._unused, self._unread = (
                self._unused & set(outcome.unused_patterns),
                self._unread - 1,
            )
            self._warn_of_unused()
        if self._files == 1 and outcome.target and not self._shown:
            self._shown.append(outcome.target)

    def _warn_of_unused(self) -> None:
        """A pattern may be meant for members, so this waits until every container has been read."""
        for pattern in () if self._unread else sorted(self._unused):
            _log.warning('--exclude "%s" matches no file', printable(pattern))

    def _execute(
        self, tasks: Iterator[Task], isolate: bool
    ) -> Iterator[tuple[list[Task], list[Outcome]]]:
        ahead, seconds = [], 0.0
        for task in tasks:
            ahead.append(task)
            seconds += seconds_for(task)
            if len(ahead) >= self._setup.cores and seconds >= _PAYS_FOR_PROCESSES:
                break
        if not any(task.wanted for task in ahead) and seconds < _PAYS_FOR_PROCESSES:
            return
        executor, rest = self._choose(len(ahead), seconds, isolate), chain(ahead, tasks)
        if self._sequence or (self._registered and executor is not self._first):
            others: list[Task] = []
            window = min(allowance.affordable(self._setup.cores), _MOST_DECODED_AHEAD)
            pictures = _set_aside(rest, lambda task: task.kind != "picture", others)
            yield from run_here(
                pictures, executor, self._first, window, self._sequence, self._settle
            )
            rest, executor = chain(others), self._first if self._enhances_here() else executor
        # A worker's threads serve a container, unless there are too few containers to fill the
        # cores so, or one member kills the worker. Then it is read here, for all the processes.
        apart, streamed = isinstance(executor, ProcessExecutor), list[Task]()
        if apart and (self._containers == 1 or self._containers * 4 <= self._setup.cores):
            rest = chain(_set_aside(rest, lambda task: task.kind == "container", streamed))
        for batch, outcomes in run_batches(
            executor, containers.do, batched(rest, self._files, executor)
        ):
            if apart and batch[0].kind == "container" and outcomes[0].killed_worker:
                streamed += batch
            else:
                yield batch, outcomes
        for task in streamed:
            yield (
                [task],
                self._first.worker.map(
                    partial(containers.enhance_members, executor=executor), [task]
                ),
            )

    def _enhances_here(self) -> bool:
        return self._registered or (self._sequence and not self._first.worker.processor.on_host)

    def _choose(self, tasks: int, seconds: float, isolate: bool) -> Executor:
        """Threads serve a small job or a GPU, unless a crash is to cost one file alone."""
        if self._processes:
            return self._processes
        processor, cores = self._first.worker.processor, self._setup.cores
        pays = seconds >= _PAYS_FOR_PROCESSES and processor.on_host
        private = any(store.protocol == "memory" for store in self._setup.stores)
        if (
            self._media < 2
            or private
            or not ((isolate or pays) and executors.can_start_processes())
        ):
            return self._first
        if not (processor.on_host or self._enhances_here()):
            cores = min(math.ceil(cores / _CORES_PER_DEVICE_PROCESS), _MOST_DEVICE_PROCESSES)
        if len(self._worklist.destinations) == 1 and not self._containers:
            cores = min(cores, tasks)
        placement = Placement("numpy") if self._enhances_here() else processor.placement
        try:
            started = ProcessExecutor(
                replace(self._setup, placement=placement), allowance.affordable(cores)
            )
            self._processes = self._stack.enter_context(closing(started))
        except (OSError, NotImplementedError) as error:
            _log.warning("cannot start a worker process (%s); using threads", error)
            self._processes = self._first
        return self._processes


def _threads(setup: Setup) -> Executor:
    pixels, cores = allowance.pixels_in_flight(setup.cores), setup.cores
    worker = Worker(setup, allowance.Budget(pixels), allowance.Budget(cores))
    return Executor(worker, cores * (THREADS_IF_WAITING if setup.stores else 1))


def _set_aside(
    tasks: Iterable[Task], test: Callable[[Task], bool], aside: list[Task]
) -> Iterator[Task]:
    for task in tasks:
        if test(task):
            aside.append(task)
        else:
            yield task
