"""The definitions of two primitives that programs written for 0.2.0 may call.

The engine does not: it averages frames by `temporal_denoise`.
"""

from functools import reduce
from typing import NamedTuple

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method import priors
from histretinex.method.ops import Ops


class Differences(NamedTuple):
    """How a frame differs from the mean, as (N, h, w) sums over each cell's colours."""

    coarse: Array
    """Of the squared sum of the differences."""
    fine: Array
    """Of the sum of the squared differences."""


def compare_frames(ops: Ops, frames: Frames, mean: Array, cell: int) -> Differences:
    """Sum down each cell, then across it, then over the colours. The last row and column repeat."""
    xp = ops.xp
    difference = xp.astype(frames.pixels[..., : frames.colours], xp.float32) - mean
    for axis in (1, 2):
        if missing := -difference.shape[axis] % cell:
            difference = priors.repeat_edges(
                ops, difference, 0, difference.shape[axis] + missing, axis
            )

    def cell_sums(array: Array) -> list[Array]:
        tall = reduce(xp.add, (array[:, y::cell, ...] for y in range(cell)))
        sums = reduce(xp.add, (tall[:, :, x::cell, :] for x in range(cell)))
        return [sums[..., c] for c in range(frames.colours)]

    coarse = reduce(xp.add, (sums * sums for sums in cell_sums(difference)))
    return Differences(coarse, reduce(xp.add, cell_sums(difference * difference)))


def blend_frames(ops: Ops, frames: Frames, mean: Array, kept: Array, cell: int, out: Array) -> None:
    """Write the new mean to `out`: the frame, moved toward the old mean by each cell's `kept`."""
    xp, colours = ops.xp, ops.xp.astype(frames.pixels[..., : frames.colours], ops.xp.float32)
    for axis in (2, 1):
        kept = xp.take(kept, xp.arange(colours.shape[axis], device=ops.device) // cell, axis=axis)
    out[...] = colours + kept[..., None] * (mean - colours)
