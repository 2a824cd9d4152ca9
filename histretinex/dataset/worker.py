"""Doing one task: from its input to a hidden file that the run then publishes."""

import io
import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePath
from typing import Any, BinaryIO, NamedTuple, TypeAlias

from histretinex.dataset import masks
from histretinex.dataset.allowance import Budget
from histretinex.dataset.processor import Processor
from histretinex.dataset.progress import FRAMES_SUFFIX
from histretinex.dataset.request import Setup
from histretinex.dataset.store import checksum
from histretinex.dataset.task import Outcome, Task, failure
from histretinex.errors import FileError
from histretinex.io import Picture, decode_picture, encode_picture, formats, threads, working
from histretinex.io.files import substitute_format
from histretinex.io.formats import Format
from histretinex.io.picture import Admit, Pixels, Still
from histretinex.io.video import transform_video

_VIDEO_PIXELS = 32_000_000  # the frames that a video's decoder, queues and encoder hold
THREADS_IF_WAITING = 6  # so that a device gets batches, and requests to a store overlap


_Progress: TypeAlias = Callable[[int, int | None], None]


class Converted(NamedTuple):
    """An enhanced picture as the bytes of a file, and what that lacks."""

    data: bytes
    suffix: str  # the extension that its name must get, or ""
    notes: list[str]
    backend: str


class Worker:
    """Does tasks, from any number of threads, within budgets that it shares with other workers."""

    def __init__(self, setup: Setup, pixels: Budget, cores: Budget) -> None:
        self.processor = Processor(setup)
        self.stopped = False  # has the tasks in progress give up soon
        self.setup, self._recipe, self._pixels, self.cores = setup, setup.recipe, pixels, cores

    def map(self, step: Callable[["Worker", Task], Any], tasks: list[Task]) -> list[Any]:
        """Take a step for each task. An error that is the file's fault becomes its outcome."""

        def attempt(task: Task) -> Any:
            try:
                return step(self, task)
            except Exception as error:
                return failure(task, error)

        waits = not self.processor.on_host or (self.setup.stores and tasks[0].data is None)
        if len(tasks) == 1 or not waits:
            return list(map(attempt, tasks))
        with ThreadPoolExecutor(THREADS_IF_WAITING) as pool:
            return list(pool.map(attempt, tasks))

    def do(self, task: Task) -> Outcome:
        """Enhance a picture or a video, or copy a file."""
        if task.kind == "other":
            return self.transform(task, _copy)._replace(status="copied", backend=None)
        if task.kind == "video":
            return self.transform(task, partial(self._video, Path(task.target).suffix))
        with self.setup.store(task.source).open(task.source) as file, self._turn() as reserve:
            picture = self.enhance(self._decode(file, task, reserve))
            data, notes = self._encode(picture, self._format(task, picture)), picture.notes
            del picture
        return self._store(task, data, notes)

    def convert(self, data: bytes, task: Task | None) -> Converted:
        """Enhance a picture in memory. With a `task` it has a name, and may be taken for a mask."""
        named = formats.by_suffix(PurePath(task.name).suffix) if task else None
        with self._turn() as reserve:
            picture = self.enhance(self._decode(file := io.BytesIO(data), task, reserve))
            own = formats.FORMATS[picture.format]
            stand_in = named if named and named.writable and not own.writable else None
            target = self._recipe.format or stand_in or substitute_format(file, own)
            renames = target != named and (self._recipe.format or not own.writable)
            data, suffix = self._encode(picture, target), target.suffix if renames else ""
            return Converted(data, suffix, picture.notes, self.processor.backend.name)

    def read(self, task: Task) -> Picture:
        """Decode a task's picture."""
        with self.setup.store(task.source).open(task.source) as file:
            return self._decode(file, task, None)

    def write(self, task: Task, picture: Picture) -> Outcome:
        """Encode and store a task's enhanced picture."""
        return self._store(task, self._encode(picture, self._format(task, picture)), picture.notes)

    def transform(
        self, task: Task, rewrite: Callable[[Path, Path, _Progress], list[str]]
    ) -> Outcome:
        """Have a function make the output from the input, both as local files, and give notes."""
        due, notes = 0.0, list[str]()

        def progress(done: int, expected: int | None) -> None:
            nonlocal due
            self._check_stopped()
            if self.setup.progress and time.monotonic() > due:
                due = time.monotonic() + 0.2
                with suppress(OSError):
                    Path(task.partial + FRAMES_SUFFIX).write_text(f"{done} {expected or 0}")

        with self.setup.store(task.source).local(task.source) as source:
            return self._store(task, lambda to: notes.extend(rewrite(source, to, progress)), notes)

    @contextmanager
    def _turn(self, cores: int = 1) -> Iterator[Admit]:
        """Wait for so many cores, and give the function that waits for room for pixels."""
        with self.cores.share() as take, self._pixels.share() as reserve:
            take(cores if self.processor.on_host or cores > 1 else 0)
            yield reserve

    def _format(self, task: Task, picture: Picture) -> Format:
        own = task.format or formats.FORMATS[picture.format]
        return (
            own
            if own.writable
            else formats.by_suffix(Path(task.target).suffix) or formats.FORMATS["tiff"]
        )

    def _decode(self, file: BinaryIO, task: Task | None, reserve: Admit | None) -> Picture:
        name = PurePath(task.name if task else "")
        with threads.allowing(self.setup.threads):
            picture = decode_picture(file, name.suffix, self.setup.max_pixels, reserve)
        if task and (doubt := masks.suspicion(picture, name)):
            if task.original is not None:
                raise FileError(f"{doubt}. To brighten it all the same, name another output")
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

    def _enhanced(self, frames: list[Still], picture: Picture) -> Iterable[Pixels]:
        if picture.animated:
            return self.processor.stream(map(working.take, frames))
        if len(frames) > 1:
            return self.processor.stack(working.take_alike(frames))
        return [self.processor.still(working.take(frames[0]))]

    def _video(self, suffix: str, source: Path, target: Path, progress: _Progress) -> list[str]:
        with self._turn(self.setup.video_threads) as reserve:
            reserve(_VIDEO_PIXELS)
            return transform_video(
                source,
                target,
                self.processor.stream,
                suffix=suffix,
                quality=self._recipe.quality,
                strip_metadata=self._recipe.strip_metadata,
                progress=progress,
                threads=self.setup.video_threads,
                max_pixels=self.setup.max_pixels,
            )

    def _store(
        self, task: Task, content: bytes | Callable[[Path], None], notes: list[str]
    ) -> Outcome:
        stamp = self.setup.store(task.target).write(task, content)
        return Outcome(
            task.source,
            "enhanced",
            task.target,
            notes=(*task.notes, *notes),
            backend=self.processor.backend.name,
            stamp=stamp,
            checksum="" if task.original is None else checksum(task.partial),
        )

    def _check_stopped(self) -> None:
        if self.stopped:
            raise InterruptedError("the run was stopped")


def _copy(source: Path, target: Path, _: _Progress) -> list[str]:
    shutil.copyfile(source, target)
    return []


def _stacks(picture: Picture) -> Iterable[list[Still]]:
    """Group the slices of each stack. Grey pages of one size are one, even if no tag says so."""
    stacks = defaultdict(list)
    for number, page in enumerate(picture.frames):
        apart = None if picture.stack or page.pixels.ndim == 2 else number
        stacks[page.pixels.shape, page.pixels.dtype, page.gamma, apart].append(page)
    return stacks.values()
