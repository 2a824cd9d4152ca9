"""Running decoding, the transform and encoding at once, in bounded memory."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np
from av import Packet, VideoFrame
from numpy.typing import NDArray

from histretinex.intake.video_frames import Converter
from histretinex.io.video.reader import Reader
from histretinex.io.video.writer import Writer
from histretinex.io.video.y4m import Y4MWriter

_T = TypeVar("_T")
_DEPTH = 6  # frames and packets that may wait between two stages


def run(
    reader: Reader,
    transform: Callable[[Iterator[NDArray[Any]]], Iterator[NDArray[Any]]],
    writer: Writer | Y4MWriter,
    progress: Callable[[int, int | None], None] | None,
    threads: int,
    writes_to_pipe: bool,
) -> None:
    """Send the reader's frames through ``transform`` to the writer, and its packets straight on.

    A pipe may block for ever, so it is served by the calling thread, which a signal can wake.
    """
    _keep_freed_memory()
    converter = Converter(reader.first, writer.pixel_format, threads)
    expected = reader.expected_frames
    waiting: deque[tuple[VideoFrame, NDArray[Any]]] = deque()  # read by the transform, not returned
    decoded = (converter.unpack(item) if isinstance(item, VideoFrame) else item for item in reader)

    def encode(frame: VideoFrame) -> None:
        writer.write_frame(converter.pack(frame))

    with (
        _prefetched(decoded)
        if threads > 1 and not reader.is_pipe
        else nullcontext(decoded) as items,
        _in_background()
        if threads > 1 and not writes_to_pipe
        else nullcontext(operator.call) as defer,
    ):

        def frames() -> Iterator[NDArray[Any]]:
            for item in items:
                if isinstance(item, Packet):
                    defer(writer.write_packet, item)
                else:
                    waiting.append(item)
                    yield item[1]

        source, done = frames(), 0
        for done, result in enumerate(transform(source), 1):
            frame = _frame_for(result, waiting)
            converter.store(frame, result)  # now, since the transform may reuse its buffer
            defer(encode, frame)
            if progress:
                progress(done, expected and max(expected, done))
        if waiting or next(source, None) is not None:
            raise ValueError(f"the transform stopped after {done} frames; it must return them all")
    if progress and done != expected:
        progress(done, done)


def _keep_freed_memory() -> None:
    """Have glibc reuse the buffers of frames, which it would unmap and page in again each time.

    Freeing a block of up to 32 MiB raises its thresholds for that (mallopt(3), M_MMAP_THRESHOLD).
    """
    np.empty(31 << 20, np.uint8)


def _frame_for(result: NDArray[Any], waiting: deque[tuple[VideoFrame, NDArray[Any]]]) -> VideoFrame:
    if not waiting:
        raise ValueError("the transform returned more frames than it took")
    frame, given = waiting.popleft()
    if (result.shape, result.dtype) != (given.shape, given.dtype):
        raise ValueError(
            f"the transform took a {given.dtype} frame of shape {given.shape} and must return the "
            f"same, but returned {result.dtype} of shape {result.shape}"
        )
    return frame


@contextmanager
def _worker(name: str) -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(1, f"histretinex-{name}")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _prefetched(items: Iterator[_T]) -> Iterator[Iterator[_T]]:
    """The same items, computed a few ahead on another thread."""
    with _worker("decode") as pool:

        def results() -> Iterator[_T]:
            queue = deque(pool.submit(next, items, None) for _ in range(_DEPTH))
            while (item := queue.popleft().result()) is not None:
                queue.append(pool.submit(next, items, None))
                yield item

        yield results()


@contextmanager
def _in_background() -> Iterator[Callable[..., None]]:
    """A function that has a call made on another thread, in order; errors come back later."""
    queue: deque[Future[None]] = deque()
    with _worker("encode") as pool:

        def defer(call: Callable[..., None], *arguments: Any) -> None:
            queue.append(pool.submit(call, *arguments))
            if len(queue) > _DEPTH:
                queue.popleft().result()

        yield defer
        for pending in queue:
            pending.result()
