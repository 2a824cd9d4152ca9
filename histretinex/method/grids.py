"""Padding, blurring, summing and enlarging along the last two axes of float32 arrays.

Edges repeat. Every sum has a stated order, so that a kernel can reach the very same bits.
"""

from functools import reduce

from histretinex.arrays import Array, Namespace
from histretinex.method.ops import Ops


def pad(xp: Namespace, grid: Array, reach: int) -> Array:
    """Add `reach` rows and columns at each side."""
    grid = xp.concat([*[grid[..., :1]] * reach, grid, *[grid[..., -1:]] * reach], axis=-1)
    return xp.concat([*[grid[..., :1, :]] * reach, grid, *[grid[..., -1:, :]] * reach], axis=-2)


def box(xp: Namespace, grid: Array, side: int) -> Array:
    """Average each place's neighbourhood of an odd `side`: down, and then across."""
    *_, height, width = grid.shape
    grid = pad(xp, grid, side // 2)
    grid = reduce(xp.add, (grid[..., y : y + height, :] for y in range(side)))
    return reduce(xp.add, (grid[..., x : x + width] for x in range(side))) * (1 / side**2)


def dilate(xp: Namespace, grid: Array) -> Array:
    """Take the maximum of each 3×3 neighbourhood."""
    *_, height, width = grid.shape
    grid = pad(xp, grid, 1)
    grid = reduce(xp.maximum, (grid[..., y : y + height, :] for y in range(3)))
    return reduce(xp.maximum, (grid[..., x : x + width] for x in range(3)))


def block_sums(xp: Namespace, grid: Array, side: int) -> Array:
    """Sum blocks of `side` × `side`, which fill the grid: down, and then across."""
    grid = reduce(xp.add, (grid[..., y::side, :] for y in range(side)))
    return reduce(xp.add, (grid[..., x::side] for x in range(side)))


def enlarge(ops: Ops, grid: Array, factor: int) -> Array:
    """Interpolate bilinearly to a grid that is an even `factor` finer: across, and then down."""
    xp, (*rest, height, width), margin = ops.xp, grid.shape, factor // 2
    shares = (xp.arange(factor, dtype=xp.float32, device=ops.device) + 0.5) * (1 / factor)
    grid = pad(xp, grid, 1)
    left = grid[..., :-1, None]
    grid = xp.reshape(left + shares * (grid[..., 1:, None] - left), (*rest, height + 2, -1))
    upper, lower = grid[..., :-1, None, margin:-margin], grid[..., 1:, None, margin:-margin]
    grid = xp.reshape(upper + shares[:, None] * (lower - upper), (*rest, -1, width * factor))
    return grid[..., margin:-margin, :]
