"""The passes over the pixels of `method.flow`. Every array has adjacent columns."""

import numpy as np

from histretinex.arrays import Array
from histretinex.method import flow as definition
from histretinex.method.flow import BLOCK, CELL, TILE
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd.pointers import Pointer, at, clear, least, local, most, next_band, shift
from histretinex_numba.simd.vectors import Vector, load, picker, store

F = np.float32
SHARING = np.intp, writes(np.int64, 1)
"""The types of a kernel's `band` and `taken`, by which threads share its rows."""
_FARTHEST = 2.0**30
"""Keeps a flow's whole part an integer, whatever the flow."""
_SPARE = (BLOCK + 2) ** 2
"""Floats in the largest window."""
_CELLS = TILE // CELL
_cubic_taps = helper(definition.cubic_taps)
_first, _second, _third, _fourth = (picker(range(k, k + CELL)) for k in range(4))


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
        while True:
            done, start, stop = next_band(taken, 1, out.shape[1], band)
            if done:
                return
            for y in range(start, stop):
                a = at(planes, (0, min(max(2 * y - 1, 0), height - 1)))
                b = at(planes, (0, min(2 * y, height - 1)))
                c = at(planes, (0, min(2 * y + 1, height - 1)))
                d = at(planes, (0, min(2 * y + 2, height - 1)))
                for x in range(0, width, BLOCK):
                    outer = _luma(a, x, plane, colours) + _luma(d, x, plane, colours)
                    inner = _luma(b, x, plane, colours) + _luma(c, x, plane, colours)
                    store(row, x + 1, outer + 3 * inner)
                row[0] = row[1]
                for x in range(width + 1, 2 * out.shape[2] + 2):
                    row[x] = row[width]
                target = at(out, (0, y))
                for x in range(out.shape[2]):
                    ends, middle = row[2 * x] + row[2 * x + 3], row[2 * x + 1] + row[2 * x + 2]
                    target[x] = (ends + F(3) * middle) * F(1 / 64)

    return build(halve_luma, reads(F, 3), writes(F, 3), *SHARING, writes(F, 1))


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
        # For the cells of one tile's width: the values down, and then those across.
        wholes, fractions, taps = local(np.int64, BLOCK), local(F, BLOCK), local(F, _SPARE)
        spare, below = local(F, _SPARE), step(out, 1)
        while True:
            done, start, stop = next_band(taken, 1, flow.shape[1], band)
            if done:
                return
            for down in range(start, stop):
                for first in range(0, flow.shape[2], _CELLS):
                    y, moves = down * CELL, False
                    for k in range(2 * _CELLS):
                        value = flow[k // _CELLS, down, first + k % _CELLS]
                        wholes[k], fractions[k] = _split(value)
                        moves |= value != 0
                    if not moves:
                        for c in range(len(planes)):
                            for row in range(y, y + CELL):
                                pixels = load(at(planes, (c, row)), first * CELL, TILE)
                                store(at(out, (c, row)), first * CELL, pixels)
                        continue
                    for index, lanes in enumerate(_cubic_taps(load(fractions, 0, BLOCK))):
                        store(taps, index * BLOCK, lanes)
                    for k in range(_CELLS):
                        x = (first + k) * CELL
                        top, left = y + wholes[k] - 1, x + wholes[_CELLS + k] - 1
                        for c in range(len(planes)):
                            window, lower = _window(planes, c, top, left, BLOCK, spare)
                            _move_cell(window, lower, shift(taps, k), at(out, (c, y, x)), below)

    return build(warp, reads(F, 3), reads(F, 3), writes(F, 3), *SHARING)


@helper
def _move_cell(window: Pointer, lower: int, taps: Pointer, target: Pointer, below: int) -> None:
    """Filter a cell's window down and then across. `lower` and `below` are the rows' steps."""
    down = taps[0], taps[BLOCK], taps[2 * BLOCK], taps[3 * BLOCK]
    taps = shift(taps, _CELLS)
    across = taps[0], taps[BLOCK], taps[2 * BLOCK], taps[3 * BLOCK]
    a, b, c = load(window, 0, BLOCK), load(window, lower, BLOCK), load(window, 2 * lower, BLOCK)
    for k in range(CELL):
        d = load(window, (k + 3) * lower, BLOCK)
        row = down[0] * a + down[1] * b + down[2] * c + down[3] * d
        start = across[0] * _first(row) + across[1] * _second(row)
        store(target, k * below, start + across[2] * _third(row) + across[3] * _fourth(row))
        a, b, c = b, c, d


@helper
def _split(value: F) -> tuple[int, F]:
    """Split a flow into its floor and the rest."""
    whole = np.floor(least(most(value, F(-_FARTHEST)), F(_FARTHEST)))
    return int(whole), value - whole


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
