"""The passes over the pixels of `method.flow`. Every array has adjacent columns."""

from typing import Any

import numpy as np

from histretinex.arrays import Array
from histretinex.method import flow as definition
from histretinex.method.flow import BLOCK, CELL, TILE
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd.pointers import (
    Pointer,
    at,
    clear,
    least,
    local,
    most,
    next_band,
    prefetch,
    shift,
)
from histretinex_numba.simd.vectors import Vector, halves, joined, load, picker, store

F = np.float32
SHARING = np.intp, writes(np.int64, 1)
"""The types of a kernel's `band` and `taken`, by which threads share its rows."""
_FARTHEST = 2.0**30
"""Keeps a flow's whole part an integer, whatever the flow."""
_SPARE = (BLOCK + 2) ** 2
"""Floats in the largest window."""
_RUN = 512
"""Cells of a row that `warp` works on at a time."""
_CORNERS, _TAPS = 2 * _RUN, 8 * _RUN
_cubic_taps = helper(definition.cubic_taps)
_first, _second, _third, _fourth = (
    picker([row + k + x for row in (0, BLOCK) for x in range(CELL)]) for k in range(4)
)
_evens, _odds = (picker(range(k, 2 * BLOCK, 2)) for k in range(2))


@helper
def _luma(row: Pointer, x: int, plane: int, colours: int) -> Vector:
    """Compute the luma of a block's width of pixels."""
    total = load(row, x, BLOCK)
    for c in range(1, colours):
        total = total + load(row, c * plane + x, BLOCK)
    return total * (1 / colours)


@helper
def step(array: Array, axis: int) -> int:
    """Floats from one place to the next along an axis."""
    return int(array.strides[axis] // 4)


@kernel_factory
def halve_kernel(colours: int) -> Kernel:
    def halve_luma(planes: Array, out: Array, band: int, taken: Array, scratch: Array) -> None:
        (_, height, width), plane, row = planes.shape, step(planes, 0), at(scratch, (0,))
        a, b, c, d = at(scratch, (1,)), at(scratch, (2,)), at(scratch, (3,)), at(scratch, (4,))
        while True:
            done, start, stop = next_band(taken, 1, out.shape[1], band)
            if done:
                return
            for y in range(start, stop):
                # A ring holds the luma of four rows.
                for ahead in range(2 * y - 1 if y == start else 2 * y + 1, 2 * y + 3):
                    a, b, c, d = b, c, d, a
                    source = at(planes, (0, min(max(ahead, 0), height - 1)))
                    for x in range(0, width, BLOCK):
                        store(d, x, _luma(source, x, plane, colours))
                for x in range(0, width, BLOCK):
                    outer = load(a, x, BLOCK) + load(d, x, BLOCK)
                    store(row, x + 1, outer + 3 * (load(b, x, BLOCK) + load(c, x, BLOCK)))
                row[0] = row[1]
                for x in range(width + 1, 2 * out.shape[2] + 2):
                    row[x] = row[width]
                for x in range(0, out.shape[2], BLOCK):
                    left, right = load(row, 2 * x, TILE), load(row, 2 * x + 2, TILE)
                    ends, middle = _evens(left) + _odds(right), _odds(left) + _evens(right)
                    store(at(out, (0, y)), x, (ends + 3 * middle) * (1 / 64))

    return build(halve_luma, reads(F, 3), writes(F, 3), *SHARING, writes(F, 2))


@kernel_factory
def match_kernel() -> Kernel:
    def match_blocks(
        frame: Array, past: Array, flow: Array, out: Array, band: int, taken: Array
    ) -> None:
        own_spare, past_spare, sums = local(F, _SPARE), local(F, _SPARE), local(F, _SPARE)
        while True:
            done, start, stop = next_band(taken, 1, out.shape[1], band)
            if done:
                return
            for down in range(start, stop):
                for across in range(out.shape[2]):
                    y, x = down * BLOCK, across * BLOCK
                    (dy, ty), (dx, tx) = (
                        _split(flow[0, down, across]),
                        _split(flow[1, down, across]),
                    )
                    own, below = _window(frame, 0, y - 1, x - 1, BLOCK + 2, own_spare)
                    old, lower = _window(past, 0, y + dy, x + dx, BLOCK + 1, past_spare)
                    clear(sums, BLOCK)
                    yy = xx = yx = yd = xd = dd = load(sums, 0, BLOCK)
                    for k in range(BLOCK):
                        left = _between(old, k * lower, lower, ty)
                        right = _between(old, k * lower + 1, lower, ty)
                        middle = (k + 1) * below + 1
                        d = load(own, middle, BLOCK) - ((F(1) - tx) * left + tx * right)
                        gy, gx = _gradient(own, middle, below), _gradient(own, middle, 1)
                        yy, xx, yx = yy + gy * gy, xx + gx * gx, yx + gy * gx
                        yd, xd, dd = yd + gy * d, xd + gx * d, dd + d * d
                    for index, lanes in enumerate((yy, xx, yx, yd, xd, dd)):
                        store(sums, 0, lanes)
                        total = sums[0]
                        for k in range(1, BLOCK):
                            total += sums[k]
                        out[index, down, across] = total

    return build(match_blocks, reads(F, 3), reads(F, 3), reads(F, 3), writes(F, 3), *SHARING)


@kernel_factory
def warp_kernel() -> Kernel:
    def warp(planes: Array, flow: Array, out: Array, band: int, taken: Array) -> None:
        # For a run of cells, down and then across: where each one's window begins, and its taps.
        corners, taps = local(np.int32, _CORNERS), local(F, _TAPS)
        (_, height, width), spare = planes.shape, local(F, _SPARE)
        lower, below = step(planes, 1), step(out, 1)
        while True:
            done, start, stop = next_band(taken, 1, flow.shape[1], band)
            if done:
                return
            for down in range(start, stop):
                for first in range(0, flow.shape[2], _RUN):
                    size, y, x = min(_RUN, flow.shape[2] - first), down * CELL, first * CELL
                    _prepare(at(flow, (0, down, first)), size, corners, taps)
                    others = shift(corners, _RUN), shift(taps, 4 * _RUN)
                    _prepare(at(flow, (1, down, first)), size, *others)
                    for c in range(len(planes)):
                        source, target = at(planes, (c,)), at(out, (c, y, x))
                        for k in range(size):
                            top, left = y + corners[k], x + k * CELL + corners[_RUN + k]
                            window, apart = shift(source, top * lower + left), lower
                            if not (0 <= top <= height - BLOCK and 0 <= left <= width - BLOCK):
                                window, apart = _window(planes, c, top, left, BLOCK, spare)
                            prefetch(shift(window, (BLOCK + CELL) * lower + k % CELL * lower))
                            _move_cell(
                                window, apart, shift(taps, k), shift(target, k * CELL), below
                            )

    return build(warp, reads(F, 3), reads(F, 3), writes(F, 3), *SHARING)


@helper
def _prepare(flow: Pointer, size: int, corners: Pointer, taps: Pointer) -> None:
    """Write each cell's offset to its first tap along one axis, and its four taps."""
    for k in range(size):
        whole, taps[k] = _split(flow[k])
        corners[k] = whole - np.int32(1)
    for k in range(0, size, BLOCK):
        for index, lanes in enumerate(_cubic_taps(load(taps, k, BLOCK))):
            store(taps, index * _RUN + k, lanes)


@helper
def _move_cell(window: Pointer, lower: int, taps: Pointer, target: Pointer, below: int) -> None:
    """Filter a cell's window down and then across. `lower` and `below` are the rows' steps."""
    down = taps[0], taps[_RUN], taps[2 * _RUN], taps[3 * _RUN]
    across = taps[4 * _RUN], taps[5 * _RUN], taps[6 * _RUN], taps[7 * _RUN]
    a, b = _two_rows(window, 0, lower), _two_rows(window, 1, lower)
    for k in range(0, CELL, 2):
        c, d = _two_rows(window, k + 2, lower), _two_rows(window, k + 3, lower)
        rows = down[0] * a + down[1] * b + down[2] * c + down[3] * d
        start = across[0] * _first(rows) + across[1] * _second(rows)
        upper, next_one = halves(start + across[2] * _third(rows) + across[3] * _fourth(rows))
        store(target, k * below, upper)
        store(target, (k + 1) * below, next_one)
        a, b = c, d


@helper
def _two_rows(window: Pointer, y: int, lower: int) -> Vector:
    return joined(load(window, y * lower, BLOCK), load(window, (y + 1) * lower, BLOCK))


@helper
def _split(value: F) -> tuple[Any, F]:
    """Split a flow into its floor and the rest."""
    whole = np.floor(least(most(value, F(-_FARTHEST)), F(_FARTHEST)))
    return np.int32(whole), value - whole


@helper
def _window(
    planes: Array, c: int, top: int, left: int, side: int, spare: Pointer
) -> tuple[Pointer, int]:
    """Point to a square of a plane, and give its rows' step. Over an edge, it is copied."""
    _, height, width = planes.shape
    if 0 <= top <= height - side and 0 <= left <= width - side:
        return at(planes, (c, top, left)), step(planes, 1)
    for y in range(side):
        row = at(planes, (c, min(max(top + y, 0), height - 1)))
        for x in range(side):
            spare[y * side + x] = row[min(max(left + x, 0), width - 1)]
    return spare, side


@helper
def _between(window: Pointer, place: int, lower: int, share: F) -> Vector:
    return (F(1) - share) * load(window, place, BLOCK) + share * load(window, place + lower, BLOCK)


@helper
def _gradient(window: Pointer, place: int, apart: int) -> Vector:
    return (load(window, place + apart, BLOCK) - load(window, place - apart, BLOCK)) * 0.5
