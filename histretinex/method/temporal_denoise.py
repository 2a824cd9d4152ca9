"""Denoise a sequence over time, by a recursive mean of the frames before the gain.

The frame is divided into cells. A cell forgets its past as far as it differs from that past by
more than the noise, so what moves leaves no ghost. The noise is measured between the frames, since
a codec hides it within each. Motion is not compensated. All of it is float32.
"""

from functools import reduce
from typing import NamedTuple

from histretinex.arrays import Array, Namespace, clamp, ramp
from histretinex.frames import Frames
from histretinex.method import priors
from histretinex.method.ops import Ops

MOST_FRAMES = 8.0
"""The mean is a plain one up to so many frames, and exponential from then on."""
COARSE_NOISE, FINE_NOISE = (0.3, 1.0), (0.6, 12.0)
"""The least and the most that is taken for the noise of a cell's mean and of a pixel, in levels."""
COARSE_MOTION, FINE_MOTION = (2.5, 6.0), (1.8, 3.5)
"""A squared difference, over the noise's, that begins to be motion, and is certain to be."""
MOVING_SHARE = (0.35, 0.7)
"""As so much of the frame moves, as in a pan or at a cut, the rest forgets its past too."""


class History(NamedTuple):
    """The state after a frame."""

    mean: Array
    """(1, H, W, colours), in the frame's own units."""
    frames: Array
    """(1, h, w): how many frames each cell's mean stands for."""


class Differences(NamedTuple):
    """How a frame differs from the mean, as (N, h, w) sums over each cell's colours."""

    coarse: Array
    """Of the squared sum of the differences."""
    fine: Array
    """Of the sum of the squared differences."""


def cell_size(area: int) -> int:
    """The side of a cell, in a frame of so many pixels."""
    return max(priors.cell_size(area), 4)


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


def count_frames(
    ops: Ops, differences: Differences, before: Array, per_level: Array, shape: tuple[int, int]
) -> Array:
    """Return how many frames each cell's new mean stands for, from the `History`'s.

    `per_level` is (1, 1, 1) and takes a sample to 8-bit levels. `shape` is a cell's side and its
    number of colours.
    """
    xp, (cell, colours) = ops.xp, shape
    unit = per_level * per_level * (1 / (cell * cell * colours))
    coarse = _motion(xp, differences.coarse * (unit * (1 / cell**2)), COARSE_NOISE, COARSE_MOTION)
    motion = xp.maximum(coarse, _motion(xp, differences.fine * unit, FINE_NOISE, FINE_MOTION))
    still = ramp(xp, xp.mean(motion, axis=(1, 2), keepdims=True), *reversed(MOVING_SHARE))
    for axis in (1, 2):
        motion = reduce(xp.maximum, _neighbours(xp, motion, axis))
    kept = (1 - _blur(xp, motion)) * still
    return xp.minimum(before * (kept * kept) + 1, MOST_FRAMES)


def _motion(
    xp: Namespace, squares: Array, noise: tuple[float, float], motion: tuple[float, float]
) -> Array:
    """From 0 to 1: whether each cell's mean squared difference stands out from the noise.

    The noise is a harmonic mean, which the stillest cells decide. Those that do not change at all,
    as bars and clipped black do not, are left out.
    """
    squares, (least, most) = _blur(xp, squares), (bound * bound for bound in noise)
    weight = xp.minimum(squares * (10 / least), 1.0)
    above, below = (
        xp.sum(x, axis=(1, 2), keepdims=True) for x in (weight, weight / (squares + least))
    )
    typical = clamp(xp, above / (below + 1e-6), least, most)
    return ramp(xp, squares / typical, *motion)


def _neighbours(xp: Namespace, grid: Array, axis: int) -> tuple[Array, Array, Array]:
    """The cell before each along an axis, the cell itself, and the one after it."""

    def part(start: int | None, stop: int | None) -> Array:
        return grid[(*[slice(None)] * axis, slice(start, stop), ...)]

    before = xp.concat([part(None, 1), part(None, -1)], axis=axis)
    return before, grid, xp.concat([part(1, None), part(-1, None)], axis=axis)


def _blur(xp: Namespace, grid: Array) -> Array:
    for axis in (1, 2):
        before, own, after = _neighbours(xp, grid, axis)
        grid = (before + after + own) * (1 / 3)
    return grid
