"""The kernel of `method.curve.apply`.

A segment of a row goes through a loop for each step: V, the look-up, a gain for every sample, and
the product. All but the look-up vectorise, which one fused loop would not. Packed 8-bit RGB and
planar float32 RGB have faster code for all but the end of each row.
"""

from typing import Any

import numpy as np

from histretinex.arrays import Array
from histretinex.method.ops import BINS, TINY, TOP
from histretinex_numba.runtime.cache import processor
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd import rgb, rgb_avx512
from histretinex_numba.simd.planes import scale_planes
from histretinex_numba.simd.pointers import (
    SEGMENT,
    PixelFormat,
    Pointer,
    address,
    channel,
    copy,
    least,
    local,
    most,
    next_band,
    shift,
)
from histretinex_numba.simd.rgb import WIDE_TABLE
from histretinex_numba.simd.vectors import load, store

LINES = 2 * BINS
_PAIRS, _SAMPLES = 2 * SEGMENT, 4 * SEGMENT
GAINS = reads(np.float32, 1), reads(np.float32, 2), reads(np.float32, 2)
"""The types of the fields of `Gains`."""
_RGB = rgb_avx512 if rgb_avx512.FEATURE in processor()[1].split(",") else rgb
prepare_table, scale_blocks = _RGB.prepare_table, _RGB.scale_blocks


@kernel_factory
def apply_kernel(layout: PixelFormat) -> Kernel:
    _, channels, step, plain = layout
    colours, green, blue = layout.colours, layout.colours // 2, layout.colours - 1
    sample, largest = np.dtype(layout.dtype).type, layout.largest
    exact = np.float64 if layout.dtype == "float64" else np.float32
    packed, planes = plain and step == 3, layout == ("float32", 3, 1, False)

    def apply(
        pixels: Array,
        out: Array,
        scales: Array,
        slopes: Array,
        offsets: Array,
        white: float,
        band: int,
        counter: Array,
    ) -> None:
        count, height, width, _ = pixels.shape
        lines, table = local(np.float32, LINES), local(np.float32, BINS)
        codes, gains = local(np.uint8, SEGMENT), local(np.float32, SEGMENT)
        per_sample, original = local(np.float32, _SAMPLES), local(sample, _SAMPLES)
        wide = local(np.float32, WIDE_TABLE)
        top, current = exact(TOP if plain else white), -1
        while True:
            frame, start, stop = next_band(counter, count, height, band)
            if frame == count:
                return
            if frame != current:
                current = frame
                read_lines(slopes, offsets, frame, lines)
                if plain:
                    for code in range(BINS):
                        table[code] = code
                    to_gains(table, BINS, scales[frame], lines)
                if packed:
                    prepare_table(table, wide)
            for y in range(start, stop):
                done = 0
                if packed:
                    row = channel(pixels, frame, y, 0, step)
                    done = scale_blocks(row, wide, channel(out, frame, y, 0, step), width)
                if planes:
                    done = scale_planes(pixels, out, frame, y, scales[frame], lines, top)
                for left in range(done, width, SEGMENT):
                    size = min(SEGMENT, width - left)
                    r = shift(channel(pixels, frame, y, 0, step), left * step)
                    g = shift(channel(pixels, frame, y, green, step), left * step)
                    b = shift(channel(pixels, frame, y, blue, step), left * step)
                    if plain:
                        for x in range(size):
                            codes[x] = max(r[x * step], g[x * step], b[x * step])
                        for x in range(size):
                            gains[x] = table[codes[x]]
                    else:
                        for x in range(size):
                            value = np.float32(most(most(r[x * step], g[x * step]), b[x * step]))
                            gains[x] = least(most(value, np.float32(0)), np.float32(white))
                        to_gains(gains, size, scales[frame], lines)

                    if step > 1:
                        for x in range(size):
                            for index in range(step):
                                per_sample[x * step + index] = gains[x] if index < colours else 1
                    for plane in range(channels // step):
                        if plane == colours:  # alpha
                            for x in range(size):
                                gains[x] = 1
                        source = shift(channel(pixels, frame, y, plane, step), left * step)
                        target = shift(channel(out, frame, y, plane, step), left * step)
                        if address(source) == address(target):  # in place it would not vectorise
                            copy(original, source, size * step)
                            source = original
                        factors = per_sample if step > 1 else gains
                        _multiply(source, factors, target, size * step, top, largest)

    arguments = reads(layout.dtype, 4), writes(layout.dtype, 4), *GAINS, np.float64
    sharing = np.intp, writes(np.int64, 1)
    return build(apply, *arguments, *sharing)


@helper
def _multiply(
    source: Pointer, gains: Pointer, target: Pointer, size: int, white: Any, largest: int
) -> None:
    """`largest` is the most that the integer dtype holds, or 0 for floats."""
    for x in range(size):
        if largest:
            target[x] = rounded(np.float32(source[x]) * gains[x], white, largest)
        else:
            target[x] = least(source[x] * gains[x], white)


@helper
def rounded(sample: np.float32, white: Any, largest: int) -> Any:
    """Round half up. Clamped to the dtype's own range, the result packs in one instruction."""
    whole = min(np.int32(sample + np.float32(0.5)), np.int32(white))
    return min(max(whole, np.int32(0)), np.int32(largest))


@helper
def read_lines(slopes: Array, offsets: Array, frame: int, lines: Pointer) -> None:
    """Put each slope beside its offset, so that one load fetches both."""
    for index in range(BINS):
        lines[2 * index], lines[2 * index + 1] = slopes[frame, index], offsets[frame, index]


@helper
def to_gains(values: Pointer, size: int, scale: np.float32, lines: Pointer) -> None:
    """Replace up to `SEGMENT` values of V, which lie from 0 to white, by their gains."""
    places, found = local(np.int32, SEGMENT), local(np.float32, _PAIRS)
    for x in range(size):
        places[x] = 2 * np.int32(least(values[x] * scale, np.float32(TOP)))
    for x in range(size):
        store(found, 2 * x, load(lines, places[x], 2))
    for x in range(size):
        values[x] = found[2 * x] + found[2 * x + 1] / most(values[x], np.float32(TINY))
