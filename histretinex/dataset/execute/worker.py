"""Carry out one task: read the input, enhance it, and write it to a temporary file."""

import io
import shutil
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePath
from typing import Any, BinaryIO, NamedTuple, TypeAlias

from histretinex.dataset.execute import levels, masks
from histretinex.dataset.execute.enhancer import PixelEnhancer
from histretinex.dataset.execute.resources import WeightedSemaphore
from histretinex.dataset.progress import FRAMES_SUFFIX
from histretinex.dataset.settings import WorkerSettings
from histretinex.dataset.stamps import checksum, crc_of
from histretinex.dataset.task import NEEDS_NO_CHANGE, Outcome, Task, keep_output, outcome_of_error
from histretinex.errors import FileError
from histretinex.io import Picture, decode_picture, disks, encode_picture, formats, threads, working
from histretinex.io.files import substitute_format
from histretinex.io.formats import Format
from histretinex.io.picture import Frame, Pixels, SizeCheck
from histretinex.io.video import muxer_for, transform_video

_VIDEO_PIXELS = 32_000_000  # the frames that a video's decoder, queues and encoder hold
_SMALL_FILE = 4 << 20  # is copied through memory
_LARGE_FILE = 64 << 20
_LOSSY = ("jpeg", "webp", "avif", "jxl")  # the formats that `quality` applies to
IO_THREADS = 6  # so that a device gets batches, and requests to a store overlap

_Progress: TypeAlias = Callable[[int, int | None], None]


class Decoded(NamedTuple):
    """A picture, which is enhanced in place, and the mean level that it had before."""

    picture: Picture
    level: float


class EncodedPicture(NamedTuple):
    """An enhanced picture as the bytes of a file, with notes on what was lost."""

    data: bytes
    notes: list[str]
    backend: str
    level_change: float
    changed: bool = True  # if not, `data` is the input's own bytes
    suffix: str = ""  # the extension that a member's name must get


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
        """Copy a file that is not to be enhanced, and warn if it would mislead a loader."""
        from histretinex.dataset.execute import references

        def copy(source: Path, target: Path, _: _Progress) -> list[str]:
            shutil.copyfile(source, target)
            with target.open("rb") as file:
                return references.warnings_for(file, task, self.settings)

        if task.size > _SMALL_FILE:
            return as_copy(self.transform(task, copy))
        data = self._read_bytes(task)
        notes = references.warnings_for(io.BytesIO(data), task, self.settings)
        return as_copy(self._store(task, data, notes))

    def enhance_video(self, task: Task) -> Outcome:
        """Decode, enhance and encode a video, frame by frame."""
        return self.transform(task, partial(self._video, task))

    def enhance_picture(self, task: Task) -> Outcome:
        """Decode, enhance, encode and store a picture."""
        with self._open(task) as file, self._acquire() as reserve:
            self.enhance(decoded := self._decode(file, task, reserve))
            target = self._format(task, decoded.picture)
            encoded = self._encode(decoded, target, partial(_reread, file))
            del decoded
        return self._store_picture(task, encoded)

    def convert(self, data: bytes, task: Task | None) -> EncodedPicture:
        """Enhance a picture in memory. With a `task` it has a name, and may be taken for a mask."""
        named = formats.by_suffix(PurePath(task.name).suffix) if task else None
        with self._acquire() as reserve:
            self.enhance(decoded := self._decode(file := io.BytesIO(data), task, reserve))
            own = formats.FORMATS[decoded.picture.format]
            by_name = named if named and named.writable and not own.writable else None
            target = self.settings.format or by_name or substitute_format(file, own)
            encoded = self._encode(decoded, target, lambda: data)
        renames = target != named and (self.settings.format or not own.writable)
        return encoded._replace(suffix=target.suffix) if renames else encoded

    def read(self, task: Task) -> Decoded:
        """Decode a task's picture."""
        with self._open(task) as file:
            return self._decode(file, task, None)

    def write(self, task: Task, enhanced: Decoded) -> Outcome:
        """Encode and store a task's enhanced picture."""
        target = self._format(task, enhanced.picture)
        encoded = self._encode(enhanced, target, partial(self._read_bytes, task))
        return self._store_picture(task, encoded)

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

    @contextmanager
    def _open(self, task: Task) -> Iterator[BinaryIO]:
        """Open a task's input. A large object is not downloaded into memory, unseen."""
        store = self.settings.stores.of(task.source)
        if task.size <= _LARGE_FILE:
            with store.open(task.source) as file:
                yield file
        else:
            with store.local_path(task.source) as path, disks.open_regular(path) as file:
                yield file

    def _read_bytes(self, task: Task) -> bytes:
        with self._open(task) as file:
            return file.read()

    def _decode(self, file: BinaryIO, task: Task | None, reserve: SizeCheck | None) -> Decoded:
        name = PurePath(task.name if task else "")
        self.enhancer.prepare()
        with threads.allowing(self.settings.threads):
            picture = decode_picture(file, name.suffix, self.settings.max_pixels, reserve)
        if task and (warning := masks.mask_warning(picture, name, task.is_cell)):
            if task.original is not None:
                raise FileError(f"{warning}. To brighten it all the same, name another output")
            picture.note(warning)
        return Decoded(picture, levels.mean_level(picture))

    def _encode(
        self, enhanced: Decoded, target: Format, original: Callable[[], bytes]
    ) -> EncodedPicture:
        """Encode a picture, or return its `original` bytes if they already are what was asked."""
        picture, backend = enhanced.picture, self.enhancer.backend.name
        quality, strip_metadata = self.settings.quality, self.settings.strip_metadata
        change = levels.mean_level(picture) - enhanced.level
        new_quality = quality is not None and target.name in _LOSSY
        if not (change or new_quality or strip_metadata or target.name != picture.format):
            # Decoding these few again costs less than keeping a copy of every picture's pixels.
            with threads.allowing(self.settings.threads):
                before = decode_picture(
                    io.BytesIO(data := original()), "", self.settings.max_pixels
                )
            if levels.same_pixels(before, picture):
                return EncodedPicture(data, [], backend, 0.0, changed=False)
        data = encode_picture(picture, target, quality=quality, strip_metadata=strip_metadata)
        return EncodedPicture(data, picture.notes, backend, round(change, 1) + 0.0)

    def enhance(self, decoded: Decoded) -> None:
        """Enhance all the frames of a picture, in place."""
        picture = decoded.picture
        for frames in [picture.frames] if picture.animated else _stacks(picture):
            for frame, pixels in zip(frames, self._enhanced(frames, picture), strict=True):
                self._check_stopped()
                working.from_working_space(frame, pixels)

    def _enhanced(self, frames: list[Frame], picture: Picture) -> Iterable[Pixels]:
        if picture.animated:
            return self.enhancer.stream(map(working.to_working_space, frames))
        if len(frames) > 1:
            return self.enhancer.stack(working.stack_to_working_space(frames))
        return [self.enhancer.still(working.to_working_space(frames[0]))]

    def _video(self, task: Task, source: Path, target: Path, progress: _Progress) -> list[str]:
        with self._acquire(self.settings.video_threads) as reserve:
            reserve(_VIDEO_PIXELS)
            return transform_video(
                source,
                target,
                partial(self.enhancer.stream, turn=task.turn),
                muxer=muxer_for(Path(task.target).suffix),
                quality=self.settings.quality,
                strip_metadata=self.settings.strip_metadata,
                progress=progress,
                threads=self.settings.video_threads,
                max_pixels=self.settings.max_pixels,
            )

    def _store_picture(self, task: Task, encoded: EncodedPicture) -> Outcome:
        if encoded.changed:
            outcome = self._store(task, encoded.data, encoded.notes)
        elif task.original is None:
            outcome = as_copy(self._store(task, encoded.data, []), NEEDS_NO_CHANGE)
        else:
            outcome = Outcome(task.source, "unchanged", task.target, NEEDS_NO_CHANGE)
        kept = outcome.status == "skipped"
        return outcome if kept else outcome._replace(level_change=encoded.level_change)

    def _store(
        self, task: Task, content: bytes | Callable[[Path], None], notes: list[str]
    ) -> Outcome:
        """Store an output. A function that writes it may add to `notes` meanwhile."""
        crc = zlib.crc32(content) if isinstance(content, bytes) else None

        def write(path: Path) -> None:
            nonlocal crc
            assert callable(content)
            content(path)
            crc = crc_of(path)

        store = self.settings.stores.of(task.target)
        if not (stamp := store.write(task, content if isinstance(content, bytes) else write)):
            return keep_output(task)
        return Outcome(
            task.source,
            "enhanced",
            task.target,
            notes=(*task.notes, *notes),
            backend=self.enhancer.backend.name,
            stamp=stamp,
            crc=crc,
            checksum="" if task.original is None else checksum(task.partial),
        )

    def _check_stopped(self) -> None:
        if self.stopped:
            raise InterruptedError("the run was stopped")


def as_copy(outcome: Outcome, reason: str | None = None) -> Outcome:
    """Count an output that was written as a copy of its input."""
    if outcome.status != "enhanced":
        return outcome
    return outcome._replace(status="copied", reason=reason, backend=None)


def _reread(file: BinaryIO) -> bytes:
    file.seek(0)
    return file.read()


def _stacks(picture: Picture) -> Iterable[list[Frame]]:
    """Group the slices of each stack. Grey pages of one size are one, even if no tag says so."""
    stacks = defaultdict(list)
    for number, page in enumerate(picture.frames):
        apart = None if picture.stack or page.pixels.ndim == 2 else number
        stacks[page.pixels.shape, page.pixels.dtype, page.gamma, apart].append(page)
    return stacks.values()
