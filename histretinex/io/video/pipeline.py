"""Run decoding, the transform and encoding concurrently, in bounded memory."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from av import Packet, VideoFrame
from numpy.typing import NDArray

from histretinex.intake.video_frames import Converter
from histretinex.io.video.reader import Reader
from histretinex.io.video.writer import Writer
from histretinex.io.video.y4m import Y4MWriter
from histretinex.limits import keep_freed_memory

_T = TypeVar("_T")
_QUEUE_SIZE = 6  # frames and packets that may wait between two stages


def run_pipeline(
    reader: Reader,
    transform: Callable[[Iterator[NDArray[Any]]], Iterator[NDArray[Any]]],
    writer: Writer | Y4MWriter,
    progress: Callable[[int, int | None], None],
    threads: int,
    writes_to_pipe: bool,
) -> None:
    """Send the reader's frames through ``transform`` to the writer, and its packets straight on.

    A pipe may block for ever, so it is served by the calling thread, which a signal can wake.
    """
    keep_freed_memory()  # or each frame's buffers would be paged in anew
    converter = Converter(reader.first, writer.pixel_format, writer.tags, threads)
    expected = reader.expected_frames
    waiting: deque[tuple[VideoFrame, NDArray[Any]]] = deque()  # read by the transform, not returned
    decoded: Iterator[Packet[Any] | tuple[VideoFrame, NDArray[Any]]]
    decoded = (converter.unpack(item) if isinstance(item, VideoFrame) else item for item in reader)

    def encode(frame: VideoFrame) -> None:
        writer.write_frame(converter.pack(frame))

    defer: Callable[..., None] = operator.call
    with ExitStack() as stack:
        if threads > 1 and not reader.is_pipe:
            decoded = _prefetched(decoded, stack.enter_context(_worker("decode")))
        if threads > 1 and not writes_to_pipe:
            defer = stack.enter_context(_in_background())

        def frames() -> Iterator[NDArray[Any]]:
            for item in decoded:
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
            progress(done, expected and max(expected, done))
        if waiting or next(source, None) is not None:
            raise ValueError(f"the transform stopped after {done} frames; it must return them all")
    if done != expected:
        progress(done, done)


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


def _prefetched(items: Iterator[_T], pool: ThreadPoolExecutor) -> Iterator[_T]:
    """Yield the same items, computed a few ahead on the pool's one thread."""
    queue = deque(pool.submit(next, items, None) for _ in range(_QUEUE_SIZE))
    while (item := queue.popleft().result()) is not None:
        queue.append(pool.submit(next, items, None))
        yield item


@contextmanager
def _in_background() -> Iterator[Callable[..., None]]:
    """Give a function that queues a call for another thread. Its errors are raised later."""
    queue: deque[Future[None]] = deque()
    with _worker("encode") as pool:

        def defer(call: Callable[..., None], *arguments: Any) -> None:
            queue.append(pool.submit(call, *arguments))
            if len(queue) > _QUEUE_SIZE:
                queue.popleft().result()

        yield defer
        for pending in queue:
            pending.result()
