"""A tone curve for each region of a picture, from that region's own histogram.

The histograms of all the regions form a bilateral grid (Chen, Paris and Durand, 2007), whose size
does not depend on the picture's. A brightness gets the mean gain of the pixels that are near it in
both place and brightness. So the gain follows the illumination, texture keeps its contrast, and
nothing crosses a strong edge. Brightnesses are shares of white.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Namespace, Ramp, clamp
from histretinex.method.formulas import per_pixel
from histretinex.method.ops import TINY, TOP, Ops, count_rows, total

SIDE = 16
"""Regions down and across."""
KNOTS = 16
"""Bins in a region's histogram, and points on its curve."""
SAMPLES = 128
"""The most cells down and across that are counted."""
STEPS = 64
"""A cell is shared between the two nearest knots in so many whole steps, so sums are exact."""
TOE = 1 / 256
"""Added to a brightness before its root is taken, so that the knots do not crowd at black."""
FIRST_ROOT = TOE**0.25
KNOTS_PER_ROOT = (KNOTS - 1) / ((1 + TOE) ** 0.25 - FIRST_ROOT)
"""Knots are evenly spaced in the fourth root of brightness + TOE, from FIRST_ROOT on."""
SPATIAL_TAPS, RANGE_TAPS = (1, 4, 6, 4, 1), (1, 8, 28, 56, 70, 56, 28, 8, 1)
"""The blur from region to region, and from knot to knot."""
PRIOR_WEIGHT = 0.03
"""The global curve's weight at each knot, against the share of the region's cells near it."""
MOST_CHANGE = 0.45
"""The largest difference of a region's gain from the global gain, as a share of the latter."""
LEAST_RISE = 0.25
"""The least slope of a region's curve, as a share of the global curve's."""
SEAM_RATIOS = Ramp(zero_at=3.0, one_at=1.8)
"""Weight of joining the left and right edges, by their difference over that of adjacent columns."""


class GlobalCurve(NamedTuple):
    """The whole picture's curve, as contiguous float32. It acts on brightness above the floor."""

    floor: Array
    """(N,): the black level."""
    scale: Array
    """(N,): takes the range that the knots are spread over to 1. The last knot is at white."""
    levels: Array
    """(N, KNOTS): how far each lies above the floor."""
    gains: Array
    """(N, KNOTS)"""


class RegionCurves(NamedTuple):
    """Each region's curve between its knots, as contiguous (N, SIDE, SIDE, KNOTS - 1) float32."""

    slope: Array
    offset: Array


def spacing() -> NDArray[np.float64]:
    """Compute the knots' brightnesses, from 0 to 1."""
    return np.asarray(
        (FIRST_ROOT + np.arange(KNOTS) / KNOTS_PER_ROOT) ** 4 - TOE, dtype=np.float64
    ).clip(0, 1)


@per_pixel
def above_floor(xp: Namespace, value: Array, floor: Array) -> Array:
    """Subtract the black level from a brightness."""
    return xp.maximum(value - floor, 0.0)


@per_pixel
def knot_position(xp: Namespace, above: Array, scale: Array) -> Array:
    """Convert a brightness above the floor to a fractional index among the knots."""
    root = xp.sqrt(xp.sqrt(above * scale + TOE))
    return clamp(xp, (root - FIRST_ROOT) * KNOTS_PER_ROOT, 0.0, KNOTS - 1.0)


def knot_at(xp: Namespace, knots: GlobalCurve, above: Array) -> Array:
    """`knot_position` of (N, H, W) brightnesses above the floor."""
    return knot_position(xp, above, knots.scale[:, None, None])


@per_pixel
def region_value(
    xp: Namespace, level: Array, gain: Array, weight: Array, weighted_gain: Array
) -> Array:
    """Compute a region's curve at a knot, where the global curve is `level` times `gain`.

    `weight` is the region's blurred histogram there, and `weighted_gain` that of histogram times
    gain. The gain moves toward their ratio, by at most `MOST_CHANGE`, and never reaches white.
    """
    change = (weighted_gain / gain - weight) / (weight + PRIOR_WEIGHT)
    value = level * gain
    extra = value * (change / (1.0 + xp.abs(change) / MOST_CHANGE))
    rise, room = xp.maximum(extra, 0.0), xp.maximum(1.0 - value, 0.0)
    return value + (xp.minimum(extra, 0.0) + rise * room / (room + rise + TINY))


def fit_region_curves(ops: Ops, centre: Array, span: Array, knots: GlobalCurve) -> RegionCurves:
    """Fit each region's curve to its histogram. `centre` is the `Survey`'s; `span` is (N, 1)."""
    xp = ops.xp
    shares = _histograms(ops, centre, span, knots)
    shares = _blur(xp, _blur(xp, shares, SPATIAL_TAPS, 1), SPATIAL_TAPS, 2)
    shares = shares / (sum(shares[..., k : k + 1] for k in range(KNOTS)) + TINY)  # in one order
    levels, gains = (x[:, None, None, :] for x in (knots.levels, knots.gains))
    weights = _blur(xp, shares, RANGE_TAPS, 3), _blur(xp, shares * gains, RANGE_TAPS, 3)
    values = region_value(xp, levels, gains, *weights)
    values = _enforce_slope(xp, values, LEAST_RISE * (levels * gains))
    slope = (values[..., 1:] - values[..., :-1]) / (levels[..., 1:] - levels[..., :-1])
    return RegionCurves(slope, values[..., :-1] - slope * levels[..., :-1])


def join_edges(ops: Ops, lines: RegionCurves, centre: Array) -> RegionCurves:
    """Give the first and last regions of each row one curve, if the picture wraps around.

    A 360° photo is known by its first and last columns being as alike as neighbours are.
    """
    xp = ops.xp
    ends = centre[:, :, 0], centre[:, :, 1], centre[:, :, -2], centre[:, :, -1]
    share = ops.per_frame(_seam_weight, *(xp.astype(end, ops.real) for end in ends))

    def joined(table: Array) -> Array:
        first, last = table[:, :, :1, :], table[:, :, -1:, :]
        change = share[:, :, None, None] * (last - first)
        return xp.concat([first + change, table[:, :, 1:-1, :], last - change], axis=2)

    return RegionCurves(joined(lines.slope), joined(lines.offset))


def _seam_weight(ops: Ops, first: Array, second: Array, before_last: Array, last: Array) -> Array:
    """Compute how far each edge's curve moves toward the other's: (N, 1) float32, up to 1/2."""
    xp = ops.xp
    beside = total(xp, xp.abs(first - second) + xp.abs(last - before_last)) / 2
    ratio = total(xp, xp.abs(first - last)) / (beside + TINY)
    return xp.astype(0.5 * SEAM_RATIOS(xp, ratio), xp.float32)


def interpolate_curves(
    ops: Ops, lines: RegionCurves, knot: Array, top: int, height: int
) -> RegionCurves:
    """Interpolate the four nearest regions' slopes and offsets at (N, H, W) knot positions.

    The rows start at row `top` of frames that are `height` high.
    """
    xp, (count, rows, width) = ops.xp, knot.shape
    upper, down = (x[:, None] for x in interpolation_weights(ops, top, top + rows, height))
    left, across = interpolation_weights(ops, 0, width, width)
    frame = xp.arange(count, dtype=xp.int64, device=ops.device)[:, None, None]
    segment = xp.astype(xp.minimum(knot, KNOTS - 2.0), xp.int64)
    corner = xp.reshape(((frame * SIDE + upper) * SIDE + left) * (KNOTS - 1) + segment, (-1,))

    def blend(table: Array) -> Array:
        flat = xp.reshape(table, (-1,))
        a, b, c, d = (
            xp.reshape(xp.take(flat[region * (KNOTS - 1) :], corner), knot.shape)
            for region in (0, 1, SIDE, SIDE + 1)
        )
        a, b = a + down * (c - a), b + down * (d - b)
        return a + across * (b - a)

    return RegionCurves(blend(lines.slope), blend(lines.offset))


def interpolation_weights(ops: Ops, start: int, stop: int, size: int) -> tuple[Array, Array]:
    """For each pixel, find the region whose centre precedes it, and the next region's weight."""
    xp = ops.xp
    middle = xp.astype(xp.arange(start, stop, device=ops.device), xp.float32) + 0.5
    place = clamp(xp, middle * (SIDE / size) - 0.5, 0.0, SIDE - 1.0)
    first = xp.floor(xp.minimum(place, SIDE - 2.0))
    return xp.astype(first, xp.int64), place - first


def sampled(centre: Array) -> Array:
    """Take the cells that are counted: at most `SAMPLES` down and across."""
    down, across = (-(-size // SAMPLES) for size in centre.shape[1:])
    return centre[:, down // 2 :: down, across // 2 :: across]


def _histograms(ops: Ops, centre: Array, span: Array, knots: GlobalCurve) -> Array:
    """Count the measured cells, in STEPS each, as (N, SIDE, SIDE, KNOTS) float32."""
    xp = ops.xp
    cells = sampled(centre)
    row, column = (
        (2 * xp.arange(size, dtype=xp.int64, device=ops.device) + 1) * SIDE // (2 * size)
        for size in cells.shape[1:]
    )
    value = cells * xp.astype(span / TOP, xp.float32)[:, :, None]
    knot = knot_at(xp, knots, above_floor(xp, value, knots.floor[:, None, None]))
    lower = xp.floor(xp.minimum(knot, KNOTS - 2.0))
    onward = xp.round((knot - lower) * STEPS)
    first = (row[:, None] * SIDE + column) * KNOTS + xp.astype(lower, xp.int64)
    weights = [xp.where(cells > 0, steps, 0.0) for steps in (STEPS - onward, onward)]
    index, weight = xp.concat([first, first + 1], axis=1), xp.concat(weights, axis=1)
    counts = count_rows(ops, index, weight, SIDE * SIDE * KNOTS)
    return xp.reshape(xp.astype(counts, xp.float32), (-1, SIDE, SIDE, KNOTS))


def _blur(xp: Namespace, grid: Array, taps: tuple[int, ...], axis: int) -> Array:
    """Blur along an axis, with nothing beyond its ends. The middle tap is 1."""
    before, radius, size = (slice(None),) * axis, len(taps) // 2, grid.shape[axis]
    margin = xp.zeros_like(grid[(*before, slice(radius), ...)])
    padded = xp.concat([margin, grid, margin], axis=axis)
    return sum(
        padded[(*before, slice(k, k + size), ...)] * (tap / taps[radius])
        for k, tap in enumerate(taps)
    )


def _enforce_slope(xp: Namespace, values: Array, least: Array) -> Array:
    """Lower values until they rise at least as `least` does, so that no edge is reversed."""
    spare = values - least
    for step in (2**k for k in range((KNOTS - 1).bit_length())):
        lowest = xp.minimum(spare[..., :-step], spare[..., step:])
        spare = xp.concat([lowest, spare[..., -step:]], axis=3)
    return spare + least


# Released names, which programs and pickles may use.
Knots, Lines, map_light = GlobalCurve, RegionCurves, fit_region_curves
between, read_lines, DOUBT = interpolation_weights, interpolate_curves, PRIOR_WEIGHT
FIRST, STRETCH, ACROSS, ALONG = FIRST_ROOT, KNOTS_PER_ROOT, SPATIAL_TAPS, RANGE_TAPS
