"""Doing one job: from its input to a hidden file that the run then publishes."""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from histretinex.dataset import masks
from histretinex.dataset.budget import Budget
from histretinex.dataset.job import Job, Outcome, failure
from histretinex.dataset.ledger import replaces_source
from histretinex.dataset.processor import Processor
from histretinex.dataset.request import Setup
from histretinex.errors import FileError
from histretinex.io import Picture, encode_picture, formats, read_picture, working
from histretinex.io.picture import Admit, Pixels, Still
from histretinex.io.video import transform_video

PIXELS_IN_FLIGHT = 256_000_000
_VIDEO_PIXELS = 32_000_000  # the frames that a video's decoder, queues and encoder hold

OnFrame: TypeAlias = Callable[[Path, int, int | None], None]
"""Is told a video, its frames done and its frames expected."""


class Worker:
    """Does jobs, from any number of threads."""

    def __init__(self, setup: Setup, processor: Processor, on_frame: OnFrame | None = None) -> None:
        self.processor = processor
        self._setup, self._recipe, self._on_frame = setup, setup.recipe, on_frame
        self._budget = Budget(PIXELS_IN_FLIGHT)
        self._stopped = False

    def stop(self) -> None:
        """Have the jobs in progress give up soon."""
        self._stopped = True

    def do(self, job: Job) -> Outcome:
        """Do a job. Only what must end the whole run is raised."""
        steps = {"picture": self._picture, "video": self._video, "other": self._copy}
        return attempt(job, lambda: steps[job.kind](job))

    def read(self, job: Job, reserve: Admit | None = None) -> Picture:
        """Decode a job's picture."""
        picture = read_picture(job.source, max_pixels=self._setup.max_pixels, reserve=reserve)
        if doubt := masks.suspicion(picture, job.name or Path(job.source.name)):
            if replaces_source(job):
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
            target = formats.by_suffix(job.target.suffix) or formats.FORMATS["tiff"]
        quality, strip_metadata = self._recipe.quality, self._recipe.strip_metadata
        data = encode_picture(picture, target, quality=quality, strip_metadata=strip_metadata)
        job.partial.write_bytes(data)
        return self._enhanced(job, picture.notes)

    def _picture(self, job: Job) -> Outcome:
        with self._budget.share() as reserve:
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

        with self._budget.share() as reserve:
            reserve(_VIDEO_PIXELS)
            notes = transform_video(
                job.source,
                job.partial,
                self.processor.stream,
                suffix=job.target.suffix,
                quality=self._recipe.quality,
                strip_metadata=self._recipe.strip_metadata,
                progress=progress,
            )
        return self._enhanced(job, notes)

    def _copy(self, job: Job) -> Outcome:
        shutil.copyfile(job.source, job.partial)
        return Outcome(job.source, "copied", job.target, notes=job.notes)

    def _enhanced(self, job: Job, notes: list[str]) -> Outcome:
        every = (*job.notes, *notes)
        return Outcome(job.source, "enhanced", job.target, notes=every, backend=self.processor.name)

    def _check_stopped(self) -> None:
        if self._stopped:
            raise InterruptedError("the run was stopped")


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
        with suppress(OSError):
            job.partial.unlink()
        return failure(job, error)
