"""The cleaner's second scale, a row at a time. See `method.second_scale`.

The cleaner's kernel keeps a ring of its last rows, so the result at full size never goes to memory.
"""

from typing import TypeAlias

import numpy as np

from histretinex.arrays import Array, mix
from histretinex.frames import Frames
from histretinex.method.second_scale import BLOCK, block_shift, detail, sharpened, sum_of_four
from histretinex_numba.kernels import denoise
from histretinex_numba.kernels.denoise import F, pixel, split
from histretinex_numba.kernels.launch import ParallelRows
from histretinex_numba.kernels.rows import ROUTINE, WORDS, call, copy_routine, reader
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, writes
from histretinex_numba.simd import namespace as xp
from histretinex_numba.simd.pointers import (
    Pointer,
    aligned_zeros,
    at,
    local,
    next_band,
    shift,
)
from histretinex_numba.simd.vectors import LANES, load, store

_Buffers: TypeAlias = tuple[Pointer, Pointer, int]
"""The ring of cleaned rows, this module's own rows, and the length of a row's three planes each."""
_Aims: TypeAlias = tuple[Array, int, F, F]
"""The cleaned blocks of a whole strip, a frame's number, its `Cleaning.scale`, and the weight."""
_Region: TypeAlias = tuple[int, int, int, int]
"""The ring's first column in the strip, its width, the strip's height, and the colours."""

_BLOCK_ROWS = 4
"""A row of pixels lies between two rows of blocks, whose shifts depend on one more at each side."""
RING = _BLOCK_ROWS * BLOCK
"""The cleaned rows that are kept."""
_STEPS, _DETAILS, _ENLARGED, _SPARE = 0, _BLOCK_ROWS, 2 * _BLOCK_ROWS, 2 * _BLOCK_ROWS + 2
ROWS = _SPARE + 1
"""This module's rows: rings of the blocks' steps, of their details and of their enlarged shifts,
and one for intermediate results."""


def reduced(frames: Frames, threads: int) -> Frames:
    """`method.cleaner.reduced`, with the colours in planes."""
    (count, height, width, _), source = frames.pixels.shape, reader(frames)
    planes = np.empty((frames.colours, count, -(-height // BLOCK), -(-width // BLOCK)), F)
    out, parallel = np.moveaxis(planes, 0, -1), ParallelRows(frames.pixels.shape, threads)
    rows, band = (BLOCK + 1, 3, (width // LANES + 2) * LANES), -(-parallel.band // BLOCK)
    arguments = source.words, height, width, out
    parallel.run(reduce_kernel(), arguments, band, lambda: (aligned_zeros(rows, F),))
    return Frames(out, 1.0, 0)


@kernel_factory
def reduce_kernel() -> Kernel:
    def reduce(
        reader: Array, height: int, width: int, out: Array, band: int, taken: Array, rows: Array
    ) -> None:
        """Write the means of blocks to `out`, whose colours lie in planes."""
        (count, blocks, _, colours), plane = out.shape, rows.shape[2]
        read, sums = copy_routine(reader, local(np.intp, WORDS)), at(rows, (BLOCK,))
        four = at(rows, (0,)), at(rows, (1,)), at(rows, (2,)), at(rows, (3,))
        while True:
            frame, start, stop = next_band(taken, count, blocks, band)
            if frame == count:
                return
            for block in range(start, stop):
                for k in range(BLOCK):
                    place = frame, min(BLOCK * block + k, height - 1), 0, width
                    call(read, place, at(rows, (k,)), plane, sums)
                for index in range(colours):
                    _sum_down(four, index * plane, width, sums)
                    _average_across(sums, width, at(out, (frame, block, 0, index)))

    sharing = np.intp, writes(np.int64, 1), writes(F, 3)
    return build(reduce, ROUTINE, np.intp, np.intp, writes(F, 4), *sharing)


@helper
def first_row_read(row: int) -> int:
    """Return the first cleaned row on which a row of the result depends."""
    return max((row - BLOCK // 2) // BLOCK - 1, 0) * BLOCK


@helper
def last_row_read(row: int, height: int) -> int:
    """Return the last one."""
    return min(((row + BLOCK // 2) // BLOCK + 2) * BLOCK, height) - 1


@helper
def begin(row: int) -> tuple[int, int]:
    """Return the `progress` of `shift_row` for a band that starts at this row."""
    return first_row_read(row) // BLOCK, max((row - BLOCK // 2) // BLOCK, 0)


@helper
def shift_row(
    buffers: _Buffers, aims: _Aims, region: _Region, row: int, progress: tuple[int, int]
) -> tuple[int, int]:
    """Add the enlarged shifts to a row of the ring, which is filled up to `last_row_read`.

    `progress` is the next row of blocks to describe and the next to enlarge. Return it, updated.
    """
    (ring, own, plane), (_, size, height, colours), (described, enlarged) = (
        buffers,
        region,
        progress,
    )
    last, above = (height - 1) // BLOCK, (row - BLOCK // 2) // BLOCK
    while described <= min(above + 2, last):
        _describe_blocks(buffers, aims, region, described)
        described += 1
    while enlarged <= min(above + 1, last):
        _enlarge_shifts(buffers, aims[3], region, enlarged)
        enlarged += 1
    upper = _row(own, plane, _ENLARGED + max(above, 0) % 2)
    lower = _row(own, plane, _ENLARGED + min(above + 1, last) % 2)
    pixels, down = _row(ring, plane, row % RING), F(((row - BLOCK // 2) % BLOCK + 0.5) / BLOCK)
    for index in range(colours):
        for x in range(index * plane, index * plane + size, LANES):
            step = mix(load(upper, x, LANES), load(lower, x, LANES), down)
            store(pixels, x, load(pixels, x, LANES) + step)
    return described, enlarged


@helper
def _row(rows: Pointer, plane: int, index: int) -> Pointer:
    return shift(rows, 3 * plane * index)


@helper
def _three_rows(ring: Pointer, plane: int, block: int, last: int) -> tuple[Pointer, ...]:
    """Point to a row of blocks in a ring, and to those above and below it."""
    return (
        _row(ring, plane, block % _BLOCK_ROWS),
        _row(ring, plane, max(block - 1, 0) % _BLOCK_ROWS),
        _row(ring, plane, min(block + 1, last) % _BLOCK_ROWS),
    )


@helper
def _sum_down(rows: tuple[Pointer, ...], first: int, size: int, sums: Pointer) -> None:
    """Add `size` columns of four rows, from column `first` on."""
    for x in range(0, size, LANES):
        a, b = load(rows[0], first + x, LANES), load(rows[1], first + x, LANES)
        c, d = load(rows[2], first + x, LANES), load(rows[3], first + x, LANES)
        store(sums, x, sum_of_four(a, b, c, d))


@helper
def _average_across(sums: Pointer, size: int, means: Pointer) -> None:
    """Turn `size` sums of columns into the means of blocks."""
    for x in range(size, size + -size % BLOCK):
        sums[x] = sums[size - 1]
    for x in range(-(-size // BLOCK)):
        own = shift(sums, BLOCK * x)
        means[x] = sum_of_four(own[0], own[1], own[2], own[3]) * F(1 / BLOCK**2)


@helper
def _describe_blocks(buffers: _Buffers, aims: _Aims, region: _Region, block: int) -> None:
    """Do the part of `second_scale.shifts` that runs across a row of blocks."""
    (ring, own, plane), (left, size, height, colours), top = buffers, region, BLOCK * block
    targets, frame, scale, _ = aims
    rows = (
        _row(ring, plane, top % RING),
        _row(ring, plane, min(top + 1, height - 1) % RING),
        _row(ring, plane, min(top + 2, height - 1) % RING),
        _row(ring, plane, min(top + 3, height - 1) % RING),
    )
    sums, squares, details = denoise.planes(_row(own, plane, _SPARE), plane)
    means, count = _row(own, plane, _STEPS + block % _BLOCK_ROWS), -(-size // BLOCK)
    for index in range(colours):
        _sum_down(rows, index * plane, size, sums)
        _average_across(sums, size, shift(means, index * plane))
    for x in range(0, size, LANES):
        a, b = split(pixel(rows[0], x, plane), colours), split(pixel(rows[1], x, plane), colours)
        c, d = split(pixel(rows[2], x, plane), colours), split(pixel(rows[3], x, plane), colours)
        store(sums, x, sum_of_four(a[0] * a[0], b[0] * b[0], c[0] * c[0], d[0] * d[0]))
    _average_across(sums, size, squares)
    for x in range(0, count, LANES):
        luma = split(pixel(means, x, plane), colours)[0]
        store(details, x, detail(xp, luma, load(squares, x, LANES), scale))
    details[-1], details[count] = details[0], details[count - 1]
    most = _row(own, plane, _DETAILS + block % _BLOCK_ROWS)
    for x in range(0, count, LANES):
        beside = xp.maximum(load(details, x - 1, LANES), load(details, x + 1, LANES))
        store(most, x, xp.maximum(load(details, x, LANES), beside))

    # Replace each mean by the step to its target, sharpened.
    for index in range(colours):
        aimed = at(targets, (frame, block, left // BLOCK, index))
        row, steps = shift(means, index * plane), details
        for x in range(count):
            steps[x] = aimed[x] - row[x]
        steps[-1], steps[count] = steps[0], steps[count - 1]
        for x in range(0, count, LANES):
            before, after = load(steps, x - 1, LANES), load(steps, x + 1, LANES)
            store(row, x, sharpened(load(steps, x, LANES), before, after))


@helper
def _enlarge_shifts(buffers: _Buffers, weight: F, region: _Region, block: int) -> None:
    """Do the part that runs down, for a row of blocks, and interpolate its shifts across."""
    (_, own, plane), (_, size, height, colours) = buffers, region
    count, last, shifts = -(-size // BLOCK), (height - 1) // BLOCK, _row(own, plane, _SPARE)
    level, above, below = _three_rows(_row(own, plane, _DETAILS), plane, block, last)
    for index in range(colours):
        a, b, c = _three_rows(shift(_row(own, plane, _STEPS), index * plane), plane, block, last)
        for x in range(0, count, LANES):
            beside = xp.maximum(load(above, x, LANES), load(below, x, LANES))
            step = sharpened(load(a, x, LANES), load(b, x, LANES), load(c, x, LANES))
            store(shifts, x, block_shift(step, xp.maximum(load(level, x, LANES), beside), weight))
        shifts[-1], shifts[count] = shifts[0], shifts[count - 1]
        enlarged = shift(_row(own, plane, _ENLARGED + block % 2), index * plane - BLOCK // 2)
        for x in range(count + 1):
            before, after = shifts[x - 1], shifts[x]
            for k in range(BLOCK):
                enlarged[BLOCK * x + k] = mix(before, after, F((k + 0.5) / BLOCK))
