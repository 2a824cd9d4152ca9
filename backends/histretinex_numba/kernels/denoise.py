"""The edge-avoiding filter, alone and fused with the tone curve. See `method.denoise`.

Rows stream through all six passes at once. Each scale keeps only a ring of the rows that its
vertical pass needs, so the work stays in the cache and takes no memory to speak of.
"""

from typing import Any

import numpy as np

from histretinex.arrays import Array, clamp, mix
from histretinex.method import denoise as definition
from histretinex.method.denoise import REACH, desaturate
from histretinex.method.formulas import Colour
from histretinex.method.noise import to_luma_chroma, to_rgb
from histretinex.method.ops import TOP
from histretinex_numba.kernels.apply import GAINS, LINES, read_lines, rounded, to_gains
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd import namespace as xp
from histretinex_numba.simd.pointers import (
    SEGMENT,
    PixelFormat,
    Pointer,
    aligned_zeros,
    at,
    channel,
    least,
    local,
    most,
    next_band,
    shift,
)
from histretinex_numba.simd.vectors import LANES, Vector, load, store

F = np.float32
_SCALES, _REACH = definition.SCALES, definition.REACH
_MARGIN = 16
"""Room on both sides of a row: for repeated edges, and for the last vector to run over."""
_RING = 2 * _SCALES[-1][0] + 1
_CURRENT, _SAVED = len(_SCALES) * _RING, len(_SCALES) * _RING + 1
"""Rows of the scratch: the scales' rings, the current row, and a ring of luma and caution."""


def scratch(width: int) -> tuple[Array]:
    """One thread's rows, each of three planes, which start on cache lines."""
    shape = (_SAVED + _REACH + 1, 3, (width + 3 * _MARGIN) // _MARGIN * _MARGIN)
    return (aligned_zeros(shape, F),)


@helper
def current_row(rows: Array) -> Pointer:
    """The row that goes into the passes, and the one that comes out."""
    return at(rows, (_CURRENT, 0, _MARGIN))


@helper
def read_row(
    pixels: Array,
    frame: int,
    y: int,
    step: int,
    colours: int,
    row: Pointer,
    plane: int,
    factor: Any = 1.0,
) -> None:
    """Copy a row's colours, times a factor, to three planes of floats."""
    first, green, last = planes(row, plane)
    r, g, b = _colours(pixels, frame, y, step, colours)
    for x in range(pixels.shape[2]):
        red, middle, blue, scale = F(r[x * step]), F(g[x * step]), F(b[x * step]), F(factor)
        first[x], green[x], last[x] = red * scale, middle * scale, blue * scale


@helper
def write_row(
    row: Pointer,
    plane: int,
    alpha: Pointer,
    out: Array,
    place: tuple[int, int],
    layout: tuple[int, int, int],
    white: Any,
    largest: int,
) -> None:
    """Write three planes of colours to a frame's row. `largest` is as in `PixelFormat`."""
    (frame, y), (step, colours, channels) = place, layout
    first, green, last = planes(row, plane)
    r, g, b = _colours(out, frame, y, step, colours)
    a = channel(out, frame, y, channels - 1, step)
    for x in range(out.shape[2]):
        r[x * step] = rounded(first[x], white, largest) if largest else first[x]
        if colours == 3:
            g[x * step] = rounded(green[x], white, largest) if largest else green[x]
            b[x * step] = rounded(last[x], white, largest) if largest else last[x]
        if channels != colours:
            a[x * step] = alpha[x * step]


@helper
def _colours(
    pixels: Array, frame: int, y: int, step: int, colours: int
) -> tuple[Pointer, Pointer, Pointer]:
    return (
        channel(pixels, frame, y, 0, step),
        channel(pixels, frame, y, colours // 2, step),
        channel(pixels, frame, y, colours - 1, step),
    )


@helper
def planes(row: Pointer, plane: int) -> tuple[Pointer, Pointer, Pointer]:
    return row, shift(row, plane), shift(row, 2 * plane)


@helper
def saved_row(rows: Array, y: int) -> Pointer:
    """Row y's noisy luma, and in the next plane its caution."""
    return at(rows, (_SAVED + y % (_REACH + 1), 0, _MARGIN))


@helper
def _ring(rows: Array, scale: int, distance: int, y: int) -> Pointer:
    return at(rows, (scale * _RING + y % (2 * distance + 1), 0, _MARGIN))


@helper
def begin(
    rows: Array,
    y: int,
    width: int,
    colours: int,
    units: tuple[F, F],
    cautions: tuple[Pointer, F, F],
) -> None:
    """Convert the current row to luma and chroma in units of noise, and look its `caution` up.

    `cautions` is their table, the scale from V to its index, and white.
    """
    table, scale, white = cautions
    plane, kept = rows.shape[2], saved_row(rows, y)
    first, green, last = planes(current_row(rows), plane)
    caution, places = shift(kept, plane), local(np.int32, SEGMENT)
    for left in range(0, width, SEGMENT):
        size = min(SEGMENT, width - left)
        for x in range(size):
            value = most(most(first[left + x], green[left + x]), last[left + x])
            places[x] = np.int32(least(least(most(value, F(0)), white) * scale, F(TOP)))
        for x in range(size):
            caution[left + x] = table[places[x]]
    to_luma, to_chroma = F(1) / units[0], F(1) / units[1]
    for x in range(0, width, LANES):
        luma, warm, purple = split(pixel(first, x, plane), colours)
        store_pixel(first, x, plane, (luma * to_luma, warm * to_chroma, purple * to_chroma))
        store(kept, x, luma * to_luma)


@helper
def advance(rows: Array, y: int, first: int, height: int, width: int, colour: bool) -> bool:
    """Run the current row, number y, through the passes. Tell whether row y - REACH came out."""
    current, plane, slack = current_row(rows), rows.shape[2], _REACH
    for scale in range(len(_SCALES)):
        distance, luma_edge, chroma_edge = _SCALES[scale]
        edges = F(luma_edge), F(chroma_edge)
        if y < height:
            for row in planes(current, plane):
                for x in range(distance):
                    row[-1 - x], row[width + x] = row[0], row[width - 1]
            near = shift(current, -distance), current, shift(current, distance)
            into = _ring(rows, scale, distance, y)
            _smooth(near, shift(saved_row(rows, y), plane), into, plane, width, colour, edges)
        y, slack = y - distance, slack - distance
        if y < max(first - slack, 0):
            return False
        if y < height:
            above = _ring(rows, scale, distance, max(y - distance, 0))
            below = _ring(rows, scale, distance, min(y + distance, height - 1))
            near = above, _ring(rows, scale, distance, y), below
            _smooth(near, shift(saved_row(rows, y), plane), current, plane, width, colour, edges)
    return True


@helper
def _smooth(
    near: tuple[Pointer, Pointer, Pointer],
    cautions: Pointer,
    out: Pointer,
    plane: int,
    width: int,
    colour: bool,
    edges: tuple[F, F],
) -> None:
    """One pass: move the middle of three rows toward the other two."""
    before, middle, after = near
    luma_edge, chroma_edge = F(0.5) * edges[0], F(0.5) * edges[1]
    for x in range(0, width, LANES):
        caution, own = load(cautions, x, LANES), pixel(middle, x, plane)
        for_luma, for_chroma = caution * luma_edge, caution * chroma_edge
        first, second = pixel(before, x, plane), pixel(after, x, plane)
        if colour:
            total = definition.add_neighbour(xp, own, own, first, for_luma, for_chroma)
            total = definition.add_neighbour(xp, total, own, second, for_luma, for_chroma)
            store_pixel(out, x, plane, total)
        else:
            luma = definition.add_grey_neighbour(xp, own[0], own[0], first[0], for_luma)
            store(out, x, definition.add_grey_neighbour(xp, luma, own[0], second[0], for_luma))


@helper
def pixel(row: Pointer, x: int, plane: int) -> Colour:
    """Load a vector of pixels from three planes."""
    return load(row, x, LANES), load(row, x + plane, LANES), load(row, x + 2 * plane, LANES)


@helper
def store_pixel(row: Pointer, x: int, plane: int, colour: Colour) -> None:
    store(row, x, colour[0])
    store(row, x + plane, colour[1])
    store(row, x + 2 * plane, colour[2])


@helper
def smoothed(row: Pointer, noisy: Pointer, x: int, plane: int, units: tuple[F, F]) -> Colour:
    """Load luma, with some grain put back, and chroma from a row that came out of the passes."""
    luma, warm, purple = pixel(row, x, plane)
    luma = mix(luma, load(noisy, x, LANES), definition.GRAIN)
    return luma * units[0], warm * units[1], purple * units[1]


@helper
def split(rgb: Colour, colours: int) -> Colour:
    """`method.noise.split_colour`. Grey is the first of the three, and gets a chroma of 0."""
    return to_luma_chroma(rgb) if colours == 3 else (rgb[0], rgb[0] * 0.0, rgb[0] * 0.0)


@helper
def join(colour: Colour, colours: int) -> Colour:
    """`method.noise.join_colour`. Grey is in all three."""
    return to_rgb(colour) if colours == 3 else (colour[0], colour[0], colour[0])


@helper
def largest_of(rgb: Colour) -> Vector:
    return xp.maximum(xp.maximum(rgb[0], rgb[1]), rgb[2])


# Denoising, fused with the tone curve. See `method.denoise.denoise`.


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
        lines, plane, row = local(np.float32, LINES), rows.shape[2], current_row(rows)
        while True:
            frame, start, stop = next_band(taken, count, out.shape[1], band)
            if frame == count:
                return
            read_lines(slopes, offsets, frame, lines)
            scale, units = scales[frame], (luma_noise[frame], chroma_noise[frame])
            first, table = first_row + start, at(cautions, (frame,))
            for ahead in range(max(first - REACH, 0), first_row + stop + REACH):
                if ahead < height:
                    read_row(pixels, frame, ahead, step, colours, row, plane)
                    begin(rows, ahead, width, colours, units, (table, scale, white))
                if not advance(rows, ahead, first, height, width, colours == 3):
                    continue

                y = ahead - REACH
                for left in range(0, width, SEGMENT):
                    own, noisy = shift(row, left), shift(saved_row(rows, y), left)
                    size, curve = min(SEGMENT, width - left), (scale, lines, white)
                    _apply_curve(own, noisy, plane, size, colours, units, easing[frame], curve)
                alpha, place = channel(pixels, frame, y, channels - 1, step), (frame, y - first_row)
                layout = step, colours, channels
                write_row(row, plane, alpha, out, place, layout, white, largest)

    each, table = reads(np.float32, 1), reads(np.float32, 2)
    inputs = reads(form.dtype, 4), np.intp, *GAINS, each, each, table, each, np.float32
    sharing = np.intp, writes(np.int64, 1), writes(np.float32, 3)
    return build(denoise, *inputs, writes(form.dtype, 4), *sharing)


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
        colour = smoothed(row, noisy, x, plane, units)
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
