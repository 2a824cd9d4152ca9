"""Applying the curve. See `method.curve.apply`.

A stretch of a row goes through three loops: V, the look-up, and the product. The first and last
vectorise, which one fused loop would not.
"""

from functools import cache

import numba
import numpy as np

from histretinex.arrays import Array
from histretinex.method.ops import BINS, TINY, TOP
from histretinex_numba._compiler import Kernel, build, helper, reads, writes
from histretinex_numba._pointers import Pointer, local, shift
from histretinex_numba._rows import Form, channel, least, most, next_band
from histretinex_numba._vectors import load, store

STRETCH = 1024
"""Pixels at a time, so that the three loops meet in the first cache."""
LINES = 2 * BINS
_PAIRS = 2 * STRETCH
GAINS = reads(np.float32, 1), reads(np.float32, 2), reads(np.float32, 2)
"""The types of the fields of `Gains`."""


@cache
def apply_kernel(form: Form, out_step: int) -> Kernel:
    _, channels, step, plain = form
    colours, green, blue = form.colours, form.colours // 2, form.colours - 1
    whole = form.dtype.startswith("u")
    exact = np.float64 if form.dtype == "float64" else np.float32

    def apply(
        pixels: Array,
        scales: Array,
        slopes: Array,
        offsets: Array,
        white: float,
        out: Array,
        band: int,
        taken: Array,
    ) -> None:
        count, height, width, _ = pixels.shape
        lines, table = local(np.float32, LINES), local(np.float32, BINS)
        codes, gains = local(np.uint8, STRETCH), local(np.float32, STRETCH)
        top, current = exact(white), -1
        while True:
            frame, start, stop = next_band(taken, count, height, band)
            if frame == count:
                return
            if frame != current:
                current = frame
                read_lines(slopes, offsets, frame, lines)
                if plain:
                    for code in range(BINS):
                        table[code] = code
                    to_gains(table, BINS, scales[frame], lines)
            for y in range(start, stop):
                for left in range(0, width, STRETCH):
                    size = min(STRETCH, width - left)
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

                    a = shift(channel(pixels, frame, y, channels - 1, step), left * step)
                    to_r = shift(channel(out, frame, y, 0, out_step), left * out_step)
                    to_g = shift(channel(out, frame, y, green, out_step), left * out_step)
                    to_b = shift(channel(out, frame, y, blue, out_step), left * out_step)
                    to_a = shift(channel(out, frame, y, channels - 1, out_step), left * out_step)
                    for x in range(size):
                        red, mid, end, last = r[x * step], g[x * step], b[x * step], a[x * step]
                        gain, place = exact(gains[x]), x * out_step
                        if whole:
                            to_r[place] = rounded(least(exact(red) * gain, top))
                            if colours == 3:
                                to_g[place] = rounded(least(exact(mid) * gain, top))
                                to_b[place] = rounded(least(exact(end) * gain, top))
                        else:
                            to_r[place] = least(red * gain, top)
                            if colours == 3:
                                to_g[place] = least(mid * gain, top)
                                to_b[place] = least(end * gain, top)
                        if channels != colours:
                            to_a[place] = last

    inputs = reads(form.dtype, 4), *GAINS, numba.float64
    sharing = numba.intp, writes(np.int64, 1)
    return build(apply, (*form, out_step), *inputs, writes(form.dtype, 4), *sharing)


@helper
def rounded(sample: np.float32) -> np.int32:
    return np.int32(sample + np.float32(0.5))


@helper
def read_lines(slopes: Array, offsets: Array, frame: int, lines: Pointer) -> None:
    """Put each slope beside its offset, so that one load fetches both."""
    for index in range(BINS):
        lines[2 * index], lines[2 * index + 1] = slopes[frame, index], offsets[frame, index]


@helper
def to_gains(values: Pointer, size: int, scale: np.float32, lines: Pointer) -> None:
    """Replace up to `STRETCH` values of V, which lie from 0 to white, by their gains."""
    places, found = local(np.int32, STRETCH), local(np.float32, _PAIRS)
    for x in range(size):
        places[x] = 2 * np.int32(least(values[x] * scale, np.float32(TOP)))
    for x in range(size):
        store(found, 2 * x, load(lines, places[x], 2))
    for x in range(size):
        values[x] = found[2 * x] + found[2 * x + 1] / most(values[x], np.float32(TINY))
