"""Denoising. See `method.denoise.denoise`.

Rows stream through all six passes at once. Each scale keeps only a ring of the rows that its
vertical pass needs, so the work stays in the cache and takes no memory to speak of.
"""

from functools import cache

import numba
import numpy as np

from histretinex.arrays import Array
from histretinex.method import denoise as definition
from histretinex.method.ops import TINY, TOP
from histretinex_numba.apply import GAINS, LINES, read_lines, rounded, to_gains
from histretinex_numba.compiler import Kernel, build, helper, reads, writes
from histretinex_numba.pointers import Pointer, at, local, shift
from histretinex_numba.rows import STRETCH, Form, channel, least, most, next_band
from histretinex_numba.vectors import Vector, larger, load, multiply_add, smaller, store

F = np.float32
_SCALES, _REACH = definition.SCALES, definition.REACH
_LANES = 8
_MARGIN = 16
"""Room on both sides of a row: for repeated edges, and for the last vector to run over."""
_RING = 2 * _SCALES[-1][0] + 1
_CURRENT, _KEPT = len(_SCALES) * _RING, len(_SCALES) * _RING + 1
"""Rows of the scratch: the scales' rings, the row in hand, and a ring of luma and caution."""


def scratch(width: int) -> tuple[Array]:
    """One thread's rows, each of three planes, which start on cache lines."""
    shape = (_KEPT + _REACH + 1, 3, (width + 3 * _MARGIN) // _MARGIN * _MARGIN)
    memory = np.zeros(shape[0] * shape[1] * shape[2] + _MARGIN, np.float32)
    first = -memory.ctypes.data % 64 // 4
    return (memory[first : first - _MARGIN].reshape(shape),)


@cache
def denoise_kernel(form: Form) -> Kernel:
    _, channels, step, _ = form
    colours, green, blue = form.colours, form.colours // 2, form.colours - 1
    largest = form.largest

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
        lines, plane = local(np.float32, LINES), rows.shape[2]
        luma, warm, purple = _planes(at(rows, (_CURRENT, 0, _MARGIN)), plane)
        while True:
            frame, start, stop = next_band(taken, count, out.shape[1], band)
            if frame == count:
                return
            read_lines(slopes, offsets, frame, lines)
            scale, units = scales[frame], (luma_noise[frame], chroma_noise[frame])
            for ahead in range(max(first_row + start - _REACH, 0), first_row + stop + _REACH):
                if ahead < height:
                    r = channel(pixels, frame, ahead, 0, step)
                    g = channel(pixels, frame, ahead, green, step)
                    b = channel(pixels, frame, ahead, blue, step)
                    for x in range(width):
                        luma[x], warm[x], purple[x] = r[x * step], g[x * step], b[x * step]
                    table = at(cautions, (frame,))
                    _begin(luma, _kept(rows, ahead), plane, width, colours, units, scale, table)
                if not _advance(rows, ahead, first_row + start, height, width, colours == 3):
                    continue

                y = ahead - _REACH
                for left in range(0, width, STRETCH):
                    row, noisy = shift(luma, left), shift(_kept(rows, y), left)
                    size, curve = min(STRETCH, width - left), (scale, lines, white)
                    _finish(row, noisy, plane, size, colours, units, easing[frame], curve)
                a = channel(pixels, frame, y, channels - 1, step)
                to_r = channel(out, frame, y - first_row, 0, step)
                to_g = channel(out, frame, y - first_row, green, step)
                to_b = channel(out, frame, y - first_row, blue, step)
                to_a = channel(out, frame, y - first_row, channels - 1, step)
                for x in range(width):
                    place = x * step
                    to_r[place] = rounded(luma[x], white, largest) if largest else luma[x]
                    if colours == 3:
                        to_g[place] = rounded(warm[x], white, largest) if largest else warm[x]
                        to_b[place] = rounded(purple[x], white, largest) if largest else purple[x]
                    if channels != colours:
                        to_a[place] = a[x * step]

    each, table = reads(np.float32, 1), reads(np.float32, 2)
    inputs = reads(form.dtype, 4), numba.intp, *GAINS, each, each, table, each, numba.float32
    sharing = numba.intp, writes(np.int64, 1), writes(np.float32, 3)
    return build(denoise, form, *inputs, writes(form.dtype, 4), *sharing)


@helper
def _planes(row: Pointer, plane: int) -> tuple[Pointer, Pointer, Pointer]:
    return row, shift(row, plane), shift(row, 2 * plane)


@helper
def _kept(rows: Array, y: int) -> Pointer:
    """Row y's noisy luma, and in the next plane its caution."""
    return at(rows, (_KEPT + y % (_REACH + 1), 0, _MARGIN))


@helper
def _ring(rows: Array, scale: int, distance: int, y: int) -> Pointer:
    return at(rows, (scale * _RING + y % (2 * distance + 1), 0, _MARGIN))


@helper
def _begin(
    row: Pointer,
    kept: Pointer,
    plane: int,
    width: int,
    colours: int,
    units: tuple[F, F],
    scale: F,
    table: Pointer,
) -> None:
    """Turn a row of colours into luma and chroma in units of noise, and look its caution up."""
    first, green, last = _planes(row, plane)
    caution, places = shift(kept, plane), local(np.int32, STRETCH)
    for left in range(0, width, STRETCH):
        size = min(STRETCH, width - left)
        for x in range(size):
            value = most(most(first[left + x], green[left + x]), last[left + x]) * scale
            places[x] = np.int32(least(most(value, F(0)), F(TOP)))
        for x in range(size):
            caution[left + x] = table[places[x]]
    to_luma, to_chroma = F(1 if colours == 1 else 1 / 3) / units[0], F(0.5) / units[1]
    for x in range(0, width, _LANES):
        r, g, b = load(first, x, _LANES), load(green, x, _LANES), load(last, x, _LANES)
        luma = (r if colours == 1 else r + b + g) * to_luma
        store(first, x, luma)
        store(kept, x, luma)
        store(green, x, (r - b) * to_chroma)
        store(last, x, ((r + b) * 0.5 - g) * to_chroma)


@helper
def _advance(rows: Array, y: int, first: int, height: int, width: int, colour: bool) -> bool:
    """Take the row in hand, number y, down the passes. Tell whether row y - REACH came out."""
    current, plane, slack = at(rows, (_CURRENT, 0, _MARGIN)), rows.shape[2], _REACH
    for scale in range(len(_SCALES)):
        distance, luma_edge, chroma_edge = _SCALES[scale]
        edges = F(luma_edge), F(chroma_edge)
        if y < height:
            for row in _planes(current, plane):
                for x in range(distance):
                    row[-1 - x], row[width + x] = row[0], row[width - 1]
            near = shift(current, -distance), current, shift(current, distance)
            into = _ring(rows, scale, distance, y)
            _smooth(near, shift(_kept(rows, y), plane), into, plane, width, colour, edges)
        y, slack = y - distance, slack - distance
        if y < max(first - slack, 0):
            return False
        if y < height:
            above = _ring(rows, scale, distance, max(y - distance, 0))
            below = _ring(rows, scale, distance, min(y + distance, height - 1))
            near = above, _ring(rows, scale, distance, y), below
            _smooth(near, shift(_kept(rows, y), plane), current, plane, width, colour, edges)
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
    luma_edge, chroma_edge = F(-0.5) * edges[0], F(-0.5) * edges[1]
    for x in range(0, width, _LANES):
        caution = load(cautions, x, _LANES)
        own = _pixel(middle, x, plane)
        strictness = caution * luma_edge, caution * chroma_edge
        moved = _pull(own, own, _pixel(before, x, plane), strictness, colour)
        moved = _pull(moved, own, _pixel(after, x, plane), strictness, colour)
        store(out, x, moved[0])
        if colour:
            store(out, x + plane, moved[1])
            store(out, x + 2 * plane, moved[2])


@helper
def _pixel(row: Pointer, x: int, plane: int) -> tuple[Vector, Vector, Vector]:
    return load(row, x, _LANES), load(row, x + plane, _LANES), load(row, x + 2 * plane, _LANES)


@helper
def _pull(
    moved: tuple[Vector, ...],
    own: tuple[Vector, ...],
    other: tuple[Vector, ...],
    strictness: tuple[Vector, Vector],
    colour: bool,
) -> tuple[Vector, Vector, Vector]:
    y, u, v = other[0] - own[0], other[1] - own[1], other[2] - own[2]
    luma, chroma = y * y, multiply_add(u, u, v * v)
    mixed = multiply_add(chroma, definition.CHROMA_IN_LUMA, luma) if colour else luma
    tap = _tap(mixed, strictness[0])
    colour_tap = _tap(multiply_add(luma, definition.LUMA_IN_CHROMA, chroma), strictness[1])
    return (
        multiply_add(tap, y, moved[0]),
        multiply_add(colour_tap, u, moved[1]),
        multiply_add(colour_tap, v, moved[2]),
    )


@helper
def _tap(squared: Vector, strictness: Vector) -> Vector:
    root = larger(multiply_add(squared, strictness, 0.5), 0.0)
    return root * root


@helper
def _finish(
    row: Pointer,
    noisy: Pointer,
    plane: int,
    size: int,
    colours: int,
    units: tuple[F, F],
    easing: F,
    curve: tuple[F, Pointer, F],
) -> None:
    """Turn a stretch of smoothed luma and chroma into its final colours, in place."""
    luma, warm, purple = _planes(row, plane)
    scale, lines, white = curve
    gains = local(np.float32, STRETCH)
    for x in range(0, size, _LANES):
        smooth = load(luma, x, _LANES)
        y = multiply_add(load(noisy, x, _LANES) - smooth, definition.GRAIN, smooth) * units[0]
        u, v = load(warm, x, _LANES) * units[1], load(purple, x, _LANES) * units[1]
        store(luma, x, y)
        store(warm, x, u)
        store(purple, x, v)
        store(gains, x, _value(_join(y, u, v), white) if colours == 3 else _value((y, y, y), white))
    to_gains(gains, size, scale, lines)
    if colours == 3:
        for x in range(0, size, _LANES):
            y, u, v = _pixel(row, x, plane)
            excess = larger(load(gains, x, _LANES) - definition.EASED_FROM, 0.0)
            fading, grey = multiply_add(excess, easing, 1.0), multiply_add(y, y, TINY)
            colour = multiply_add(u, u, v * v)
            kept = multiply_add(colour, fading, grey) / (fading * (colour + grey))
            mixed = _join(y, u * kept, v * kept)
            store(gains, x, _value(mixed, white))
            store(luma, x, mixed[0])
            store(warm, x, mixed[1])
            store(purple, x, mixed[2])
        to_gains(gains, size, scale, lines)
    for index in range(colours):
        for x in range(0, size, _LANES):
            colour = larger(load(row, index * plane + x, _LANES), 0.0) * load(gains, x, _LANES)
            store(row, index * plane + x, smaller(colour, white))


@helper
def _value(colours: tuple[Vector, Vector, Vector], white: F) -> Vector:
    return smaller(larger(larger(larger(colours[0], colours[1]), colours[2]), 0.0), white)


@helper
def _join(luma: Vector, warm: Vector, purple: Vector) -> tuple[Vector, Vector, Vector]:
    outer = multiply_add(purple, 2 / 3, luma)
    return outer + warm, multiply_add(purple, -4 / 3, luma), outer - warm
