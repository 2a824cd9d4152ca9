"""Enhance the pictures in a tar, zip or Parquet file, and copy its other members."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

from histretinex.dataset.exclusion import Exclusion
from histretinex.dataset.execute.executors import Executor
from histretinex.dataset.execute.members import Members
from histretinex.dataset.execute.runner import batched, run_batches
from histretinex.dataset.execute.worker import EncodedPicture, Worker
from histretinex.dataset.task import Outcome, Task
from histretinex.errors import FileError
from histretinex.io.containers import container_for
from histretinex.io.containers.member import Replacement

_MAX_THREADS = 8  # beyond which the GIL leaves little to gain
_BATCH_SECONDS = 0.2  # batches end in order, so the last ones cannot be made smaller


def enhance_container(worker: Worker, task: Task) -> Outcome:
    """Do a container in one worker. Its pictures take whichever cores are free."""
    if worker.settings.distribute_members:
        from distributed import worker_client

        from histretinex.dataset.execute.cluster import DaskExecutor

        with worker_client() as client, closing(DaskExecutor(worker.settings, client)) as cluster:
            return enhance_members(worker, task, cluster)
    with closing(Executor(worker, min(worker.cores.total, _MAX_THREADS))) as threads:
        threads.min_batch = 1  # a future for each small picture would cost a fifth of the time
        return enhance_members(worker, task, threads)


def enhance_members(worker: Worker, task: Task, executor: Executor) -> Outcome:
    """Read and write a container in this process, while the executor enhances its pictures."""
    if worker.settings.sequence:
        raise FileError("--sequence does not apply within a container; unpack it, or drop that")
    container = container_for(task.name)
    members = Members(task, Exclusion(worker.settings.exclude))

    def replacements(source: Path, progress: Callable[[int, None], None]) -> Iterator[Replacement]:
        pictures = members.pictures(container.members(source, members.note))
        batches = batched(pictures, None, executor, _BATCH_SECONDS)
        for batch, results in run_batches(executor, _convert, batches, executor.capacity()):
            yield from filter(None, map(members.record, batch, results))
            progress(members.enhanced + members.unchanged, None)
            del batch, results  # before the next is read

    def rewrite(source: Path, target: Path, progress: Callable[[int, None], None]) -> list[str]:
        coming = replacements(source, progress)
        if first := next(coming, None):
            container.rewrite(source, target, chain([first], coming))
        elif task.original is None:
            shutil.copyfile(source, target)
        else:
            raise _NothingToReplaceError
        return members.closing_notes()

    try:
        outcome = worker.transform(task, rewrite)
    except _NothingToReplaceError:
        outcome = Outcome(task.source, "unchanged", task.target, notes=(*members.closing_notes(),))
    return members.complete(outcome)


class _NothingToReplaceError(Exception):
    """A container that was to be enhanced in place stays as it is."""


def _convert(worker: Worker, picture: Task) -> EncodedPicture:
    return worker.convert(picture.data or b"", picture)
