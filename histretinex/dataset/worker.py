"""Doing one task: from its input to a hidden file that the run then publishes."""

import io
import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any, BinaryIO, NamedTuple

from histretinex.dataset import masks
from histretinex.dataset.allowance import Budget
from histretinex.dataset.processor import Processor
from histretinex.dataset.progress import FRAMES_SUFFIX
from histretinex.dataset.request import Setup
from histretinex.dataset.store import DISK, checksum
from histretinex.dataset.task import Outcome, Task, failure
from histretinex.errors import FileError
from histretinex.io import Picture, decode_picture, encode_picture, formats, threads, working
from histretinex.io.files import substitute_format
from histretinex.io.formats import Format
from histretinex.io.picture import Admit, Pixels, Still
from histretinex.io.video import transform_video

_VIDEO_PIXELS = 32_000_000  # the frames that a video's decoder, queues and encoder hold
_DEVICE_THREADS = 6


class Converted(NamedTuple):
    """An enhanced picture as the bytes of a file, and what that lacks."""

    data: bytes
    format: Format
    notes: list[str]


class Worker:
    """Does tasks, from any number of threads, within budgets that it shares with other workers."""

    def __init__(self, setup: Setup, pixels: Budget, cores: Budget) -> None:
        self.processor = Processor(setup)
        self.stopped = False  # has the tasks in progress give up soon
        self._setup, self._recipe, self._pixels, self._cores = setup, setup.recipe, pixels, cores

    def map(self, step: Callable[["Worker", Task], Any], tasks: list[Task]) -> list[Any]:
        """Take a step for each task. An error that is the file's fault becomes its outcome."""

        def attempt(task: Task) -> Any:
            try:
                return step(self, task)
            except Exception as error:
                return failure(task, error)

        if self.processor.on_host or len(tasks) == 1:
            return list(map(attempt, tasks))
        with ThreadPoolExecutor(_DEVICE_THREADS) as pool:  # so that the device gets batches
            return list(pool.map(attempt, tasks))

    def do(self, task: Task) -> Outcome:
        """Enhance or copy a file."""
        if task.kind == "other":
            with DISK.writing(task) as path, DISK.open(task.source) as old, open(path, "wb") as new:
                shutil.copyfileobj(old, new)
            return self._written(task, [])
        with self._cores.share() as cores, self._pixels.share() as reserve:
            cores(self._setup.video_threads if task.kind == "video" else self.processor.on_host)
            if task.kind == "video":
                reserve(_VIDEO_PIXELS)
                return self._video(task)
            return self.write(task, self.enhance(self.read(task, reserve)))

    def convert(self, data: bytes, task: Task | None) -> Converted:
        """Enhance a picture in memory. With a `task` it has a name, and may be taken for a mask."""
        with self._cores.share() as cores, self._pixels.share() as reserve:
            cores(self.processor.on_host)
            picture = self.enhance(self._decode(file := io.BytesIO(data), task, reserve))
            target = self._recipe.format or substitute_format(file, formats.FORMATS[picture.format])
            return Converted(self._encode(picture, target), target, picture.notes)

    def read(self, task: Task, reserve: Admit | None = None) -> Picture:
        """Decode a task's picture."""
        with DISK.open(task.source) as file:
            return self._decode(file, task, reserve)

    def _decode(self, file: BinaryIO, task: Task | None, reserve: Admit | None) -> Picture:
        name = PurePath(task.name if task else "")
        with threads.allowing(self._setup.threads):
            picture = decode_picture(file, name.suffix, self._setup.max_pixels, reserve)
        if task and (doubt := masks.suspicion(picture, name)):
            if task.original is not None:
                raise FileError(
                    f"{doubt}. It was left as it is: to brighten it, name another output"
                )
            picture.note(doubt)
        return picture

    def _encode(self, picture: Picture, target: Format) -> bytes:
        quality, strip_metadata = self._recipe.quality, self._recipe.strip_metadata
        return encode_picture(picture, target, quality=quality, strip_metadata=strip_metadata)

    def enhance(self, picture: Picture) -> Picture:
        """Enhance all the frames of a picture, in place."""
        for frames in [picture.frames] if picture.animated else _stacks(picture):
            for frame, pixels in zip(frames, self._enhanced(frames, picture), strict=True):
                self._check_stopped()
                working.put_back(frame, pixels)
        return picture

    def write(self, task: Task, picture: Picture) -> Outcome:
        """Encode a task's enhanced picture."""
        target = task.format or formats.FORMATS[picture.format]
        if not target.writable:
            target = formats.by_suffix(Path(task.target).suffix) or formats.FORMATS["tiff"]
        data = self._encode(picture, target)
        with DISK.writing(task) as path:
            Path(path).write_bytes(data)
        return self._written(task, picture.notes)

    def _enhanced(self, frames: list[Still], picture: Picture) -> Iterable[Pixels]:
        if picture.animated:
            return self.processor.stream(map(working.take, frames))
        if len(frames) > 1:
            return self.processor.stack(working.take_alike(frames))
        return [self.processor.still(working.take(frames[0]))]

    def _video(self, task: Task) -> Outcome:
        due = 0.0

        def progress(done: int, expected: int | None) -> None:
            nonlocal due
            self._check_stopped()
            if self._setup.progress and time.monotonic() > due:
                due = time.monotonic() + 0.2
                with suppress(OSError):
                    Path(task.partial + FRAMES_SUFFIX).write_text(f"{done} {expected or 0}")

        with DISK.writing(task) as path:
            notes = transform_video(
                Path(task.source),
                Path(path),
                self.processor.stream,
                suffix=Path(task.target).suffix,
                quality=self._recipe.quality,
                strip_metadata=self._recipe.strip_metadata,
                progress=progress,
                threads=self._setup.video_threads,
                max_pixels=self._setup.max_pixels,
            )
        return self._written(task, notes)

    def _written(self, task: Task, notes: list[str]) -> Outcome:
        copied = task.kind == "other"
        return Outcome(
            task.source,
            "copied" if copied else "enhanced",
            task.target,
            notes=(*task.notes, *notes),
            backend=None if copied else self.processor.backend.name,
            stamp=DISK.stat(task.partial).stamp,
            checksum="" if task.original is None else checksum(task.partial),
        )

    def _check_stopped(self) -> None:
        if self.stopped:
            raise InterruptedError("the run was stopped")


def _stacks(picture: Picture) -> Iterable[list[Still]]:
    """Group the slices of each stack. Grey pages of one size are one, even if no tag says so."""
    stacks = defaultdict(list)
    for number, page in enumerate(picture.frames):
        apart = None if picture.stack or page.pixels.ndim == 2 else number
        stacks[page.pixels.shape, page.pixels.dtype, page.gamma, apart].append(page)
    return stacks.values()
