"""Doing one job: from its input to a hidden file that the run then publishes."""

import math
import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeAlias

from histretinex.dataset import masks
from histretinex.dataset.job import Job, Outcome, Status, failure, stamp_of
from histretinex.dataset.processor import Processor
from histretinex.dataset.request import Setup
from histretinex.errors import FileError
from histretinex.io import Picture, atomic, encode_picture, formats, read_picture, threads, working
from histretinex.io.picture import Admit, Pixels, Still
from histretinex.io.video import transform_video

_VIDEO_PIXELS = 32_000_000  # the frames that a video's decoder, queues and encoder hold

OnFrame: TypeAlias = Callable[[str, int, int | None], None]
"""Is told a video, its frames done and its frames expected."""


class Worker:
    """Does jobs, from any number of threads.

    Parameters
    ----------
    threads : int
        How many a picture's decoder may use.
    share : callable
        As `Budget.share`.
    read_apart : callable, optional
        Has another process decode a picture, or returns None.
    """

    def __init__(
        self,
        setup: Setup,
        processor: Processor,
        threads: int,
        share: Callable[[], AbstractContextManager[Admit]],
        on_frame: OnFrame | None = None,
        read_apart: Callable[[Job], Picture | None] | None = None,
    ) -> None:
        self.processor = processor
        self._setup, self._recipe, self._threads, self._share = setup, setup.recipe, threads, share
        self._on_frame, self._read_apart = on_frame, read_apart
        self._stopped = False

    def stop(self) -> None:
        """Have the jobs in progress give up soon."""
        self._stopped = True

    def do(self, job: Job) -> Outcome:
        """Do a job. Only what must end the whole run is raised."""
        steps = {"picture": self._picture, "video": self._video, "other": self._copy}
        return attempt(job, lambda: steps[job.kind](job))

    def do_all(self, jobs: list[Job], at_once: int) -> list[Outcome]:
        """Do several jobs, so many at a time."""
        if at_once == 1:
            return [self.do(job) for job in jobs]
        with ThreadPoolExecutor(at_once) as pool:
            return list(pool.map(self.do, jobs))

    def read(self, job: Job, reserve: Admit | None = None) -> Picture:
        """Decode a job's picture."""
        if self._read_apart and (picture := self._read_apart(job)):
            if reserve:
                reserve(sum(math.prod(frame.pixels.shape[:2]) for frame in picture.frames))
            return picture
        with threads.allowing(self._threads):
            picture = read_picture(
                Path(job.source), max_pixels=self._setup.max_pixels, reserve=reserve
            )
        if doubt := masks.suspicion(picture, Path(job.name)):
            if job.original is not None:
                raise FileError(
                    f"{doubt}. It was left as it is: to brighten it, name another output"
                )
            picture.note(doubt)
        return picture

    def write(self, job: Job, picture: Picture) -> Outcome:
        """Encode a job's enhanced picture."""
        self._check_stopped()
        target = job.format or formats.FORMATS[picture.format]
        if not target.writable:
            target = formats.by_suffix(Path(job.target).suffix) or formats.FORMATS["tiff"]
        quality, strip_metadata = self._recipe.quality, self._recipe.strip_metadata
        data = encode_picture(picture, target, quality=quality, strip_metadata=strip_metadata)
        Path(job.partial).write_bytes(data)
        return self._enhanced(job, picture.notes)

    def _picture(self, job: Job) -> Outcome:
        with self._share() as reserve:
            picture = self.read(job, reserve)
            for frames in [picture.frames] if picture.animated else _stacks(picture):
                for frame, pixels in zip(frames, self._enhance(frames, picture), strict=True):
                    self._check_stopped()
                    working.put_back(frame, pixels)
            return self.write(job, picture)

    def _enhance(self, frames: list[Still], picture: Picture) -> Iterable[Pixels]:
        if picture.animated:
            return self.processor.stream(map(working.take, frames))
        if len(frames) > 1:
            return self.processor.stack(working.take_alike(frames))
        return [self.processor.still(working.take(frames[0]))]

    def _video(self, job: Job) -> Outcome:
        def progress(done: int, expected: int | None) -> None:
            self._check_stopped()
            if self._on_frame:
                self._on_frame(job.source, done, expected)

        with self._share() as reserve:
            reserve(_VIDEO_PIXELS)
            notes = transform_video(
                Path(job.source),
                Path(job.partial),
                self.processor.stream,
                suffix=Path(job.target).suffix,
                quality=self._recipe.quality,
                strip_metadata=self._recipe.strip_metadata,
                progress=progress,
                threads=self._setup.video_threads,
            )
        return self._enhanced(job, notes)

    def _copy(self, job: Job) -> Outcome:
        shutil.copyfile(job.source, job.partial)
        return _written(job, "copied", job.notes, None)

    def _enhanced(self, job: Job, notes: list[str]) -> Outcome:
        return _written(job, "enhanced", (*job.notes, *notes), self.processor.name)

    def _check_stopped(self) -> None:
        if self._stopped:
            raise InterruptedError("the run was stopped")


def _written(job: Job, status: Status, notes: tuple[str, ...], backend: str | None) -> Outcome:
    if job.replaces and os.path.exists(job.target):
        atomic.flush(job.partial)  # here, so that the one process that publishes need not wait
    stamp = stamp_of(os.stat(job.partial))
    return Outcome(job.source, status, job.target, None, notes, backend, stamp)


def _stacks(picture: Picture) -> Iterable[list[Still]]:
    """Group the slices of each stack. Grey pages of one size are one, even if no tag says so."""
    stacks = defaultdict(list)
    for number, page in enumerate(picture.frames):
        apart = None if picture.stack or page.pixels.ndim == 2 else number
        stacks[page.pixels.shape, page.pixels.dtype, page.gamma, apart].append(page)
    return stacks.values()


def attempt(job: Job, step: Callable[[], Outcome]) -> Outcome:
    """Take a step of a job, turning an error that is the file's fault into its outcome."""
    try:
        return step()
    except Exception as error:
        return failure(job, error)
