"""The cleaner's second scale, for the grain of large pictures, which is too wide for its network.

The picture is also cleaned at a quarter of its size, where each block of 4×4 pixels is one pixel.
The result at full size is then shifted smoothly, so that its blocks' means become those values.
Blocks at or beside fine detail are not shifted: at a quarter of the size a star or a wire looks
like grain, and removing it there would leave a dark halo.

Planes are (N, rows, columns) float32, in shares of white. Beyond an edge, the last value repeats.
"""

from functools import reduce

from histretinex.arrays import Array, Namespace, Ramp, clamp, mix
from histretinex.method import unet
from histretinex.method.formulas import per_pixel
from histretinex.method.noise import split_colour
from histretinex.method.ops import Ops
from histretinex.method.priors import repeat_edges

BLOCK = 4
"""The side of a block, in pixels."""
WEIGHT_BY_AREA = Ramp(zero_at=2.1e6, one_at=5e6)
"""How far the second scale counts, by the pixels in a frame. 1080p is just below its start."""
HALVING_DETAIL = 0.07
"""The `detail` at which a block gets half of its shift: a deviation of 1.2 levels at level 4."""
SHARPENING = 1 / 6
"""Enlarging blurs the blocks' means by (1, 6, 1) / 8. The taps (-s, 1 + 2s, -s) about undo it."""
REACH = 2 * BLOCK
"""How far from a pixel's block the result at full size is read, in pixels."""


def weight(height: int, width: int) -> float:
    """Return how far the second scale counts in frames of this size, from 0 to 1."""
    zero_at, one_at = WEIGHT_BY_AREA
    return min(max((height * width - zero_at) / (one_at - zero_at), 0.0), 1.0)


def blocks_read(rows: range, height: int) -> range:
    """Return the rows of blocks on which these rows of pixels depend, of `height` in all."""
    first, stop = max(rows.start - REACH, 0), min(rows.stop + REACH, height)
    return range(first // BLOCK, -(-stop // BLOCK))


def block_means(ops: Ops, plane: Array) -> Array:
    """Average a plane over blocks. The order of the sums is fixed, for backends to follow."""
    for axis in (1, 2):
        if missing := -plane.shape[axis] % BLOCK:
            plane = repeat_edges(ops, plane, 0, plane.shape[axis] + missing, axis)
    columns = sum_of_four(*(plane[:, k::BLOCK, :] for k in range(BLOCK)))
    return sum_of_four(*(columns[:, :, k::BLOCK] for k in range(BLOCK))) * (1 / BLOCK**2)


def describe_blocks(ops: Ops, colours: list[Array], scale: Array) -> list[Array]:
    """Return the blocks' mean of each colour, and then their `detail`. `scale` is `Cleaning`'s."""
    means, luma = [block_means(ops, colour) for colour in colours], split_colour(colours)[0]
    return [*means, detail(ops.xp, split_colour(means)[0], block_means(ops, luma * luma), scale)]


def shifts(ops: Ops, targets: list[Array], described: list[Array], share: float) -> list[Array]:
    """Compute each block's shift of each colour, given `describe_blocks` and the `weight`."""
    *means, details = described
    steps = [target - mean for target, mean in zip(targets, means, strict=True)]
    for axis in (2, 1):
        details = reduce(ops.xp.maximum, _neighbours(ops, details, axis), details)
        steps = [sharpened(step, *_neighbours(ops, step, axis)) for step in steps]
    return [block_shift(step, details, share) for step in steps]


def _neighbours(ops: Ops, blocks: Array, axis: int) -> tuple[Array, Array]:
    size = blocks.shape[axis]
    return repeat_edges(ops, blocks, -1, size - 1, axis), repeat_edges(
        ops, blocks, 1, size + 1, axis
    )


def enlarge(ops: Ops, blocks: Array, rows: range, width: int) -> Array:
    """Interpolate linearly between the blocks' centres, for some rows of pixels: across first."""
    xp = ops.xp
    for axis, pixels in (2, range(width)), (1, rows):
        places = xp.arange(pixels.start, pixels.stop, device=ops.device) - BLOCK // 2
        before, last = places // BLOCK, blocks.shape[axis] - 1
        ends = [xp.take(blocks, clamp(xp, before + k, 0, last), axis=axis) for k in (0, 1)]
        shares = (xp.astype(places % BLOCK, xp.float32) + 0.5) * (1 / BLOCK)
        blocks = mix(ends[0], ends[1], shares if axis == 2 else shares[:, None])
    return blocks


@per_pixel
def sum_of_four(first: Array, second: Array, third: Array, fourth: Array) -> Array:
    """Add in pairs."""
    return (first + second) + (third + fourth)


@per_pixel
def detail(xp: Namespace, mean: Array, mean_square: Array, scale: Array) -> Array:
    """Compute the variance of a block's luma in levels, over its level, as photon noise grows."""
    variance = (mean_square - mean * mean) * scale * scale
    return variance / (xp.maximum(mean, 0.0) * scale + unet.OFFSET)


@per_pixel
def sharpened(own: Array, before: Array, after: Array) -> Array:
    """Apply `SHARPENING` along one axis."""
    return own + ((own - before) + (own - after)) * SHARPENING


@per_pixel
def block_shift(step: Array, most_detail: Array, share: Array) -> Array:
    """Scale the step from a block's mean to its target down, by the most detail in 3×3 blocks."""
    ratio = most_detail * (1 / HALVING_DETAIL)
    square = ratio * ratio
    return step * share / (1.0 + square * square)
