"""Measure a frame on a thumbnail, whose size does not depend on the frame's.

Each of its cells is a mean colour. So noise, compression and the frame's resolution hardly change
it, though they do change the histogram of the pixels' own max(R, G, B).
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from histretinex.arrays import Array, Namespace
from histretinex.frames import Frames
from histretinex.method.ops import BINS, TINY, TOP, Ops, count_rows
from histretinex.method.priors import LARGEST_CELL, Survey, measured_pixels

SIDE = 128
"""Cells down and across."""
SAMPLES = 4
"""The most pixels that are read down and across a cell."""
STEPS = 64
"""A cell is shared between the two nearest bins in so many whole steps, so sums are exact."""
CELL = LARGEST_CELL
"""The size in pixels that a cell counts as, when the illumination is blurred."""


class Thumbnail(NamedTuple):
    """A frame averaged down to SIDE × SIDE cells, in float32."""

    colours: Array
    """(N, SIDE, SIDE, 1 or 3): the mean of each cell's measured pixels, in shares of white."""
    coverage: Array | None
    """(N, SIDE, SIDE): the share of them that is measured; None unless frames are `weighted`."""


def places(xp: Namespace, size: int, device: object) -> Array:
    """The rows or columns that are read. Their spacing is uneven, to be in step with no stripes."""
    count = SIDE * min(-(-size // SIDE), SAMPLES)
    index = xp.arange(count, dtype=xp.int64, device=device)
    within = index * 39 % 64 if size > count else 32
    return (index * 64 + within) * size // (64 * count)


def sample(xp: Namespace, frames: Frames) -> Frames:
    """Gather the pixels that are read."""
    pixels = frames.pixels
    rows, columns = (places(xp, size, pixels.device) for size in pixels.shape[1:3])

    def gather(array: Array) -> Array:
        if isinstance(array, np.ndarray):  # whose `take` would first copy all of a strided array
            return np.take(array[:, rows], columns, axis=2)
        return xp.take(xp.take(array, rows, axis=1), columns, axis=2)

    mask = None if frames.mask is None else gather(frames.mask)
    return Frames(gather(pixels), frames.max_value, frames.bits, mask)


def shrink(ops: Ops, sampled: Frames) -> Thumbnail:
    """Average a `sample` over each cell."""
    xp, (_, height, width, _) = ops.xp, sampled.pixels.shape
    down, across = height // SIDE, width // SIDE

    def cell_sums(array: Array) -> Array:
        tall = reduce(xp.add, (array[:, y::down, ...] for y in range(down)))
        return reduce(xp.add, (tall[:, :, x::across, ...] for x in range(across)))

    colours = xp.astype(sampled.pixels[..., : sampled.colours], xp.float32)
    if (measured := measured_pixels(xp, sampled)) is None:
        return Thumbnail(cell_sums(colours) * (1 / (down * across * sampled.max_value)), None)
    weights = xp.astype(measured, xp.float32)
    counts, sums = cell_sums(weights), cell_sums(colours * weights[..., None])
    means = sums * (1 / (xp.maximum(counts, TINY) * sampled.max_value))[..., None]
    return Thumbnail(means, counts * (1 / (down * across)))


def sample_colours(ops: Ops, colours: Array, step: int) -> Array:
    """The colours of every `step`-th cell down and across, as (N, cells, C) of `ops.real`."""
    xp, cells = ops.xp, colours[:, step // 2 :: step, step // 2 :: step, :]
    return xp.reshape(xp.astype(cells, ops.real), (cells.shape[0], -1, cells.shape[3]))


def survey(ops: Ops, thumbnail: Thumbnail, span: Array) -> Survey:
    """As `priors.survey`, with the thumbnail's cells for pixels. Black is not counted."""
    xp, (colours, coverage) = ops.xp, thumbnail
    value = reduce(xp.maximum, [colours[..., c] for c in range(colours.shape[3])])
    level = xp.minimum(value * xp.astype(TOP / span, xp.float32)[:, :, None], float(TOP))
    lower = xp.floor(xp.minimum(level, TOP - 1.0))
    onward, index = xp.round((level - lower) * STEPS), xp.astype(lower, xp.int64)
    weights = xp.concat([STEPS - onward, onward], axis=1)
    counts = count_rows(ops, xp.concat([index, index + 1], axis=1), weights, BINS)
    counts = xp.astype(counts, xp.int64)
    counts = xp.concat([xp.zeros_like(counts[:, :1]), counts[:, 1:]], axis=1)
    return Survey(counts, level if coverage is None else level * coverage, level, coverage, None)
