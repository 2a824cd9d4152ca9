"""Step 2 (Eq. 6-8): the picture's histogram from those of reflectance and illumination.

The pair (i, j), reflectance c_i under illumination c_j, belongs to `index(i, j)`: the occupied
level nearest to c_i c_j. That takes two look-ups. `half_levels` gives the half of a level that
holds the product, and `nearest_levels` that half's occupied level. This is exact, since the
midpoints between levels are multiples of half a level.
"""

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.method.ops import BINS, TOP, Ops, count_rows

HALVES = 2 * BINS


def half_levels() -> NDArray[np.int64]:
    """The location matrix (Eq. 7) in half-levels, rounded down and flattened."""
    levels = np.arange(BINS, dtype=np.int64)
    return (2 * np.outer(levels, levels) // TOP).ravel()


def neighbours(ops: Ops, occupied: Array) -> tuple[Array, Array]:
    """Find, for each level, the last occupied level up to it and the first one beyond it.

    Where there is none, they are level 0 and level 255.
    """
    rank = ops.xp.cumulative_sum(ops.xp.astype(occupied, ops.real), axis=1)
    return ops.search(rank, rank), ops.search(rank, rank + 1)


def nearest_levels(ops: Ops, measured: Array) -> Array:
    """Find the occupied level nearest to each half-level, as (N, 512) int64. Ties go up."""
    xp, occupied = ops.xp, measured > 0
    below, above = neighbours(ops, occupied)
    below = xp.where(xp.take_along_axis(occupied, below, axis=1), below, above)
    above = xp.where(xp.take_along_axis(occupied, above, axis=1), above, below)
    midpoint, halves = below + above, ops.constant(_halves)
    choices = [xp.where(halves[half, :] < midpoint, below, above) for half in (0, 1)]
    return xp.reshape(xp.stack(choices, axis=2), (-1, HALVES))


def sum_pairs(ops: Ops, nearest: Array, first: Array, second: Array) -> Array:
    """Sum first_i second_j into the level index(i, j) (Eq. 6 and 8)."""
    counts = first[:, :, None] * second[:, None, :]
    halves = count_rows(ops, ops.constant(half_levels)[None, :], counts, HALVES)
    return count_rows(ops, nearest, halves, BINS)


def weigh_pairs(ops: Ops, nearest: Array, ratio: Array, other: Array) -> Array:
    """For each i, sum ratio_index(i, j) other_j over j: the sum in Eq. 12 and 13."""
    xp = ops.xp
    halves = xp.take_along_axis(ratio, nearest, axis=1)
    matrix = xp.reshape(xp.take(halves, ops.constant(half_levels), axis=1), (-1, BINS, BINS))
    return xp.vecdot(matrix, other[:, None, :])


def _halves() -> NDArray[np.int64]:
    """Each level's lower and upper half-level, as two rows."""
    return np.arange(HALVES, dtype=np.int64).reshape(BINS, 2).T.copy()
