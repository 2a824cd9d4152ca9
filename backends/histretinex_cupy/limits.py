"""How much work a GPU gets at once."""

from typing import NamedTuple

import cupy

from histretinex.engine.task import Task
from histretinex.frames import Piece, chunked
from histretinex.method import second_scale, thumbnail, unet
from histretinex.method.priors import LARGEST_CELL, cell_size
from histretinex_cupy.kernels import unet_layout
from histretinex_cupy.runtime.staging import on_host

FRAME_BYTES = 2**16
CELL_BYTES = 24
"""What the GPU needs for each frame's histograms and tables, and for each cell of its survey."""
THUMBNAIL_BYTES = 36 * thumbnail.SIDE**2
"""What a local look needs for each frame."""
CLEANER_BYTES = unet_layout.workspace_bytes() / unet.PERIOD**2
CLEANER_PIXELS = 2**25
"""What the cleaner needs for each pixel, and the most that it gets at once."""
SECOND_SCALE_BYTES = 32
"""What its second scale adds: two float copies of the picture, and the blocks."""
MEAN_BYTES = 48
"""For each pixel of a sequence that is denoised over time."""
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
    cleans: bool = False
    """Whether the cleaner runs, so that strips save memory even for a frame on the GPU."""

    def split(self, pieces: list[Piece]) -> list[list[Piece]]:
        return chunked(pieces, self.frames, min(self.pixels, self.strip))

    def halved(self, chunk: list[Piece]) -> "Limits | None":
        """Limits under which this chunk needs less memory, if there are any."""
        count, frames = sum(piece.frames.count for piece in chunk), chunk[0].frames
        if count > 1:
            return self._replace(frames=count // 2)
        strip = min(self.strip, frames.area)
        rows = unet.PERIOD if self.cleans else LARGEST_CELL
        if not (on_host(chunk[0]) or self.cleans) or strip <= rows * frames.pixels.shape[2]:
            return None
        return self._replace(strip=strip // 2)


def _needs(task: Task, area: int) -> tuple[int, float]:
    """The temporary bytes for each frame of this size, and for each of its pixels."""
    pixel_bytes = CELL_BYTES / cell_size(area) ** 2  # a local look too, to find invalid samples
    pixel_bytes += task.look.cleans * CLEANER_BYTES + averages(task) * MEAN_BYTES
    return FRAME_BYTES + task.look.local * THUMBNAIL_BYTES, pixel_bytes


def averages(task: Task) -> bool:
    """Whether the task denoises over time."""
    if not (task.smoothing and task.look.local):
        return False
    return bool(task.look.options.denoising * task.look.options.strength)


def has_two_scales(task: Task, pieces: list[Piece]) -> bool:
    """Whether the task cleans any of these frames at the second scale."""
    return task.look.cleans and any(second_scale.weight(1, x.frames.area) for x in pieces)


def fit_to_memory(pieces: list[Piece], task: Task, most_frames: int, most_pixels: int) -> Limits:
    """Size the chunks to half of what is free on the current device."""
    frames = pixels = host_bytes = 0
    smallest = 2**62
    for piece in pieces:
        count, height, width, channels = piece.frames.pixels.shape
        frames, pixels = frames + count, pixels + count * height * width
        smallest = min(smallest, height * width)
        if on_host(piece):
            host_bytes = max(host_bytes, channels * piece.frames.pixels.itemsize)
    frame_bytes, pixel_bytes = _needs(task, smallest)
    pixel_bytes += has_two_scales(task, pieces) * SECOND_SCALE_BYTES
    room = needed = frames * frame_bytes + pixels * (pixel_bytes + COPIES * host_bytes)
    if needed > SMALL_BYTES:
        room = (cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()) / 2
    share = min(room / needed, 1)
    frames, pixels = int(frames * share) or 1, int(pixels * share) or 1
    if host_bytes:
        most_pixels = min(most_pixels, STRIP_BYTES // host_bytes)
    if cleans := task.look.cleans:
        most_pixels = min(most_pixels, CLEANER_PIXELS)
    chunk_pixels = CHUNK_BYTES // host_bytes if host_bytes else pixels
    return Limits(min(frames, most_frames), chunk_pixels, min(pixels, most_pixels), cleans)
