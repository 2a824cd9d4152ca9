"""Running each folder's pictures as one sequence: enhanced in order, coded on all cores."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import groupby

from histretinex.dataset.job import Finish, Job, Outcome, failure
from histretinex.dataset.local import Backlog, Step, result_of
from histretinex.dataset.worker import Worker, attempt
from histretinex.io import working
from histretinex.io.picture import Picture, Pixels, Still

_MOST_AHEAD = 8  # pictures being decoded, and as many being encoded


def run_sequences(
    jobs: Iterable[Job],
    worker: Worker,
    do: Step,
    pool: ThreadPoolExecutor,
    cores: int,
    finish: Finish,
) -> None:
    """Do jobs that come in order, folder by folder. `do` takes those that are no pictures."""
    window = min(cores, _MOST_AHEAD)
    backlog = Backlog(pool, window, finish)
    for _, folder in groupby(jobs, lambda job: os.path.dirname(job.source)):
        frames = _up_to_last_wanted(_pictures(folder, do, backlog))
        decoded = _readable(_ahead(frames, worker, pool, window), finish)
        for job, picture in _enhanced(decoded, worker):
            if job.wanted:
                backlog.submit(partial(_write, picture, worker), [job])
    backlog.drain()


def _pictures(jobs: Iterable[Job], do: Step, backlog: Backlog) -> Iterator[Job]:
    """Yield the pictures. Videos and copies are no part of the sequence, and start at once."""
    for job in jobs:
        if job.kind == "picture":
            yield job
        else:
            backlog.submit(do, [job])


def _up_to_last_wanted(jobs: Iterable[Job]) -> Iterator[Job]:
    """Leave out finished frames, unless a frame that is still to do comes after them."""
    held: list[Job] = []
    for job in jobs:
        held.append(job)
        if job.wanted:
            yield from held
            held.clear()


def _ahead(
    jobs: Iterable[Job], worker: Worker, pool: ThreadPoolExecutor, window: int
) -> Iterator[tuple[Job, Future[Picture]]]:
    reading: deque[tuple[Job, Future[Picture]]] = deque()
    for job in jobs:
        reading.append((job, pool.submit(worker.read, job)))
        if len(reading) > window:
            yield reading.popleft()
    yield from reading


def _readable(
    reading: Iterable[tuple[Job, Future[Picture]]], finish: Finish
) -> Iterator[tuple[Job, Picture]]:
    for job, future in reading:
        try:
            picture = result_of(future)
        except Exception as error:
            if job.wanted:
                finish([job], [failure(job, error)])
        else:
            yield job, picture


def _enhanced(
    decoded: Iterable[tuple[Job, Picture]], worker: Worker
) -> Iterator[tuple[Job, Picture]]:
    waiting: deque[tuple[Job, Picture, Still]] = deque()

    def frames() -> Iterator[Pixels]:
        for job, picture in decoded:
            for frame in picture.frames:
                waiting.append((job, picture, frame))
                yield working.take(frame)

    for pixels in worker.processor.stream(frames()):
        job, picture, frame = waiting.popleft()
        working.put_back(frame, pixels)
        if frame is picture.frames[-1]:
            yield job, picture


def _write(picture: Picture, worker: Worker, jobs: list[Job]) -> list[Outcome]:
    return [attempt(job, partial(worker.write, job, picture)) for job in jobs]
