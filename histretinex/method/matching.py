"""Step 5, histogram matching: the monotone curve that takes one histogram to another."""

from histretinex.arrays import Array, clamp, mix
from histretinex.method.model import neighbours
from histretinex.method.ops import TINY, TOP, Ops, locations

MAX_SLOPE_RATIO = 1.3
"""The most that `limit_slope` lets a slope differ from the model's, as a factor."""
HALF_WEIGHT_SHARE = 3e-4
"""The share of the pixels at which `limit_slope` weighs a level's matched slope as the model's."""


def match(ops: Ops, measured: Array, target: Array) -> Array:
    """Map each bin's location to a location in [0, 1] among the target's bins.

    A level goes where the target's cumulative sum reaches the level's middle. The place inside
    that bin is kept: rounded, it is the paper's level; unrounded, deep pictures do not band.
    """
    xp = ops.xp
    middle = xp.cumulative_sum(measured, axis=1) - measured / 2
    reached = xp.cumulative_sum(target, axis=1)
    # The margin settles exact ties the same way whatever order the sums were taken in.
    middle = middle * (reached[:, -1:] * (1 - 1e-12))
    level = ops.search(reached, middle)
    excess = xp.take_along_axis(reached, level, axis=1) - middle
    inside = excess / xp.maximum(xp.take_along_axis(target, level, axis=1), TINY)
    place = xp.astype(level, ops.real) + 0.5 - clamp(xp, inside, 0.0, 1.0)
    return _interpolate_gaps(ops, clamp(xp, place / TOP, 0.0, 1.0), measured > 0)


def limit_slope(ops: Ops, matched: Array, model: Array, measured: Array) -> Array:
    """Clamp a matched curve's slope near that of a smooth `model` curve, and end where it ends.

    Matching gives contrast to the levels that hold many pixels. Left free, it also leaves flat
    stretches and steps, and where pixels are few it jumps about from frame to frame.
    """
    xp = ops.xp
    wanted, smooth = (curve[:, 1:] - curve[:, :-1] for curve in (matched, model))
    pixels = xp.minimum(measured[:, 1:], measured[:, :-1])
    held = clamp(xp, wanted, smooth / MAX_SLOPE_RATIO, smooth * MAX_SLOPE_RATIO)
    steps = mix(smooth, held, pixels / (pixels + HALF_WEIGHT_SHARE))
    curve = xp.cumulative_sum(steps, axis=1, include_initial=True)
    return curve * (model[:, -1:] / curve[:, -1:])


def _interpolate_gaps(ops: Ops, curve: Array, occupied: Array) -> Array:
    """Map black to black, and interpolate linearly over the levels that the picture lacks."""
    xp, at = ops.xp, ops.constant(locations)
    occupied = occupied & (at > 0)
    curve = xp.where(occupied, curve, at)  # of the empty levels, only 0 and 255 are read
    below, above = neighbours(ops, occupied)
    low, high = (xp.take_along_axis(curve, end, axis=1) for end in (below, above))
    start, width = (xp.astype(levels, ops.real) / TOP for levels in (below, above - below))
    return low + (high - low) * ((at - start) / xp.maximum(width, TINY))


# Released names, which programs and pickles may use.
temper, LEEWAY, FEW = limit_slope, MAX_SLOPE_RATIO, HALF_WEIGHT_SHARE
