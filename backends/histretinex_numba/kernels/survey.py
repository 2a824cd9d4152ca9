"""The pass that measures pixels. See `method.priors.survey`, whose counts it matches exactly.

V is held for three rows at a time, each with a pixel more on the left and up to a cell and a pixel
more on the right. A row's own pixels start on a word. Each step is a loop of its own over a row,
so that it vectorises.
"""

from typing import Any

import numpy as np

from histretinex.arrays import Array
from histretinex.method.ops import BINS, TOP
from histretinex.method.priors import FINE, LARGEST_CELL, MIDDLE, SIDE
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd.pointers import (
    SEGMENT,
    PixelFormat,
    Pointer,
    at,
    channel,
    clear,
    count_ones,
    fetch_add,
    least,
    local,
    most,
    next_band,
    prefetch,
    retyped,
    shift,
)

_COPIES = 8
"""Copies of the histogram, so that neighbours of one level do not wait for each other."""
_STRIDE = BINS + 16
_SIZE = _COPIES * _STRIDE
_UNROLLED = 16
_MARGIN = 8


def scratch(layout: PixelFormat, width: int) -> tuple[Array, Array]:
    """Allocate one thread's rows: three of V, three of weights, and four of sums."""
    length = (_MARGIN + width + 2 * LARGEST_CELL + 1) // 8 * 8
    return np.empty((6, length), _level_type(layout)), np.empty((4, length), np.int32)


@kernel_factory
def survey_kernel(layout: PixelFormat, masked: bool) -> Kernel:
    """The kernel fills `grids` with mean, centre and coverage, and adds to `counts`.

    Column 256 of `counts` counts the rows that hold an invalid sample.
    """
    _, channels, step, plain = layout
    green, blue = layout.colours // 2, layout.colours - 1
    alpha = channels % 2 == 0
    weighted, steps = alpha or masked, 1 if plain else FINE
    level = _level_type(layout)
    is_float32 = layout.dtype == "float32" and not alpha

    def survey(
        pixels: Array,
        mask: Array,
        scales: Array,
        white: np.float32,
        limit: np.float32,
        first_row: int,
        height: int,
        cell: int,
        sampled: bool,
        counts: Array,
        grids: Array,
        band: int,
        counter: Array,
        rows: Array,
        sums: Array,
    ) -> None:
        count, last_row, width = len(pixels), pixels.shape[1] - 1, pixels.shape[2]
        wide, copies = grids.shape[3] * cell, local(np.uint32, _SIZE)
        value_sums, weight_sums = at(sums, (0,)), at(sums, (1,))
        spare, centre_weights = at(sums, (2,)), at(sums, (3,))
        while True:
            frame, start, stop = next_band(counter, count, height, band)
            if frame == count:
                return
            clear(copies, _SIZE)
            left_out = invalid = 0
            for ahead in range(start - 1, stop + (start - stop) % cell + 1):
                y = min(max(first_row + ahead, 0), last_row)
                below = at(rows, ((ahead + 3) % 3, _MARGIN))
                weights = at(rows, (3 + (ahead + 3) % 3, _MARGIN))
                r, g = channel(pixels, frame, y, 0, step), channel(pixels, frame, y, green, step)
                b = channel(pixels, frame, y, blue, step)
                a = channel(pixels, frame, y, channels - 1, step)
                if plain:
                    for x in range(width):
                        below[x] = max(r[x * step], g[x * step], b[x * step])
                else:
                    scale, valid = scales[frame], True
                    if not (is_float32 and _float_row((r, g, b), step, width, white, scale, below)):
                        for x in range(width):
                            red, mid = np.float32(r[x * step]), np.float32(g[x * step])
                            end, last = np.float32(b[x * step]), np.float32(a[x * step])
                            valid &= _within(red, limit) & _within(mid, limit)
                            valid &= _within(end, limit) & _within(last, limit)
                            value = least(most(most(most(red, mid), end), np.float32(0)), white)
                            below[x] = _in_steps(value, scale)
                    invalid += not valid
                if weighted:
                    for x in range(width):
                        seen = not alpha or np.float32(a[x * step]) > 0
                        if masked:
                            seen &= mask[frame, y, x]
                        weights[x] = seen
                        below[x] = below[x] if seen else level(0)
                    _extend(weights, width, wide)
                _extend(below, width, wide)

                y = ahead - 1  # the row that now has both its neighbours
                if y < start:
                    continue
                above, middle = at(rows, ((y + 2) % 3, _MARGIN)), at(rows, (y % 3, _MARGIN))
                own_weights = at(rows, (3 + y % 3, _MARGIN))
                upcoming = channel(pixels, frame, first_row + ahead + 1, 0, step)
                phase, stride = (y % LARGEST_CELL, LARGEST_CELL) if sampled else (0, 1)
                black = _total(copies, 0)
                if y < stop and sampled:
                    _count_sample(middle, width, steps, copies, phase, upcoming, step)
                elif y < stop:
                    _count(middle, width, steps, copies, upcoming, step)
                if _total(copies, 0) != black:
                    near, lit = (above, middle, below), retyped(spare, level)
                    left_out += _left_out(near, own_weights, weighted, width, lit, phase, stride)

                line, inside = divmod(y, cell)
                paired = plain and cell == LARGEST_CELL
                if paired:
                    _add_pairs(value_sums, retyped(middle, np.uint64), wide // 8, inside == 0)
                else:
                    _add_row(value_sums, middle, wide, inside == 0)
                if weighted:
                    _add_row(weight_sums, own_weights, wide, inside == 0)
                if inside == cell // 2:
                    centres = at(grids, (1, frame, line))
                    _blur_down(above, middle, below, wide, spare)
                    if weighted:
                        weights_above = at(rows, (3 + (y + 2) % 3, _MARGIN))
                        _blur_down(weights_above, own_weights, weights, wide, centre_weights)
                    for index in range(grids.shape[3]):
                        x = index * cell + cell // 2
                        centre = _blur_across(spare, x) * np.float32(1 / steps)
                        if not weighted:
                            centres[index] = centre * np.float32(1 / 128**2)
                        elif own_weights[x]:
                            centres[index] = centre / _blur_across(centre_weights, x)
                        else:
                            centres[index] = 0
                if inside == cell - 1:
                    means = at(grids, (0, frame, line))
                    if paired:
                        _pair_means(value_sums, wide // 8, means)
                    else:
                        _cell_means(value_sums, spare, wide, cell, steps, means)
                    if weighted:
                        _cell_means(weight_sums, spare, wide, cell, 1, at(grids, (2, frame, line)))
            _merge_counts(copies, left_out, invalid, at(counts, (frame,)))

    inputs = reads(layout.dtype, 4), reads(np.bool_, 3), reads(np.float32, 1)
    numbers = np.float32, np.float32, np.intp, np.intp, np.intp, np.bool_
    outputs = writes(np.int64, 2), writes(np.float32, 4)
    sharing = np.intp, writes(np.int64, 1), writes(level, 2), writes(np.int32, 2)
    return build(survey, *inputs, *numbers, *outputs, *sharing)


def _level_type(layout: PixelFormat) -> type[np.uint8] | type[np.uint16]:
    return np.uint8 if layout.plain else np.uint16


@helper
def _within(sample: np.float32, limit: np.float32) -> Any:
    return (sample >= np.float32(0)) & (sample <= limit)


@helper
def _in_steps(value: np.float32, scale: np.float32) -> Any:
    return np.int32(np.rint(least(value * scale, np.float32(TOP * FINE))))


@helper
def _float_row(
    colours: tuple[Pointer, Pointer, Pointer],
    step: int,
    width: int,
    white: np.float32,
    scale: np.float32,
    row: Pointer,
) -> bool:
    """Fill a row with V, and return True if all of its float32 samples lie from +0 to white.

    As unsigned integers, such floats keep their order and all others are larger. So one maximum
    both finds V and checks the range.
    """
    r, g = retyped(colours[0], np.uint32), retyped(colours[1], np.uint32)
    b = retyped(colours[2], np.uint32)
    top, highest = np.float32(white).view(np.uint32), np.uint32(0)
    for x in range(width):
        value = max(r[x * step], g[x * step], b[x * step])
        highest = max(highest, value)
        row[x] = _in_steps(np.uint32(min(value, top)).view(np.float32), scale)
    return bool(highest <= top)


@helper
def _extend(row: Pointer, width: int, wide: int) -> None:
    row[-1] = row[0]
    for x in range(width, wide + 1):
        row[x] = row[width - 1]


@helper
def _count(
    row: Pointer, width: int, steps: int, copies: Pointer, upcoming: Pointer, step: int
) -> None:
    """Count a row's levels. Prefetch the `upcoming` row meanwhile."""
    whole, half, unit = width & -_UNROLLED, np.uint64(steps // 2), np.uint64(steps)
    for x in range(0, whole, _UNROLLED):
        prefetch(shift(upcoming, x * step))
        for index in range(_UNROLLED):
            shift(copies, index % _COPIES * _STRIDE)[(row[x + index] + half) // unit] += 1
    for x in range(whole, width):
        copies[(row[x] + half) // unit] += 1


@helper
def _count_sample(
    row: Pointer, width: int, steps: int, copies: Pointer, phase: int, upcoming: Pointer, step: int
) -> None:
    """Count the levels in every eighth block of a row, from block `phase` on."""
    half, unit = np.uint64(steps // 2), np.uint64(steps)
    for left in range(phase * LARGEST_CELL, width, LARGEST_CELL**2):
        for line in range(step):
            prefetch(shift(upcoming, left * step + line * LARGEST_CELL**2))
        if left + LARGEST_CELL <= width:
            for x in range(LARGEST_CELL):
                shift(copies, x % _COPIES * _STRIDE)[(row[left + x] + half) // unit] += 1
        else:
            for x in range(left, width):
                copies[(row[x] + half) // unit] += 1


@helper
def _total(copies: Pointer, level: int) -> int:
    found = 0
    for copy in range(_COPIES):
        found += copies[copy * _STRIDE + level]
    return found


@helper
def _left_out(
    near: tuple[Pointer, Pointer, Pointer],
    weights: Pointer,
    weighted: bool,
    width: int,
    lit: Pointer,
    phase: int,
    stride: int,
) -> int:
    """Count the pixels that are inside pure black, or not to be measured. `lit` is spare.

    They are counted in blocks of eight, every `stride`-th one from block `phase` on.
    """
    above, middle, below = near
    for x in range(width + 2):
        lit[x] = above[x - 1] | middle[x - 1] | below[x - 1]
    flags, found = local(np.uint8, SEGMENT), 0
    for left in range(0, width, SEGMENT):
        size, own, seen = min(SEGMENT, width - left), shift(lit, left), shift(weights, left)
        for x in range(size):
            flags[x] = ((own[x] | own[x + 1] | own[x + 2]) == 0) | (weighted and seen[x] == 0)
        clear(shift(flags, size), -size % 8)
        for word in range(phase, (size + 7) // 8, stride):
            found += count_ones(retyped(flags, np.uint64)[word])
    return found


@helper
def _add_row(sums: Pointer, row: Pointer, wide: int, first: bool) -> None:
    if first:
        for x in range(wide):
            sums[x] = row[x]
    else:
        for x in range(wide):
            sums[x] += row[x]


@helper
def _add_pairs(sums: Pointer, words: Pointer, cells: int, first: bool) -> None:
    """`_add_row` for cells of eight bytes, each as a word that holds four 16-bit sums of pairs."""
    totals, low = retyped(sums, np.uint64), np.uint64(0x00FF00FF00FF00FF)
    kept = np.uint64(0) if first else ~np.uint64(0)
    for x in range(cells):
        totals[x] = (totals[x] & kept) + (words[x] & low) + (words[x] >> np.uint64(8) & low)


@helper
def _pair_means(sums: Pointer, cells: int, means: Pointer) -> None:
    totals = retyped(sums, np.uint64)
    for x in range(cells):
        halves = totals[x] + (totals[x] >> np.uint64(32))
        total = (halves + (halves >> np.uint64(16))) & np.uint64(0xFFFF)
        means[x] = np.float32(np.int32(total)) * np.float32(1 / LARGEST_CELL**2)


@helper
def _blur_down(above: Pointer, middle: Pointer, below: Pointer, wide: int, out: Pointer) -> None:
    for x in range(wide + 2):
        out[x] = SIDE * (np.int32(above[x - 1]) + below[x - 1]) + MIDDLE * np.int32(middle[x - 1])


@helper
def _blur_across(blurred: Pointer, x: int) -> np.float32:
    return np.float32(np.int32(SIDE * (blurred[x] + blurred[x + 2]) + MIDDLE * blurred[x + 1]))


@helper
def _cell_means(
    sums: Pointer, spare: Pointer, wide: int, cell: int, steps: int, means: Pointer
) -> None:
    """Add the columns' sums up in pairs until they are the cells'."""
    share = np.float32(1 / (cell * cell * steps))
    while cell > 1:
        wide, cell = wide // 2, cell // 2
        pairs = retyped(sums, np.uint64)  # as a strided read, it would not vectorise
        for x in range(wide):
            spare[x] = np.int32(pairs[x] + (pairs[x] >> np.uint64(32)))
        sums, spare = spare, sums
    for x in range(wide):
        means[x] = np.float32(sums[x]) * share


@helper
def _merge_counts(copies: Pointer, left_out: int, invalid: int, counts: Pointer) -> None:
    for level in range(BINS):
        found = _total(copies, level)
        if found:
            fetch_add(shift(counts, level), found)
    fetch_add(counts, -left_out)
    fetch_add(shift(counts, BINS), invalid)
