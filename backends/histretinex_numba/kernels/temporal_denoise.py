"""The passes over the pixels of denoising over time. See `method.temporal_denoise`.

The running mean is contiguous, with its colours interleaved.
"""

import numpy as np

from histretinex.arrays import Array
from histretinex.method.priors import LARGEST_CELL
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd.pointers import (
    PixelFormat,
    Pointer,
    at,
    channel,
    clear,
    local,
    next_band,
    shift,
)

F = np.float32
_SEGMENT = 32 * LARGEST_CELL
"""Pixels of a row at a time."""
_SAMPLES = 3 * _SEGMENT


@helper
def _read(pixels: Array, y: int, left: int, size: int, form: tuple[int, int], out: Pointer) -> None:
    """Copy a segment of the only frame's colours as interleaved floats."""
    step, colours = form
    if step == colours:
        source = at(pixels, (0, y, left))
        for k in range(size * colours):
            out[k] = source[k]
    else:
        for c in range(colours):
            source = shift(channel(pixels, 0, y, c, step), left * step)
            for x in range(size):
                out[x * colours + c] = source[x * step]


@kernel_factory
def compare_kernel(form: PixelFormat) -> Kernel:
    colours, step = form.colours, form.step

    def compare_frames(
        pixels: Array, mean: Array, cell: int, out: Array, band: int, taken: Array
    ) -> None:
        _, height, width, _ = pixels.shape
        row, sums, squares = local(F, _SAMPLES), local(F, _SAMPLES), local(F, _SAMPLES)
        while True:
            frame, start, stop = next_band(taken, 1, out.shape[2], band)
            if frame:
                return
            for down in range(start, stop):
                for left in range(0, width, _SEGMENT):
                    size = min(_SEGMENT, width - left)
                    clear(sums, size * colours)
                    clear(squares, size * colours)
                    for y in range(down * cell, (down + 1) * cell):
                        _read(pixels, min(y, height - 1), left, size, (step, colours), row)
                        past = at(mean, (0, min(y, height - 1), left))
                        for k in range(size * colours):
                            sums[k] += row[k] - past[k]
                            squares[k] += (row[k] - past[k]) * (row[k] - past[k])
                    for k in range(size * colours, (size + -size % cell) * colours):
                        sums[k], squares[k] = sums[k - colours], squares[k - colours]
                    for first in range(0, size, cell):
                        coarse, fine = F(0), F(0)
                        for c in range(colours):
                            total, squared = F(0), F(0)
                            for x in range(first, first + cell):
                                total += sums[x * colours + c]
                                squared += squares[x * colours + c]
                            coarse, fine = coarse + total * total, fine + squared
                        across = (left + first) // cell
                        out[0, 0, down, across], out[1, 0, down, across] = coarse, fine

    inputs = reads(form.dtype, 4), reads(F, 4), np.intp
    return build(compare_frames, *inputs, writes(F, 4), np.intp, writes(np.int64, 1))


@kernel_factory
def blend_kernel(form: PixelFormat) -> Kernel:
    colours, step = form.colours, form.step

    def blend_frames(
        pixels: Array, mean: Array, kept: Array, cell: int, out: Array, band: int, taken: Array
    ) -> None:
        _, height, width, _ = pixels.shape
        row, shares = local(F, _SAMPLES), local(F, _SAMPLES)
        while True:
            frame, start, stop = next_band(taken, 1, kept.shape[1], band)
            if frame:
                return
            for down in range(start, stop):
                for left in range(0, width, _SEGMENT):
                    size = min(_SEGMENT, width - left)
                    for first in range(0, size, cell):
                        share = kept[0, down, (left + first) // cell]
                        for k in range(first * colours, (first + cell) * colours):
                            shares[k] = share
                    for y in range(down * cell, min((down + 1) * cell, height)):
                        _read(pixels, y, left, size, (step, colours), row)
                        past, new = at(mean, (0, y, left)), at(out, (0, y, left))
                        for k in range(size * colours):
                            new[k] = row[k] + shares[k] * (past[k] - row[k])

    inputs = reads(form.dtype, 4), reads(F, 4), reads(F, 3), np.intp
    return build(blend_frames, *inputs, writes(F, 4), np.intp, writes(np.int64, 1))
