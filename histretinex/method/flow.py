"""Estimate the optical flow between two frames, and warp one of them by it.

The flow is smooth, with one vector for each tile. It is found from coarse to fine by the method of
Lucas and Kanade (1981), with one step at each level of a pyramid.

Pictures are (colours, H, W) float32 planes, whose sides are multiples of `TILE`. A flow is
(2, h, w), down and then across: what the frame shows at x, the past shows at x + flow.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Protocol

from histretinex.arrays import Array, Namespace, Ramp, clamp
from histretinex.method import grids
from histretinex.method.ops import Ops
from histretinex.method.priors import repeat_edges

BLOCK = 8
"""The side of the square that has one vector, in the pixels of a level of the pyramid."""
TILE = 2 * BLOCK
"""The same in the frame's pixels, since the finest level is of half the frame's size."""
CELL = 4
"""The side of the square of pixels that `warp` moves as one."""
SMALLEST_LEVEL = 16
"""The pyramid ends before its shorter side falls below this, so it grows with the frame."""
DAMPING = 0.02
"""The share of the squared difference that is added to the squared gradients, to shorten steps."""
LEAST_GRADIENT = 1e-4
"""Added to the squared gradients too, in squared levels, so that flat blocks stay as they are."""
LEAST_ERROR = 0.05
"""Added to a tile's mean squared difference, in squared levels, before two are compared."""
WORTH_MOVING = Ramp(zero_at=0.005, one_at=0.03)
"""The share of the flow that is used, by (e0 - e1) / (e0 + e1) for the errors without and with it.

Without this, the still parts of a picture would follow the noise, and wobble.
"""
CUBIC = -0.7
"""The parameter of Keys's cubic (1981). At his -0.5, a mean that is warped often loses detail."""


class FlowPrimitives(Ops, Protocol):
    """The primitives of a `Backend` that `estimate` calls."""

    def halve_luma(self, planes: Array) -> Array: ...
    def match_blocks(self, frame: Array, past: Array, motion: Array) -> Array: ...


def estimate(ops: FlowPrimitives, frame: Array, past: Array, scale: Array) -> Array:
    """Compute each tile's flow, in pixels. `scale` takes a sample to 8-bit levels."""
    xp, unit = ops.xp, scale * scale * (1 / BLOCK**2)
    levels = [(ops.halve_luma(frame), ops.halve_luma(past))]
    while len(levels) < 2 or min(frame.shape[1:]) >> (len(levels) + 1) >= SMALLEST_LEVEL:
        levels.append((ops.halve_luma(levels[-1][0]), ops.halve_luma(levels[-1][1])))

    flow = None
    for pair in reversed(levels):
        _, down, across = (side // BLOCK for side in pair[0].shape)
        if flow is None:
            flow = xp.zeros((2, down, across), dtype=xp.float32, device=ops.device)
        else:
            flow = grids.enlarge(ops, flow + flow, 2)[:, :down, :across]
        sums = ops.match_blocks(*pair, flow)
        flow = grids.box(xp, flow + _step(xp, grids.box(xp, sums, 3) * unit), 3)

    # The error before the last step stands for that after it, which would take another pass.
    still, moved = ops.match_blocks(*levels[0], xp.zeros_like(flow))[5, ...], sums[5, ...]
    gain = (still - moved) / (still + moved + 2 * LEAST_ERROR / unit)
    return flow * (2 * WORTH_MOVING(xp, grids.box(xp, gain, 3)))


def _step(xp: Namespace, sums: Array) -> Array:
    """Solve each block's 2×2 system from `match_blocks`, for a step of at most one pixel."""
    # The factor keeps the determinant above its rounding error along a straight edge.
    diagonal = sums[:2, ...] * 1.001 + (DAMPING * sums[5, ...] + LEAST_GRADIENT)
    mixed, right = sums[2, ...], sums[3:5, ...]
    determinant = diagonal[0, ...] * diagonal[1, ...] - mixed * mixed
    step = xp.flip(diagonal, axis=0) * right - mixed * xp.flip(right, axis=0)
    return clamp(xp, step / determinant, -1.0, 1.0)


def luma(xp: Namespace, planes: Array) -> Array:
    """Compute the (H, W) mean of the colours."""
    colours = planes.shape[0]
    return reduce(xp.add, (planes[c, ...] for c in range(colours))) * (1 / colours)


def halved_side(side: int) -> int:
    """The side of the next level of the pyramid: a half, rounded up to whole blocks."""
    return -(-side // TILE) * BLOCK


def halve_luma(ops: Ops, planes: Array) -> Array:
    """Compute the (1, h, w) next level: the luma under taps of 1, 3, 3, 1, down and then across."""
    xp, plane = ops.xp, luma(ops.xp, planes)
    down, across = (2 * halved_side(side) for side in plane.shape)
    rows = repeat_edges(ops, plane, -1, down + 1, axis=0)
    plane = (rows[:-3:2, :] + rows[3::2, :]) + 3 * (rows[1:-2:2, :] + rows[2:-1:2, :])
    wide = repeat_edges(ops, plane, -1, across + 1, axis=1)
    plane = (wide[:, :-3:2] + wide[:, 3::2]) + 3 * (wide[:, 1:-2:2] + wide[:, 2:-1:2])
    return xp.expand_dims(plane * (1 / 64), axis=0)


def match_blocks(ops: Ops, frame: Array, past: Array, flow: Array) -> Array:
    """Sum gy², gx², gy·gx, gy·d, gx·d and d² over each block of a level, as (6, h, w).

    g is the frame's gradient by central differences. d is the frame less the past, which is
    sampled bilinearly at the block's flow.
    """
    xp, padded = ops.xp, grids.pad(ops.xp, frame[0, ...], 1)
    d = (frame - _move_squares(ops, past, flow, BLOCK, 0, _linear_taps))[0, ...]
    gy = (padded[2:, 1:-1] - padded[:-2, 1:-1]) * 0.5
    gx = (padded[1:-1, 2:] - padded[1:-1, :-2]) * 0.5
    factors = (gy, gy), (gx, gx), (gy, gx), (gy, d), (gx, d), (d, d)
    return xp.stack([grids.block_sums(xp, a * b, BLOCK) for a, b in factors])


def warp(ops: Ops, planes: Array, flow: Array, band_pixels: int) -> Array:
    """Sample the planes by a cubic at each cell's flow, about `band_pixels` at a time."""
    xp, (_, height, width) = ops.xp, planes.shape
    out = xp.empty(planes.shape, dtype=xp.float32, device=ops.device)
    rows = max(band_pixels // (width * CELL), 1) * CELL
    for top in range(0, height, rows):
        stop = min(top + rows, height)
        own = flow[:, top // CELL : stop // CELL, :]
        out[:, top:stop, :] = _move_squares(ops, planes, own, CELL, top, cubic_taps)
    return out


def _linear_taps(fraction: Array) -> Sequence[Array]:
    return 1 - fraction, fraction


def cubic_taps(fraction: Array) -> Sequence[Array]:
    """The weights of four samples, for a place so far from the second toward the third."""
    t, u = fraction, 1 - fraction
    second, third = u * (1 + t - (CUBIC + 2) * (t * t)), t * (1 + u - (CUBIC + 2) * (u * u))
    return CUBIC * t * (u * u), second, third, CUBIC * u * (t * t)


def _move_squares(
    ops: Ops,
    planes: Array,
    flow: Array,
    side: int,
    top: int,
    taps_at: Callable[[Array], Sequence[Array]],
) -> Array:
    """Fill each square of the rows from `top` on, from its place plus its flow. Edges repeat.

    Each square's surroundings are gathered once, and then filtered down and across.
    """
    xp, (colours, height, width), (_, down, across) = ops.xp, planes.shape, flow.shape
    whole = xp.floor(flow)
    taps, whole = taps_at(flow - whole), xp.astype(whole, xp.int64)

    def places(start: int, count: int, step: int) -> Array:
        return xp.arange(start, start + count * step, step, dtype=xp.int64, device=ops.device)

    offsets = places(1 - len(taps) // 2, side + len(taps) - 1, 1)[:, None, None]
    rows = clamp(xp, offsets + (whole[0, ...] + places(top, down, side)[:, None]), 0, height - 1)
    columns = clamp(xp, offsets + (whole[1, ...] + places(0, across, side)), 0, width - 1)
    index = (rows * width)[:, None, ...] + columns
    found = xp.take(xp.reshape(planes, (colours, -1)), xp.reshape(index, (-1,)), axis=1)
    found = xp.reshape(found, (colours, *index.shape))  # colour, y and x in a square, the square
    found = reduce(xp.add, (x[0, ...] * found[:, k : k + side, ...] for k, x in enumerate(taps)))
    found = reduce(xp.add, (x[1, ...] * found[:, :, k : k + side, ...] for k, x in enumerate(taps)))
    found = xp.permute_dims(found, (0, 3, 1, 4, 2))
    return xp.reshape(found, (colours, down * side, across * side))
