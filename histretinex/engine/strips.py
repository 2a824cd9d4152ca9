"""Cut frames into strips of rows that a backend can take at once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.frames import Frames, moved
from histretinex.method import cleaner, priors, second_scale, unet
from histretinex.method.local import Window

_ALIGNMENT = math.lcm(priors.LARGEST_CELL, unet.PERIOD)
"""Strips start at multiples of so many rows, so that no step's grid is cut."""
_ALIGNMENT_AT_TWO_SCALES = _ALIGNMENT * second_scale.BLOCK
"""The same for a step that reaches as far as the cleaner's second scale."""
_MOST_PIXELS = 2**21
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
    costly = min(overlap, cleaner.REACH)  # further rows are read only at the second scale
    least = max(min(8 * costly, _MOST_PIXELS // (frame_count * width)), 32)
    alignment = _ALIGNMENT_AT_TWO_SCALES if overlap > cleaner.REACH else _ALIGNMENT
    step = max(fitting, least, alignment) // alignment * alignment
    for start in range(0, height, step):
        stop, top = min(start + step, height), max(start - overlap, 0)
        strip = frames.part(slice(None), slice(top, min(stop + overlap, height)))
        yield moved(strip, backend.load), Window(range(start - top, stop - top), start, height)


def clean(backend: Backend, frames: Frames, cleaning: cleaner.Cleaning, out: Array) -> None:
    """Denoise whole frames into `out`, an (N, H, W, colours) float32 array on the device."""
    overlap = cleaner.reach(*frames.pixels.shape[1:3])
    for strip, window in strips(backend, replace(frames, mask=None), overlap):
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
