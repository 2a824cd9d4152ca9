"""The pixel formats that kernels are compiled for, and their helpers for rows."""

from typing import Any, NamedTuple

import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex_numba.compiler import helper
from histretinex_numba.pointers import Pointer, at, fetch_add, shift

SEGMENT = 1024
"""Pixels of a row that are worked on at a time, so that temporaries stay in the L1 cache."""
DTYPES = {np.dtype(name): name for name in ("uint8", "uint16", "float32", "float64")}


class PixelFormat(NamedTuple):
    """What a kernel is compiled for. Rows and frames may have any strides."""

    dtype: str
    channels: int
    step: int
    """Samples from a pixel to the next: 1 for planes, else `channels`."""
    plain: bool
    """See `Frames.plain`."""

    @property
    def colours(self) -> int:
        return 1 if self.channels < 3 else 3

    @property
    def largest(self) -> int:
        """The most that an integer dtype holds; 0 for floats."""
        return int(np.iinfo(self.dtype).max) if self.dtype.startswith("u") else 0


def step_of(pixels: Array) -> int | None:
    """Return the `PixelFormat.step` of (N, H, W, C) pixels, or None if kernels need a copy."""
    if pixels.dtype not in DTYPES or not pixels.flags.aligned:
        return None
    size, (width, channels) = pixels.itemsize, pixels.shape[2:]
    across, between = pixels.strides[2:]
    if channels > 1 and between == size and (across == channels * size or width == 1):
        return int(channels)
    return 1 if across == size or width == 1 else None


def format_of(frames: Frames) -> PixelFormat:
    """Return the format of loaded frames."""
    pixels, step = frames.pixels, step_of(frames.pixels)
    assert step is not None
    return PixelFormat(DTYPES[pixels.dtype], pixels.shape[3], step, frames.plain)


@helper
def channel(pixels: Array, frame: int, y: int, index: int, step: int) -> Pointer:
    """Point to a row's samples of one channel, so that LLVM sees which are interleaved."""
    return at(pixels, (frame, y, 0, index)) if step == 1 else shift(at(pixels, (frame, y)), index)


@helper
def next_band(counter: Array, count: int, height: int, band: int) -> tuple[int, int, int]:
    """Claim the next (frame, first row, stop). The frame is `count` when none is left."""
    bands = (height + band - 1) // band
    frame, index = divmod(fetch_add(at(counter, (0,)), 1), bands)
    return min(frame, count), index * band, min((index + 1) * band, height)


@helper
def clear(target: Pointer, size: int) -> None:
    for place in range(size):
        target[place] = 0


@helper
def copy(target: Pointer, source: Pointer, size: int) -> None:
    for place in range(size):
        target[place] = source[place]


@helper
def most(first: Any, second: Any) -> Any:
    """`max` as one instruction. NaN in `first` gives `second`."""
    return first if first > second else second


@helper
def least(first: Any, second: Any) -> Any:
    """`min` as one instruction. NaN in `first` gives `second`."""
    return first if first < second else second
