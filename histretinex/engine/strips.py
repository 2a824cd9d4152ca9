"""Cut frames into strips of rows that a backend can take at once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.frames import Frames, moved
from histretinex.method import priors, unet
from histretinex.method.cleaner import Cleaning
from histretinex.method.local import Window

_ALIGNMENT = math.lcm(priors.LARGEST_CELL, unet.PERIOD)
"""Strips start at multiples of so many rows, so that no step's grid is cut."""
_MOST_PIXELS = 2**22
"""A strip is eight times as high as its overlap, unless it would then hold more than this."""


def strips(backend: Backend, frames: Frames, overlap: int) -> Iterator[tuple[Frames, Window]]:
    """Yield each strip, loaded, and a `Window` that tells which rows of it are to be computed.

    `overlap` is the number of neighbouring rows, above and below, that the caller's step reads.
    """
    frame_count, height, width, _ = frames.pixels.shape
    fitting = backend.strip_pixels // (frame_count * width)
    if fitting >= height:
        yield moved(frames, backend.load), Window(range(height), 0, height)
        return
    least = max(min(8 * overlap, _MOST_PIXELS // (frame_count * width)), 32)
    step = max(fitting, least) // _ALIGNMENT * _ALIGNMENT
    for start in range(0, height, step):
        stop, top = min(start + step, height), max(start - overlap, 0)
        strip = frames.part(slice(None), slice(top, min(stop + overlap, height)))
        yield moved(strip, backend.load), Window(range(start - top, stop - top), start, height)


def clean(backend: Backend, frames: Frames, cleaning: Cleaning, out: Array) -> None:
    """Denoise whole frames into `out`, an (N, H, W, colours) float32 array on the device."""
    for strip, window in strips(backend, replace(frames, mask=None), unet.REACH):
        backend.clean(strip, window, cleaning, rows_of(out, window))


def rows_of(array: Array, window: Window) -> Array:
    """Return the window's rows of an (N, H, ...) array of whole frames."""
    rows = len(window.rows)
    return array if rows == window.height else array[:, window.top : window.top + rows, ...]


def join(backend: Backend, parts: Sequence[tuple[Array, ...]], axis: int) -> list[Array]:
    """Concatenate the tuples field by field."""
    if len(parts) == 1:
        return list(parts[0])
    alike = zip(*parts, strict=True)
    return [None if x[0] is None else backend.xp.concat(list(x), axis=axis) for x in alike]
