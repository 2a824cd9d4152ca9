"""Running a batch on one GPU, in chunks that shrink when memory runs out; or on several."""

from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import wait
from functools import partial
from typing import TypeAlias

import numpy as np

from histretinex.engine import gpu_thread
from histretinex.frames import Piece, chunked
from histretinex_cupy.limits import Limits
from histretinex_cupy.runtime.staging import ChunkTransfer, CopyStreams, on_host

Work: TypeAlias = Callable[[list[Piece], int], None]
"""Queues a chunk's work, in strips of so many pixels."""


def run_chunks(work: Work, pieces: list[Piece], limits: Limits, copy_streams: CopyStreams) -> None:
    """Queue each chunk, in order, before collecting the one before it."""
    waiting, previous = deque(limits.split(pieces)), None
    try:
        while waiting:
            done, previous = previous, None
            try:
                previous = _start(work, waiting[0], limits, copy_streams)
            finally:
                if done is not None:
                    done.finish()
            if previous is not None:
                waiting.popleft()
                continue
            if (smaller := limits.halved(waiting[0])) is None:
                _, height, width, _ = waiting[0][0].frames.pixels.shape
                raise MemoryError(
                    f"the GPU has too little free memory for a picture of {width}x{height}; "
                    "free some, pick another GPU with device=, or use the CPU with backend='numba'"
                )
            limits = smaller
            waiting = deque(limits.split([piece for chunk in waiting for piece in chunk]))
    finally:
        if previous is not None:
            previous.finish()


def split_among_gpus(
    runs: Mapping[int, Callable[[list[Piece]], None]], pieces: list[Piece]
) -> None:
    """Give each GPU's function about the same number of pixels, in that GPU's own thread."""
    pixels = sum(piece.frames.count * piece.frames.area for piece in pieces)
    parts = chunked(pieces, pixels, -(-pixels // len(runs)))
    running = []
    try:
        for turn, (index, run) in enumerate(runs.items()):
            if share := [piece for part in parts[turn :: len(runs)] for piece in part]:
                running.append(gpu_thread.submit(index, partial(run, share)))
        wait(running)
    finally:
        wait(running)  # after an interrupt too, since they write to the caller's arrays
    for one in running:
        one.result()


def _start(
    work: Work, chunk: list[Piece], limits: Limits, copy_streams: CopyStreams
) -> ChunkTransfer | None:
    """Queue a chunk. If memory runs out, return None and leave the caller's arrays intact."""
    transfer = ChunkTransfer(copy_streams)
    try:
        if on_host(chunk[0]) and chunk[0].frames.area > limits.strip:
            _in_strips(work, chunk[0], limits.strip)
        else:
            work(transfer.upload(chunk), limits.strip)
            transfer.download()
    except BaseException as error:
        transfer.wait()
        if isinstance(error, MemoryError):
            return None
        raise
    return transfer


def _in_strips(work: Work, piece: Piece, strip: int) -> None:
    """Leave a large frame on the host. In place, it is overwritten only after the last strip."""
    if piece.out is None or not np.may_share_memory(piece.frames.pixels, piece.out):
        work([piece], strip)
    else:
        result = np.empty_like(piece.out)
        work([piece._replace(out=result)], strip)
        piece.out[...] = result
