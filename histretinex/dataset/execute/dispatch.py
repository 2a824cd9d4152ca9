"""Choose between threads, processes and a cluster for a run's tasks, and run them there.

What a single picture does not need is imported when it is first used.
"""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from histretinex.dataset.execute import executors, resources
from histretinex.dataset.execute.executors import Executor
from histretinex.dataset.execute.resources import WeightedSemaphore
from histretinex.dataset.execute.runner import batched, estimated_seconds, run_batches
from histretinex.dataset.execute.worker import IO_THREADS, Worker
from histretinex.dataset.settings import Job
from histretinex.dataset.task import Outcome, Task
from histretinex.engine import registry
from histretinex.intake.placement import Placement

_MIN_SECONDS_FOR_PROCESSES = 0.5  # less work is not worth their start
_CORES_PER_DEVICE_PROCESS, _MAX_DEVICE_PROCESSES = 3, 12  # each has a context on the device
_MAX_DECODED_AHEAD = 8
_CORES_PER_READER = 4  # that one process reading a container keeps busy

_log = logging.getLogger("histretinex")


def do(worker: Worker, task: Task) -> Outcome:
    """Do a task by its kind. This is what an executor's worker calls."""
    match task.kind:
        case "picture":
            return worker.enhance_picture(task)
        case "video":
            return worker.enhance_video(task)
        case "other":
            return worker.copy_file(task)
        case "container":
            from histretinex.dataset.execute.containers import enhance_container

            return enhance_container(worker, task)


class Dispatcher:
    """Owns a run's executors, which close with `stack`. `counts` has its files of each kind."""

    def __init__(
        self, job: Job, counts: Counter[str], size: int, destinations: int, stack: ExitStack
    ) -> None:
        cores, self._stack = job.settings.cores, stack
        self._files, self._containers = counts.total(), counts["container"]
        self._media = counts["picture"] + counts["video"] + self._containers * max(cores, 2)
        self._more_may_follow = destinations > 1 or self._containers > 0
        # Counted over all the inputs, done or not, as an encoder's output depends on its threads.
        self._settings = settings = replace(
            job.settings,
            threads=1 if job.client else cores // min(max(self._media, 1), cores),
            video_threads=resources.video_threads(cores, counts["video"]),
            size=size,
        )
        self._executor: Executor | None = None  # the cluster, or else the processes once started
        if job.client is not None:
            from histretinex.dataset.execute.cluster import DaskExecutor

            cluster = DaskExecutor(settings, job.client, self._containers)
            self._executor = stack.enter_context(closing(cluster))
            return
        self._worker = Worker(
            replace(settings, threads=cores) if settings.sequence else settings,
            WeightedSemaphore(resources.pixels_in_flight(cores)),
            WeightedSemaphore(cores),
        )
        per_core = IO_THREADS if settings.stores.have_latency else 1
        threads = Executor(self._worker, cores * per_core)
        self._threads = stack.enter_context(closing(threads))
        stack.callback(setattr, self._worker, "stopped", True)
        enhancer = self._worker.enhancer
        self._registered = registry.is_registered(enhancer.backend)  # so no other process has it
        self._enhances_here = self._registered or (settings.sequence and not enhancer.on_host)

    def execute(
        self, tasks: Iterator[Task], isolate: bool, record: Callable[[Outcome], None]
    ) -> Iterator[tuple[list[Task], list[Outcome]]]:
        """Yield each batch as it ends. A frame that cannot be decoded goes to `record` instead."""
        settings, first, seconds = self._settings, list[Task](), 0.0
        for task in tasks:
            first.append(task)
            seconds += estimated_seconds(task)
            if len(first) >= settings.cores and seconds >= _MIN_SECONDS_FOR_PROCESSES:
                break
        large = seconds >= _MIN_SECONDS_FOR_PROCESSES
        if not (large or any(task.needs_output for task in first)):
            return
        executor = self._executor or self._choose(len(first), large, isolate)
        tasks, streamed = _with_turns(itertools.chain(first, tasks)), list[Task]()
        if settings.sequence or (executor.is_process_pool and self._registered):
            from histretinex.dataset.execute.sequence import enhance_in_coordinator

            others: list[Task] = []
            pictures = _divert(tasks, lambda task: task.kind != "picture", others)
            window = min(resources.workers_within_memory(settings.cores), _MAX_DECODED_AHEAD)
            yield from enhance_in_coordinator(pictures, executor, self._threads, window, record)
            tasks, executor = iter(others), self._threads if self._enhances_here else executor
        # Each container goes to one worker, or else is read here for all the processes. That is
        # quicker if this one reader can keep up, and it gets past a member that kills workers.
        processes = executor.is_process_pool
        keeps_up = settings.cores <= _CORES_PER_READER and not settings.stores.have_latency
        few = self._containers <= max(settings.cores / _CORES_PER_READER, 1)
        if processes and self._containers and (few or keeps_up):
            tasks = _divert(tasks, lambda task: task.kind == "container", streamed)
        batches = batched(tasks, self._files, executor)
        for batch, outcomes in run_batches(executor, do, batches):
            if processes and batch[0].kind == "container" and outcomes[0].killed_worker:
                streamed += batch
            else:
                yield batch, outcomes
        for task in streamed:
            from histretinex.dataset.execute.containers import enhance_members

            step = partial(enhance_members, executor=executor)
            yield [task], self._worker.map(step, [task])

    def _choose(self, tasks: int, large: bool, isolate: bool) -> Executor:
        """Use threads for a small job or a GPU, unless a crash is to cost one file alone."""
        enhancer, settings = self._worker.enhancer, self._settings
        wanted = self._media > 1 and (isolate or (large and enhancer.on_host))
        if settings.stores.are_in_process or not (wanted and executors.can_start_processes()):
            return self._threads
        from histretinex.dataset.execute.processes import ProcessExecutor

        count = settings.cores
        if not (enhancer.on_host or self._enhances_here):
            count = min(math.ceil(count / _CORES_PER_DEVICE_PROCESS), _MAX_DEVICE_PROCESSES)
        count = resources.workers_within_memory(
            count if self._more_may_follow else min(count, tasks)
        )
        placement = Placement("numpy") if self._enhances_here else enhancer.placement
        try:
            started = ProcessExecutor(replace(settings, placement=placement), count)
            self._executor = self._stack.enter_context(closing(started))
        except (OSError, NotImplementedError) as error:
            _log.warning("cannot start a worker process (%s); using threads", error)
            self._executor = self._threads
        return self._executor


def _with_turns(tasks: Iterable[Task]) -> Iterator[Task]:
    """Number the videos, so that they spread over the GPUs whichever workers take them."""
    turns = itertools.count()
    return (task._replace(turn=next(turns)) if task.kind == "video" else task for task in tasks)


def _divert(
    tasks: Iterable[Task], test: Callable[[Task], bool], diverted: list[Task]
) -> Iterator[Task]:
    """Append the tasks that pass the test to a list, and yield the others."""
    for task in tasks:
        if test(task):
            diverted.append(task)
        else:
            yield task
