"""Denoising, fused with the tone curve. See `method.denoise.denoise`."""

import numba
import numpy as np

from histretinex.arrays import Array, clamp
from histretinex.method.denoise import REACH, desaturate
from histretinex_numba import smoothing
from histretinex_numba import vector_namespace as xp
from histretinex_numba.apply import GAINS, LINES, read_lines, to_gains
from histretinex_numba.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.pointers import Pointer, at, local, shift
from histretinex_numba.rows import SEGMENT, PixelFormat, channel, next_band
from histretinex_numba.smoothing import LANES, F, join, largest_of, pixel, saved_row, store_pixel
from histretinex_numba.vectors import load, store


@kernel_factory
def denoise_kernel(form: PixelFormat) -> Kernel:
    _, channels, step, _ = form
    colours, largest = form.colours, form.largest

    def denoise(
        pixels: Array,
        first_row: int,
        scales: Array,
        slopes: Array,
        offsets: Array,
        luma_noise: Array,
        chroma_noise: Array,
        cautions: Array,
        easing: Array,
        white: np.float32,
        out: Array,
        band: int,
        taken: Array,
        rows: Array,
    ) -> None:
        count, height, width, _ = pixels.shape
        lines, plane, row = local(np.float32, LINES), rows.shape[2], smoothing.current_row(rows)
        while True:
            frame, start, stop = next_band(taken, count, out.shape[1], band)
            if frame == count:
                return
            read_lines(slopes, offsets, frame, lines)
            scale, units = scales[frame], (luma_noise[frame], chroma_noise[frame])
            first, table = first_row + start, at(cautions, (frame,))
            for ahead in range(max(first - REACH, 0), first_row + stop + REACH):
                if ahead < height:
                    smoothing.read_row(pixels, frame, ahead, step, colours, row, plane)
                    smoothing.begin(rows, ahead, width, colours, units, (table, scale, white))
                if not smoothing.advance(rows, ahead, first, height, width, colours == 3):
                    continue

                y = ahead - REACH
                for left in range(0, width, SEGMENT):
                    own, noisy = shift(row, left), shift(saved_row(rows, y), left)
                    size, curve = min(SEGMENT, width - left), (scale, lines, white)
                    _apply_curve(own, noisy, plane, size, colours, units, easing[frame], curve)
                alpha, place = channel(pixels, frame, y, channels - 1, step), (frame, y - first_row)
                layout = step, colours, channels
                smoothing.write_row(row, plane, alpha, out, place, layout, white, largest)

    each, table = reads(np.float32, 1), reads(np.float32, 2)
    inputs = reads(form.dtype, 4), numba.intp, *GAINS, each, each, table, each, numba.float32
    sharing = numba.intp, writes(np.int64, 1), writes(np.float32, 3)
    return build(denoise, form, *inputs, writes(form.dtype, 4), *sharing)


@helper
def _apply_curve(
    row: Pointer,
    noisy: Pointer,
    plane: int,
    size: int,
    colours: int,
    units: tuple[F, F],
    easing: F,
    curve: tuple[F, Pointer, F],
) -> None:
    """Desaturate and tone-map a part of a row of smoothed luma and chroma to RGB, in place."""
    scale, lines, white = curve
    gains = local(np.float32, SEGMENT)
    for x in range(0, size, LANES):
        colour = smoothing.smoothed(row, noisy, x, plane, units)
        store_pixel(row, x, plane, colour)
        store(gains, x, clamp(xp, largest_of(join(colour, colours)), 0.0, white))
    to_gains(gains, size, scale, lines)
    if colours == 3:
        for x in range(0, size, LANES):
            rgb = join(desaturate(xp, pixel(row, x, plane), load(gains, x, LANES), easing), 3)
            store_pixel(row, x, plane, rgb)
            store(gains, x, clamp(xp, largest_of(rgb), 0.0, white))
        to_gains(gains, size, scale, lines)
    for index in range(colours):
        for x in range(0, size, LANES):
            sample = xp.maximum(load(row, index * plane + x, LANES), 0.0) * load(gains, x, LANES)
            store(row, index * plane + x, xp.minimum(sample, white))
