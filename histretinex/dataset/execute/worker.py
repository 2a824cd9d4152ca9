"""Carry out one task: read the input, enhance it, and write it to a temporary file."""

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

from histretinex.dataset.execute import masks
from histretinex.dataset.execute.enhancer import PixelEnhancer
from histretinex.dataset.execute.resources import WeightedSemaphore
from histretinex.dataset.progress import FRAMES_SUFFIX
from histretinex.dataset.settings import WorkerSettings
from histretinex.dataset.stamps import checksum
from histretinex.dataset.task import Outcome, Task, outcome_of_error
from histretinex.errors import FileError
from histretinex.io import Picture, decode_picture, encode_picture, formats, threads, working
from histretinex.io.files import substitute_format
from histretinex.io.formats import Format
from histretinex.io.picture import Frame, Pixels, SizeCheck
from histretinex.io.video import muxer_for, transform_video

_VIDEO_PIXELS = 32_000_000  # the frames that a video's decoder, queues and encoder hold
IO_THREADS = 6  # so that a device gets batches, and requests to a store overlap

_Progress: TypeAlias = Callable[[int, int | None], None]


class EncodedPicture(NamedTuple):
    """An enhanced picture as the bytes of a file, with notes on what was lost."""

    data: bytes
    suffix: str  # the extension that its name must get, or ""
    notes: list[str]
    backend: str


class Worker:
    """Carries out tasks, from any thread. The semaphores may be shared with other workers."""

    def __init__(
        self, settings: WorkerSettings, pixels: WeightedSemaphore, cores: WeightedSemaphore
    ) -> None:
        self.settings, self._pixels, self.cores = settings, pixels, cores
        self.enhancer = PixelEnhancer(settings)
        self.stopped = False  # set to make the tasks in progress give up

    def map(self, step: Callable[["Worker", Task], Any], tasks: list[Task]) -> list[Any]:
        """Call `step` on each task. An error that is the file's fault becomes its result."""

        def attempt(task: Task) -> Any:
            try:
                return step(self, task)
            except Exception as error:
                return outcome_of_error(task, error)

        requests = self.settings.stores.have_latency and tasks[0].data is None
        waits = requests or not self.enhancer.on_host
        if len(tasks) == 1 or not waits:
            return list(map(attempt, tasks))
        with ThreadPoolExecutor(IO_THREADS) as pool:
            return list(pool.map(attempt, tasks))

    def copy_file(self, task: Task) -> Outcome:
        """Copy a file that is not to be enhanced."""
        return self.transform(task, _copy)._replace(status="copied", backend=None)

    def enhance_video(self, task: Task) -> Outcome:
        """Decode, enhance and encode a video, frame by frame."""
        return self.transform(task, partial(self._video, Path(task.target).suffix))

    def enhance_picture(self, task: Task) -> Outcome:
        """Decode, enhance, encode and store a picture."""
        with (
            self.settings.stores.of(task.source).open(task.source) as file,
            self._acquire() as reserve,
        ):
            picture = self.enhance(self._decode(file, task, reserve))
            data, notes = self._encode(picture, self._format(task, picture)), picture.notes
            del picture
        return self._store(task, data, notes)

    def convert(self, data: bytes, task: Task | None) -> EncodedPicture:
        """Enhance a picture in memory. With a `task` it has a name, and may be taken for a mask."""
        named = formats.by_suffix(PurePath(task.name).suffix) if task else None
        with self._acquire() as reserve:
            picture = self.enhance(self._decode(file := io.BytesIO(data), task, reserve))
            own = formats.FORMATS[picture.format]
            by_name = named if named and named.writable and not own.writable else None
            target = self.settings.format or by_name or substitute_format(file, own)
            renames = target != named and (self.settings.format or not own.writable)
            data, suffix = self._encode(picture, target), target.suffix if renames else ""
            return EncodedPicture(data, suffix, picture.notes, self.enhancer.backend.name)

    def read(self, task: Task) -> Picture:
        """Decode a task's picture."""
        with self.settings.stores.of(task.source).open(task.source) as file:
            return self._decode(file, task, None)

    def write(self, task: Task, picture: Picture) -> Outcome:
        """Encode and store a task's enhanced picture."""
        return self._store(task, self._encode(picture, self._format(task, picture)), picture.notes)

    def transform(
        self, task: Task, rewrite: Callable[[Path, Path, _Progress], list[str]]
    ) -> Outcome:
        """Call ``rewrite(input, output, progress)`` on local files. It returns the notes."""
        due, notes = 0.0, list[str]()

        def progress(done: int, expected: int | None) -> None:
            nonlocal due
            self._check_stopped()
            if self.settings.progress and time.monotonic() > due:
                due = time.monotonic() + 0.2
                with suppress(OSError):
                    Path(task.partial + FRAMES_SUFFIX).write_text(f"{done} {expected or 0}")

        with self.settings.stores.of(task.source).local_path(task.source) as source:
            return self._store(task, lambda to: notes.extend(rewrite(source, to, progress)), notes)

    @contextmanager
    def _acquire(self, cores: int = 1) -> Iterator[SizeCheck]:
        """Acquire cores for the block, and give the function that acquires pixels."""
        with self.cores.hold() as take, self._pixels.hold() as reserve:
            take(cores if self.enhancer.on_host or cores > 1 else 0)
            yield reserve

    def _format(self, task: Task, picture: Picture) -> Format:
        own = task.format or formats.FORMATS[picture.format]
        if own.writable:
            return own
        return formats.by_suffix(Path(task.target).suffix) or formats.FORMATS["tiff"]

    def _decode(self, file: BinaryIO, task: Task | None, reserve: SizeCheck | None) -> Picture:
        name = PurePath(task.name if task else "")
        self.enhancer.prepare()
        with threads.allowing(self.settings.threads):
            picture = decode_picture(file, name.suffix, self.settings.max_pixels, reserve)
        if task and (warning := masks.mask_warning(picture, name)):
            if task.original is not None:
                raise FileError(f"{warning}. To brighten it all the same, name another output")
            picture.note(warning)
        return picture

    def _encode(self, picture: Picture, target: Format) -> bytes:
        quality, strip_metadata = self.settings.quality, self.settings.strip_metadata
        return encode_picture(picture, target, quality=quality, strip_metadata=strip_metadata)

    def enhance(self, picture: Picture) -> Picture:
        """Enhance all the frames of a picture, in place."""
        for frames in [picture.frames] if picture.animated else _stacks(picture):
            for frame, pixels in zip(frames, self._enhanced(frames, picture), strict=True):
                self._check_stopped()
                working.from_working_space(frame, pixels)
        return picture

    def _enhanced(self, frames: list[Frame], picture: Picture) -> Iterable[Pixels]:
        if picture.animated:
            return self.enhancer.stream(map(working.to_working_space, frames))
        if len(frames) > 1:
            return self.enhancer.stack(working.stack_to_working_space(frames))
        return [self.enhancer.still(working.to_working_space(frames[0]))]

    def _video(self, suffix: str, source: Path, target: Path, progress: _Progress) -> list[str]:
        with self._acquire(self.settings.video_threads) as reserve:
            reserve(_VIDEO_PIXELS)
            return transform_video(
                source,
                target,
                self.enhancer.stream,
                muxer=muxer_for(suffix),
                quality=self.settings.quality,
                strip_metadata=self.settings.strip_metadata,
                progress=progress,
                threads=self.settings.video_threads,
                max_pixels=self.settings.max_pixels,
            )

    def _store(
        self, task: Task, content: bytes | Callable[[Path], None], notes: list[str]
    ) -> Outcome:
        stamp = self.settings.stores.of(task.target).write(task, content)
        return Outcome(
            task.source,
            "enhanced",
            task.target,
            notes=(*task.notes, *notes),
            backend=self.enhancer.backend.name,
            stamp=stamp,
            checksum="" if task.original is None else checksum(task.partial),
        )

    def _check_stopped(self) -> None:
        if self.stopped:
            raise InterruptedError("the run was stopped")


def _copy(source: Path, target: Path, _: _Progress) -> list[str]:
    shutil.copyfile(source, target)
    return []


def _stacks(picture: Picture) -> Iterable[list[Frame]]:
    """Group the slices of each stack. Grey pages of one size are one, even if no tag says so."""
    stacks = defaultdict(list)
    for number, page in enumerate(picture.frames):
        apart = None if picture.stack or page.pixels.ndim == 2 else number
        stacks[page.pixels.shape, page.pixels.dtype, page.gamma, apart].append(page)
    return stacks.values()
