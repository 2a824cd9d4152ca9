"""Denoise a sequence over time, by a recursive mean of its cleaned frames before the gain.

The mean is aligned with each new frame by `flow`. It is then forgotten wherever one of three tests
finds a change that is not noise:

1. a cell's mean differs by more than the still cells' do;
2. a tile differs as it did in the frame before, which motion does and noise does not;
3. a pixel differs by more than those around it, which keeps what is small or thin.

The noise is measured between the frames, since a codec hides it within each. Pictures are planes
as in `flow`, in shares of white. Constants are in 8-bit levels. All of it is float32.
"""

from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Namespace, Ramp, clamp, mix
from histretinex.frames import Frames
from histretinex.method import denoise, flow, grids
from histretinex.method.curve import look_up
from histretinex.method.flow import CELL, TILE
from histretinex.method.local import RenderSettings, Window
from histretinex.method.noise import join_colour
from histretinex.method.ops import TOP, Ops
from histretinex.method.priors import brightness
from histretinex.method.regions import GlobalCurve

CELLS = TILE // CELL
"""Cells along a tile's side."""
MOST_FRAMES = 8.0
"""The mean is a plain one up to so many frames, and exponential from then on."""

CELL_NOISE = (0.25, 0.7)
"""The least and the most that is taken for the standard deviation of a cell's mean difference."""
CELL_MOVES = Ramp(zero_at=4.0, one_at=9.0)
"""Whether a cell has changed, by its squared mean difference over that of the noise."""
FRAME_STAYS = Ramp(zero_at=0.7, one_at=0.35)
"""The share of the past that the other cells keep, by the share that has changed, as at a cut."""

LEAST_VARIANCE = 0.1
"""Added to the variance of a tile's differences, so that the faintest count as uncorrelated."""
CORRELATION_RATE = 0.4
"""The newest frame's weight in the running correlation of successive differences."""
TILE_STAYS = Ramp(zero_at=0.25, one_at=0.08)
"""The share of its past that a tile keeps, by that correlation."""

LEAST_NOISE = (0.001, 0.0001, 0.001)
"""Added to the noise's energy in each band of `Change.energies`, in squared levels."""
MOST_NOISE = (1.5, 0.3, 1.5)
"""The most energy of a cell that counts as noise, so that dense rain is not taken for it."""
IMPORTANCE = (0.9, 1.25, 0.75)
"""A factor for each band's energy. Stars show in the second, and blotches in the third."""
NOISE_WINDOW = 5
"""The side of the square of tiles over which a pixel's noise is measured."""
PIXEL_STAYS = Ramp(zero_at=12.0, one_at=3.0)
"""The share of its past that a pixel keeps, by its bands' largest energy over the noise."""


class Change(NamedTuple):
    """How a frame differs from the aligned mean. All but the first are sums over each cell."""

    luma: Array
    """(H, W): the difference of the lumas, blurred by taps of 1, 2, 1."""
    squared_sums: Array
    """(h, w): each colour's difference is summed and squared, and these are added."""
    energies: Array
    """(3, h, w): the squares of `luma`, of what its blur took away, and of the chroma."""
    moments: Array
    """(2, h, w): `luma`, and its product with that of the frame before."""


class History(NamedTuple):
    """The state after a frame."""

    mean: Array
    """(colours, H, W): the running mean."""
    counts: Array
    """For each cell, how many frames its mean stands for."""
    age: Array
    """(1,): how many frames in a row have been averaged."""
    luma_change: Array
    """The last `Change.luma`."""
    tiles: tuple[Array, Array, Array]
    """For each tile: the mean and the variance of `luma_change`, and the running correlation."""


class AveragingPrimitives(flow.FlowPrimitives, Protocol):
    """The primitives of a `Backend` that `align` and `update` call."""

    def warp(self, planes: Array, motion: Array) -> Array: ...
    def measure_change(self, frame: Array, past: Array, last: Array) -> Change: ...
    def blend_past(
        self, frame: Array, past: Array, luma: Array, weights: Array, sensitivity: Array
    ) -> None: ...


def start(ops: Ops, frame: Array, amount: Array) -> History:
    """Return the state after a sequence's first frame."""
    xp, (_, height, width) = ops.xp, frame.shape
    pixels, cells, tiles = (
        xp.zeros((height // side, width // side), dtype=xp.float32, device=ops.device)
        for side in (1, CELL, TILE)
    )
    active = xp.astype(amount > 0, xp.float32)
    return History(frame, cells + active, active, pixels, (tiles, tiles, tiles))


def align(
    ops: AveragingPrimitives, frame: Array, history: History, size: tuple[int, int], scale: Array
) -> History:
    """Return the history with its mean and counts moved to where the frame shows them.

    `size` is the frame's height and width without its padding. `scale` is (1,), and takes a sample
    to 8-bit levels.
    """
    motion = flow.estimate(ops, frame, history.mean, scale)
    mean = ops.warp(history.mean, grids.enlarge(ops, motion, CELLS))
    return history._replace(mean=mean, counts=_moved_counts(ops, history.counts, motion, size))


def update(
    ops: AveragingPrimitives, frame: Array, history: History, scale: Array, amount: Array
) -> History:
    """Turn `frame` into the new mean, in place, and return the state after it.

    `amount` is (1,), and scales the past's weight.
    """
    xp, past, counts = ops.xp, history.mean, history.counts
    change = ops.measure_change(frame, past, history.luma_change)

    tiles = _correlate(xp, change, history, scale)
    kept = _unchanged_cells(xp, change.squared_sums, scale, frame.shape[0])
    kept = kept * grids.enlarge(ops, grids.box(xp, TILE_STAYS(xp, tiles[2]), 3), CELLS)
    counts = xp.minimum(counts * (kept * kept) + 1, MOST_FRAMES)

    sensitivity = _sensitivity(ops, change.energies, kept, scale)
    ops.blend_past(frame, past, change.luma, amount - amount / counts, sensitivity)
    active = xp.astype(amount > 0, xp.float32)  # an amount of 0 ends the run, with no value read
    return History(frame, counts * active, (history.age + 1) * active, change.luma, tiles)


def _moved_counts(
    ops: AveragingPrimitives, counts: Array, motion: Array, size: tuple[int, int]
) -> Array:
    """Warp the counts by the tiles' flow. They fall to 0 half a cell beyond the frame's edge."""
    xp, (down, across) = ops.xp, (-(-side // CELL) for side in size)
    shape = 1, counts.shape[0] + 2 * CELLS, counts.shape[1] + 2 * CELLS
    framed = xp.full(shape, -MOST_FRAMES, dtype=xp.float32, device=ops.device)
    framed[0, CELLS : CELLS + down, CELLS : CELLS + across] = counts[:down, :across]
    moved = ops.warp(framed, grids.pad(xp, motion * (1 / CELL), 1))  # a tile is 4×4 counts
    return xp.maximum(moved[0, CELLS:-CELLS, CELLS:-CELLS], 0.0)


def _unchanged_cells(xp: Namespace, squared_sums: Array, scale: Array, colours: int) -> Array:
    """The first test: the share of its past that each cell keeps.

    The noise is a harmonic mean, which the stillest cells decide. Those that do not change at all,
    as bars and clipped black do not, are left out.
    """
    squares = grids.box(xp, squared_sums, 3) * (scale * scale * (1 / (colours * CELL**4)))
    least, most = (bound * bound for bound in CELL_NOISE)
    sample = squares[::3, ::3]  # whose boxes do not overlap
    weight = xp.minimum(sample * (10 / least), 1.0)
    noise = clamp(xp, xp.sum(weight) / (xp.sum(weight / (sample + least)) + 1e-6), least, most)
    moves = CELL_MOVES(xp, squares / noise)
    return (1 - grids.box(xp, grids.dilate(xp, moves), 3)) * FRAME_STAYS(xp, xp.mean(moves))


def _correlate(
    xp: Namespace, change: Change, history: History, scale: Array
) -> tuple[Array, Array, Array]:
    """For the second test: the new `History.tiles`."""
    last_mean, last_variance, correlation = history.tiles
    sums = xp.concat([change.moments, change.energies[:1, ...]])
    means = grids.block_sums(xp, sums, CELLS) * (1 / TILE**2)
    mean = means[0, ...]
    covariance, variance = means[1, ...] - mean * last_mean, means[2, ...] - mean * mean
    pooled = grids.box(xp, xp.stack([covariance, xp.abs(variance + last_variance)]), 3)
    newest = pooled[0, ...] / (0.5 * pooled[1, ...] + LEAST_VARIANCE / (scale * scale))
    has_two_changes = xp.astype(history.age > 1, xp.float32)
    return mean, variance, mix(correlation, newest, CORRELATION_RATE) * has_two_changes


def _sensitivity(ops: Ops, energies: Array, kept: Array, scale: Array) -> Array:
    """For the third test: each band's importance over the noise's energy, in each tile.

    The noise is the mean energy of the cells around that keep their past. A median would be too
    low for a codec's noise, which comes in blotches.
    """
    xp, unit = ops.xp, scale * scale
    least, most, importance = xp.unstack(ops.constant(_bands))
    weights = xp.expand_dims(kept + 0.02, axis=0)
    energies = xp.minimum(energies * (unit * (1 / CELL**2)), most)
    means = grids.block_sums(xp, energies * weights, CELLS) / grids.block_sums(xp, weights, CELLS)
    return unit * importance / (grids.box(xp, means, NOISE_WINDOW) + least)


def _bands() -> NDArray[np.float32]:
    return np.asarray([LEAST_NOISE, MOST_NOISE, IMPORTANCE], np.float32)[..., None, None]


def filter_colours(
    ops: Ops, frames: Frames, window: Window, knots: GlobalCurve, finish: RenderSettings, out: Array
) -> None:
    """As `cleaner.clean`, with the edge-avoiding filter of `local.apply_local`."""
    xp, white = ops.xp, frames.max_value
    value = xp.astype(brightness(xp, frames), xp.float32, copy=False)
    level = xp.minimum(value * (knots.scale * (TOP / white))[:, None, None], TOP)
    units = finish.luma_noise * white, finish.chroma_noise * white
    planes = denoise.smooth(ops, frames, window.rows, look_up(ops, finish.caution, level), *units)
    for channel, colour in enumerate(join_colour([plane * (1 / white) for plane in planes])):
        out[..., channel] = colour


def measure_change(ops: Ops, frame: Array, past: Array, last: Array) -> Change:
    """Compare a frame with the aligned mean. `last` is the `Change.luma` of the frame before."""
    xp, difference = ops.xp, frame - past
    own = flow.luma(xp, difference)
    padded = grids.pad(xp, own, 1)
    rows = (padded[:-2, :] + padded[2:, :]) + 2 * padded[1:-1, :]
    luma = ((rows[:, :-2] + rows[:, 2:]) + 2 * rows[:, 1:-1]) * (1 / 16)

    def cell_sums(*planes: Array) -> Array:
        return xp.stack([grids.block_sums(xp, plane, CELL) for plane in planes])

    sums = grids.block_sums(xp, difference, CELL)
    squared_sums = reduce(xp.add, xp.unstack(sums * sums))
    energies = cell_sums(*_energies(xp, difference, own, luma))
    return Change(luma, squared_sums, energies, cell_sums(luma, luma * last))


def blend_past(
    ops: Ops, frame: Array, past: Array, luma: Array, weights: Array, sensitivity: Array
) -> None:
    """Move the frame toward the aligned mean, in place, as far as the third test lets each pixel.

    `luma` is `Change.luma`. The cells' `weights` are interpolated. `sensitivity` holds a factor
    for each band of `Change.energies` and each tile.
    """
    xp, difference, (height, width) = ops.xp, frame - past, luma.shape
    energies = _energies(xp, difference, flow.luma(xp, difference), luma)
    factors = xp.unstack(xp.repeat(sensitivity, TILE, axis=2)[:, :, None, :])
    each = zip(energies, factors, strict=True)
    ratio = reduce(xp.maximum, (xp.reshape(x, (-1, TILE, width)) * factor for x, factor in each))
    stays = PIXEL_STAYS(xp, xp.reshape(ratio, (height, width)))
    frame[...] = frame - (grids.enlarge(ops, weights, CELL) * stays) * difference


def _energies(xp: Namespace, difference: Array, own: Array, blurred: Array) -> list[Array]:
    """Each pixel's three bands of `Change.energies`, from its luma before and after the blur."""
    fine, chroma = own - blurred, difference - own
    return [blurred * blurred, fine * fine, flow.luma(xp, chroma * chroma)]
