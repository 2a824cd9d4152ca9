"""How much work a GPU gets at once."""

from typing import NamedTuple

import cupy

from histretinex.frames import Frames, Piece, chunked
from histretinex.method.priors import LARGEST_CELL, cell_size
from histretinex_cupy.staging import on_host

FRAME_BYTES = 2**16
CELL_BYTES = 24
"""What the GPU needs for each frame's histograms and tables, and for each cell of its survey."""
COPIES = 4
"""Of host pixels on the GPU: the input and the output of two chunks."""
CHUNK_BYTES = 2**26
STRIP_BYTES = 2**29
"""The most host pixels, and so pinned memory, in a chunk of several frames and in one frame."""
SMALL_BYTES = 2**26
"""A job that needs less goes ahead without asking the driver what is free."""


class Limits(NamedTuple):
    """The most frames and pixels in a chunk, and the most pixels of one frame."""

    frames: int
    pixels: int
    strip: int

    def split(self, pieces: list[Piece]) -> list[list[Piece]]:
        return chunked(pieces, self.frames, min(self.pixels, self.strip))

    def halved(self, chunk: list[Piece]) -> "Limits | None":
        """Limits under which this chunk needs less memory, if there are any."""
        count, frames = sum(piece.frames.count for piece in chunk), chunk[0].frames
        if count > 1:
            return self._replace(frames=count // 2)
        strip = min(self.strip, frames.area)
        if not on_host(chunk[0]) or strip <= LARGEST_CELL * frames.pixels.shape[2]:
            return None
        return self._replace(strip=strip // 2)


def temporary_bytes(frames: Frames) -> float:
    """What the GPU needs for frames that it holds."""
    count, area = frames.count, frames.area
    return count * (FRAME_BYTES + area * CELL_BYTES / cell_size(area) ** 2)


def fitting(pieces: list[Piece], most_frames: int, most_pixels: int) -> Limits:
    """Size the chunks to half of what is free on the current device."""
    frames = pixels = host_bytes = 0
    smallest = 2**62
    for piece in pieces:
        count, height, width, channels = piece.frames.pixels.shape
        frames, pixels = frames + count, pixels + count * height * width
        smallest = min(smallest, height * width)
        if on_host(piece):
            host_bytes = max(host_bytes, channels * piece.frames.pixels.itemsize)
    pixel_bytes = CELL_BYTES / cell_size(smallest) ** 2 + COPIES * host_bytes
    room = needed = frames * FRAME_BYTES + pixels * pixel_bytes
    if needed > SMALL_BYTES:
        room = (cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()) / 2
    share = min(room / needed, 1)
    frames, pixels = int(frames * share) or 1, int(pixels * share) or 1
    if host_bytes:
        most_pixels = min(most_pixels, STRIP_BYTES // host_bytes)
    chunk_pixels = CHUNK_BYTES // host_bytes if host_bytes else pixels
    return Limits(min(frames, most_frames), chunk_pixels, min(pixels, most_pixels))
