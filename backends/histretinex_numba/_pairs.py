"""The solver's passes over all 256 × 256 pairs.

Every frame has the same location matrix, so frames ride in the lanes of a vector, and nothing is
gathered or scattered lane by lane. The matrix is symmetric, so each pass visits half of it. A frame
goes through the same arithmetic in a lane as alone.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.method.model import HALVES, half_levels
from histretinex.method.ops import BINS, TOP
from histretinex_numba._compiler import Kernel, build, helper, reads, writes
from histretinex_numba._pointers import at, local, shift
from histretinex_numba._vectors import load, multiply_add, store

LANES = 4
_ROWS, _INDEX = reads(np.float64, 2), reads(np.int64, 2)
_STEP = 2 * -(-(2**25) // TOP)
"""i j _STEP >> 25 is the half-level 2 i j // 255, exactly, for all i and j."""


@cache
def sorted_pairs() -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The pairs with i < j in order of half-level, and where each half-level's pairs end."""
    pairs = np.stack(np.triu_indices(BINS, 1), axis=1)
    halves = half_levels().reshape(BINS, BINS)[tuple(pairs.T)].astype(np.int16)
    order = np.argsort(halves, kind="stable")
    return pairs[order].astype(np.uint8), np.cumsum(np.bincount(halves, minlength=HALVES))


@cache
def sum_kernel(lanes: int) -> Kernel:
    """See `method.model.sum_pairs`. The last vector is filled up with the last frame."""
    both = 2 * lanes
    table_size, sums_size = BINS * both, HALVES * both

    def sum_pairs(
        nearest: Array, first: Array, second: Array, pairs: Array, ends: Array, out: Array
    ) -> None:
        # (first, second)_i times (second, first)_j covers the pairs (i, j) and (j, i) at once.
        left, right = local(np.float64, table_size), local(np.float64, table_size)
        sums, pair, count = local(np.float64, sums_size), at(pairs, (0,)), len(out)
        for start in range(0, count, lanes):
            for lane in range(lanes):
                frame = min(start + lane, count - 1)
                for i in range(BINS):
                    left[i * both + lane] = right[i * both + lanes + lane] = first[frame, i]
                    right[i * both + lane] = left[i * both + lanes + lane] = second[frame, i]
            done, zero = 0, load(left, 0, both) * 0.0
            for half in range(HALVES):
                a = b = c = d = zero
                while done + 4 <= ends[half]:
                    p = shift(pair, 2 * done)
                    a = multiply_add(
                        load(left, p[0] * both, both), load(right, p[1] * both, both), a
                    )
                    b = multiply_add(
                        load(left, p[2] * both, both), load(right, p[3] * both, both), b
                    )
                    c = multiply_add(
                        load(left, p[4] * both, both), load(right, p[5] * both, both), c
                    )
                    d = multiply_add(
                        load(left, p[6] * both, both), load(right, p[7] * both, both), d
                    )
                    done += 4
                while done < ends[half]:
                    p = shift(pair, 2 * done)
                    a = multiply_add(
                        load(left, p[0] * both, both), load(right, p[1] * both, both), a
                    )
                    done += 1
                store(sums, half * both, (a + b) + (c + d))
            for i in range(BINS):
                place = _half(i, i) * both
                own = load(left, i * both, lanes) * load(right, i * both, lanes)
                store(sums, place, load(sums, place, lanes) + own)
            for lane in range(min(lanes, count - start)):
                levels = at(out, (start + lane,))
                for i in range(BINS):
                    levels[i] = 0.0
                for half in range(HALVES):
                    place = half * both + lane
                    levels[nearest[start + lane, half]] += sums[place] + sums[place + lanes]

    arguments = _INDEX, _ROWS, _ROWS, reads(np.uint8, 2), reads(np.int64, 1)
    return build(sum_pairs, (lanes,), *arguments, writes(np.float64, 2))


@cache
def weigh_kernel(lanes: int) -> Kernel:
    """See `method.model.weigh_pairs`."""
    table_size, halves_size = BINS * lanes, HALVES * lanes

    def weigh_pairs(nearest: Array, ratio: Array, other: Array, out: Array) -> None:
        weights, sums = local(np.float64, table_size), local(np.float64, table_size)
        ratios, count = local(np.float64, halves_size), len(out)
        for start in range(0, count, lanes):
            for lane in range(lanes):
                frame = min(start + lane, count - 1)
                levels = at(ratio, (frame,))
                for half in range(HALVES):
                    ratios[half * lanes + lane] = levels[nearest[frame, half]]
                for i in range(BINS):
                    weights[i * lanes + lane] = other[frame, i]
                    sums[i * lanes + lane] = 0.0
            zero = load(weights, 0, lanes) * 0.0
            for i in range(0, BINS, 4):  # four rows at once, and the columns that mirror them
                wa, wb = load(weights, i * lanes, lanes), load(weights, (i + 1) * lanes, lanes)
                wc, wd = (
                    load(weights, (i + 2) * lanes, lanes),
                    load(weights, (i + 3) * lanes, lanes),
                )
                a = b = c = d = zero
                for j in range(i + 4):
                    ra = load(ratios, _half(i, j) * lanes, lanes)
                    rb = load(ratios, _half(i + 1, j) * lanes, lanes)
                    rc = load(ratios, _half(i + 2, j) * lanes, lanes)
                    rd = load(ratios, _half(i + 3, j) * lanes, lanes)
                    w = load(weights, j * lanes, lanes)
                    a, b = multiply_add(ra, w, a), multiply_add(rb, w, b)
                    c, d = multiply_add(rc, w, c), multiply_add(rd, w, d)
                    column = multiply_add(
                        rb, wb, multiply_add(ra, wa, load(sums, j * lanes, lanes))
                    )
                    store(sums, j * lanes, multiply_add(rd, wd, multiply_add(rc, wc, column)))
                # The block on the diagonal is whole in the rows, which replace its columns.
                store(sums, i * lanes, a)
                store(sums, (i + 1) * lanes, b)
                store(sums, (i + 2) * lanes, c)
                store(sums, (i + 3) * lanes, d)
            for lane in range(min(lanes, count - start)):
                for i in range(BINS):
                    out[start + lane, i] = sums[i * lanes + lane]

    return build(weigh_pairs, (lanes,), _INDEX, _ROWS, _ROWS, writes(np.float64, 2))


@helper
def _half(i: int, j: int) -> int:
    return (i * _STEP * j) >> 25
