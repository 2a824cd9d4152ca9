"""The solver's passes over all 256 × 256 pairs.

Every frame has the same location matrix, so frames ride in the lanes of a vector, and nothing is
gathered or scattered lane by lane. The matrix is symmetric, so each pass visits half of it. A frame
goes through the same arithmetic in a lane as alone.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.method.model import HALVES, half_levels
from histretinex.method.ops import BINS, TOP
from histretinex_numba.compiler import helper
from histretinex_numba.pointers import Pointer, at, local, shift
from histretinex_numba.rows import clear
from histretinex_numba.vectors import Vector, load, multiply_add, store

_STEP = 2 * -(-(2**25) // TOP)
"""i j _STEP >> 25 is the half-level 2 i j // 255, exactly, for all i and j."""
_COPIES = 8
"""Copies of the target, so that neighbours that fall in one level do not wait for each other."""
_COPIES_SIZE = BINS * _COPIES


@cache
def sorted_pairs() -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The pairs with i < j in order of half-level, and where each half-level's pairs end."""
    pairs = np.stack(np.triu_indices(BINS, 1), axis=1)
    halves = half_levels().reshape(BINS, BINS)[tuple(pairs.T)].astype(np.int16)
    order = np.argsort(halves, kind="stable")
    return pairs[order].astype(np.uint8), np.cumsum(np.bincount(halves, minlength=HALVES))


def pair_summer(lanes: int) -> Callable[..., None]:
    """`method.model.sum_pairs` on a row of `work` for each lane. The integers are places in it."""
    both = 2 * lanes
    table_size, sums_size = BINS * both, HALVES * both

    @helper
    def add(total: Vector, left: Pointer, right: Pointer, pairs: Pointer, index: int) -> Vector:
        i, j = pairs[2 * index], pairs[2 * index + 1]
        return multiply_add(load(left, i * both, both), load(right, j * both, both), total)

    @helper
    def sum_pairs(
        work: Array, out: int, nearest: int, first: int, second: int, table: Array, ends: Array
    ) -> None:
        if _cleared(work, out, second):
            return
        # (first, second)_i times (second, first)_j covers the pairs (i, j) and (j, i) at once.
        left, right = local(np.float64, table_size), local(np.float64, table_size)
        for lane in range(lanes):
            row = at(work, (lane,))
            for i in range(BINS):
                left[i * both + lane] = right[i * both + lanes + lane] = row[first + i]
                right[i * both + lane] = left[i * both + lanes + lane] = row[second + i]
        sums, pairs = local(np.float64, sums_size), at(table, (0,))
        done, zero = 0, load(left, 0, both) * 0.0
        for half in range(HALVES):
            a = b = c = d = zero
            while done + 4 <= ends[half]:
                a, b = add(a, left, right, pairs, done), add(b, left, right, pairs, done + 1)
                c, d = add(c, left, right, pairs, done + 2), add(d, left, right, pairs, done + 3)
                done += 4
            while done < ends[half]:
                a, done = add(a, left, right, pairs, done), done + 1
            store(sums, half * both, (a + b) + (c + d))
        for i in range(BINS):
            place = _half(i, i) * both
            own = load(left, i * both, lanes) * load(right, i * both, lanes)
            store(sums, place, load(sums, place, lanes) + own)
        for half in range(HALVES):
            for lane in range(lanes):
                row, place = at(work, (lane,)), half * both + lane
                row[out + int(row[nearest + half])] += sums[place] + sums[place + lanes]

    return sum_pairs


def pair_weigher(lanes: int) -> Callable[..., None]:
    """`method.model.weigh_pairs`, likewise."""
    table_size, halves_size = BINS * lanes, HALVES * lanes

    @helper
    def get(table: Pointer, index: int) -> Vector:
        return load(table, index * lanes, lanes)

    @helper
    def weigh_pairs(work: Array, out: int, nearest: int, ratio: int, other: int) -> None:
        if _cleared(work, out, other):
            return
        weights, sums = local(np.float64, table_size), local(np.float64, table_size)
        ratios = local(np.float64, halves_size)
        for lane in range(lanes):
            row = at(work, (lane,))
            for half in range(HALVES):
                ratios[half * lanes + lane] = row[ratio + int(row[nearest + half])]
            for i in range(BINS):
                weights[i * lanes + lane], sums[i * lanes + lane] = row[other + i], 0.0
        for i in range(0, BINS, 4):  # four rows at once, and the columns that mirror them
            wa, wb = get(weights, i), get(weights, i + 1)
            wc, wd = get(weights, i + 2), get(weights, i + 3)
            a = b = c = d = wa * 0.0
            for j in range(i + 4):
                ra, rb = get(ratios, _half(i, j)), get(ratios, _half(i + 1, j))
                rc, rd = get(ratios, _half(i + 2, j)), get(ratios, _half(i + 3, j))
                w = get(weights, j)
                a, b = multiply_add(ra, w, a), multiply_add(rb, w, b)
                c, d = multiply_add(rc, w, c), multiply_add(rd, w, d)
                column = multiply_add(rb, wb, multiply_add(ra, wa, get(sums, j)))
                store(sums, j * lanes, multiply_add(rd, wd, multiply_add(rc, wc, column)))
            # The block on the diagonal is whole in the rows, which replace its columns.
            for offset, whole in enumerate((a, b, c, d)):
                store(sums, (i + offset) * lanes, whole)
        for lane in range(lanes):
            for i in range(BINS):
                at(work, (lane,))[out + i] = sums[i * lanes + lane]

    return weigh_pairs


@helper
def sum_relit(out: Pointer, locations: Pointer, reflectance: Pointer, light: Pointer) -> None:
    """`method.relight.sum_relit`, for one frame: its location matrix is its own."""
    copies, places = local(np.float64, _COPIES_SIZE), local(np.int32, BINS)
    moved = local(np.float64, BINS)
    clear(copies, _COPIES_SIZE)
    for j in range(BINS):
        moved[j] = min(locations[j], 1.001) if locations[j] > 0 else 0.0
    for i in range(BINS):
        for j in range(BINS):
            places[j] = np.int32(i * moved[j] + 0.5) * _COPIES + (j & (_COPIES - 1))
        share = reflectance[i]
        for j in range(BINS):
            copies[places[j]] += share * light[j]
    for level in range(BINS):
        out[level] = 0.0
        for copy in range(_COPIES):
            out[level] += shift(copies, level * _COPIES)[copy]


@helper
def _half(i: int, j: int) -> int:
    return (i * _STEP * j) >> 25


@helper
def _cleared(work: Array, out: int, factor: int) -> bool:
    """Set the result to zero, and tell whether that is all: the factor is zero in every lane."""
    some = False
    for lane in range(len(work)):
        row = at(work, (lane,))
        for i in range(BINS):
            some |= row[factor + i] != 0
        clear(shift(row, out), BINS)
    return not some
