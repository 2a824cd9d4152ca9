"""The pixels' part of a local look. See `method.local.apply_local`.

The regions' lines are blended down the picture once a row. Each is laid beside the next region's,
so that a pixel takes one look-up of four floats.
"""

from functools import lru_cache, partial

import numba
import numpy as np

from histretinex.arrays import Array
from histretinex.engine.backend import NumpyBackend
from histretinex.frames import Frames
from histretinex.method import regions
from histretinex.method.denoise import REACH
from histretinex.method.local import RenderSettings, Window
from histretinex.method.ops import TINY, TOP
from histretinex.method.regions import KNOTS, SIDE, GlobalCurve, RegionCurves
from histretinex_numba import smoothing
from histretinex_numba.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.pointers import Pointer, at, local, shift
from histretinex_numba.rows import Form, channel, clear, next_band
from histretinex_numba.smoothing import LANES, F, join, kept_row, pixel
from histretinex_numba.vectors import Vector, columns, larger, load, root, smaller, store

_STRETCH = 256
"""Pixels at a time: few, since several arrays of them must share the first cache."""
_REGION = 4 * (KNOTS - 1)
_TABLE = _REGION * (SIDE - 1) + 4
"""Floats in a row's lines, up to a whole vector."""
TABLES = 3 * _TABLE
"""Floats in the lines of the regions above a row, those below it, and their blend."""
_FLOOR, _SCALE, _INDEX, _SHARE, _LUMA, _CHROMA, _WARM, _PURPLE, _FADING, _FAINT, _STRENGTH = range(
    11
)
ARGUMENTS = (numba.intp, *(reads(np.int64, 1), reads(F, 1)) * 2, *[reads(F, 4)] * 2, reads(F, 2))
"""The types of what `arguments` gives."""
_between = lru_cache(maxsize=8)(partial(regions.between, NumpyBackend()))


def arguments(
    frames: Frames, window: Window, knots: GlobalCurve, lines: RegionCurves, finish: RenderSettings
) -> tuple[object, ...]:
    """What the kernels need to tone a window: where it lies, the lines, and a row of settings."""
    (rows, top, height), white, width = window, frames.max_value, frames.pixels.shape[2]
    settings = {
        _FLOOR: knots.floor,
        _SCALE: knots.scale,
        _INDEX: knots.scale * (TOP / white),
        _SHARE: np.full_like(knots.scale, 1 / white),
        _LUMA: finish.luma_noise * white,
        _CHROMA: finish.chroma_noise * white,
        _WARM: finish.warm_cast,
        _PURPLE: finish.purple_cast,
        _FADING: finish.fading,
        _FAINT: finish.faint,
        _STRENGTH: finish.strength,
    }
    places = *_between(top, top + len(rows), height), *_between(0, width, width)
    return rows.start, *places, *lines, np.array([settings[k] for k in sorted(settings)]).T.copy()


@kernel_factory
def local_kernel(form: Form, out_form: Form) -> Kernel:
    colours, step = form.colours, form.step
    layout, largest = (out_form.step, colours, form.channels), out_form.largest

    def apply_local(
        pixels: Array,
        first_row: int,
        uppers: Array,
        downs: Array,
        lefts: Array,
        acrosses: Array,
        slopes: Array,
        offsets: Array,
        settings: Array,
        cautions: Array,
        white: np.float32,
        out: Array,
        band: int,
        taken: Array,
        rows: Array,
    ) -> None:
        count, height, width, _ = pixels.shape
        lines, plane, row = local(F, TABLES), rows.shape[2], smoothing.in_hand(rows)
        grid = slopes, offsets, uppers, downs, lefts, acrosses
        while True:
            frame, start, stop = next_band(taken, count, out.shape[1], band)
            if frame == count:
                return
            own, table, upper = at(settings, (frame,)), at(cautions, (frame,)), -1
            units, caution = (own[_LUMA], own[_CHROMA]), (table, own[_INDEX], white)
            for ahead in range(max(first_row + start - REACH, 0), first_row + stop + REACH):
                if ahead < height:
                    smoothing.read_row(pixels, frame, ahead, step, colours, row, plane)
                    smoothing.begin(rows, ahead, width, colours, units, caution)
                if not smoothing.advance(
                    rows, ahead, first_row + start, height, width, colours > 1
                ):
                    continue

                y = ahead - REACH
                for x in range(0, width, LANES):
                    smoothed = smoothing.smoothed(row, kept_row(rows, y), x, plane, units)
                    for index in range(3):
                        store(row, index * plane + x, smoothed[index] * own[_SHARE])
                source, target = (pixels, frame, y, step), (out, y - first_row)
                upper = blend_lines(grid, frame, y - first_row, upper, lines)
                tone_row((row, plane), grid, lines, own, colours, white)
                finish_row((row, plane), source, target, settings, layout, white, largest)

    inputs = reads(form.dtype, 4), *ARGUMENTS, reads(F, 2), numba.float32
    sharing = numba.intp, writes(np.int64, 1), writes(F, 3)
    return build(apply_local, (*form, *out_form), *inputs, writes(out_form.dtype, 4), *sharing)


@helper
def per_white(settings: Pointer) -> F:
    """The factor from a frame's samples to shares of white."""
    return F(settings[_SHARE])


@helper
def blend_lines(grid: tuple[Array, ...], frame: int, y: int, upper: int, lines: Pointer) -> int:
    """Blend the lines for row y of the window, and return the row of regions above it.

    `upper` is what the last call returned, or -1.
    """
    slopes, offsets, uppers, downs, _, _ = grid
    above, below = shift(lines, _TABLE), shift(lines, 2 * _TABLE)
    if uppers[y] != upper:
        _lay_out(slopes, offsets, frame, uppers[y], above)
        _lay_out(slopes, offsets, frame, uppers[y] + 1, below)
    down = downs[y]
    for x in range(0, _TABLE, LANES):
        first = load(above, x, LANES)
        store(lines, x, first + (load(below, x, LANES) - first) * down)
    return int(uppers[y])


@helper
def tone_row(
    row: tuple[Pointer, int],
    grid: tuple[Array, ...],
    lines: Pointer,
    settings: Pointer,
    colours: int,
    white: F,
) -> None:
    """Turn three planes of luma and chroma, in shares of white, into colours, in place."""
    (start, plane), (_, _, _, _, lefts, acrosses) = row, grid
    for left in range(0, len(lefts), _STRETCH):
        sideways, size = (
            (at(lefts, (left,)), at(acrosses, (left,))),
            min(_STRETCH, len(lefts) - left),
        )
        _tone_stretch(shift(start, left), plane, size, sideways, lines, settings, colours, white)


@helper
def finish_row(
    row: tuple[Pointer, int],
    source: tuple[Array, int, int, int],
    target: tuple[Array, int],
    settings: Array,
    layout: tuple[int, int, int],
    white: F,
    largest: int,
) -> None:
    """Apply the strength to a toned row, and write it with the source's alpha."""
    (start, plane), (pixels, frame, y, step), (out, out_y) = row, source, target
    (_, colours, channels), strength = layout, settings[frame, _STRENGTH]
    if strength < 1:
        for index in range(colours):
            before = channel(pixels, frame, y, index, step)
            _weaken(shift(start, index * plane), before, step, out.shape[2], strength, white)
    alpha = channel(pixels, frame, y, channels - 1, step)
    smoothing.write_row(start, plane, alpha, out, (frame, out_y), layout, white, largest)


@helper
def _lay_out(slopes: Array, offsets: Array, frame: int, y: int, table: Pointer) -> None:
    """For a row of regions: each line's slope and offset, and the next region's."""
    for x in range(SIDE - 1):
        for k in range(KNOTS - 1):
            line = shift(table, x * _REGION + 4 * k)
            line[0], line[1] = slopes[frame, y, x, k], offsets[frame, y, x, k]
            line[2], line[3] = slopes[frame, y, x + 1, k], offsets[frame, y, x + 1, k]
    for spare in range(_REGION * (SIDE - 1), _TABLE):
        table[spare] = 0


@helper
def _weaken(after: Pointer, before: Pointer, step: int, width: int, strength: F, white: F) -> None:
    for x in range(width):
        after[x] = min(F(before[x * step]) + strength * (after[x] - F(before[x * step])), white)


@helper
def _tone_stretch(
    row: Pointer,
    plane: int,
    size: int,
    sideways: tuple[Pointer, Pointer],
    lines: Pointer,
    settings: Pointer,
    colours: int,
    white: F,
) -> None:
    (lefts, acrosses), floor, scale = sideways, settings[_FLOOR], settings[_SCALE]
    values, knots, gains = local(F, _STRETCH), local(F, _STRETCH), local(F, _STRETCH)
    places, ways = local(np.int32, _STRETCH), local(F, _STRETCH)
    for x in range(0, size, LANES):
        y, u, v = pixel(row, x, plane)
        r, g, b = join(y, u, v)
        value = larger(larger(larger(r, g), b) if colours == 3 else y, TINY)
        store(values, x, value)
        above = larger(value - floor, 0.0)
        knot = (root(root(above * scale + regions.TOE)) - regions.FIRST) * regions.STRETCH
        store(knots, x, smaller(larger(knot, 0.0), KNOTS - 2.0))
    for x in range(size):
        places[x] = np.int32(lefts[x]) * np.int32(_REGION) + np.int32(4) * np.int32(knots[x])
        ways[x] = acrosses[x]
    clear(shift(places, size), -size % LANES)
    for x in range(0, size, LANES):
        slope, offset, next_slope, next_offset = columns(lines, shift(places, x))
        value, across = load(values, x, LANES), load(ways, x, LANES)
        slope = slope + across * (next_slope - slope)
        offset = offset + across * (next_offset - offset)
        store(gains, x, larger((slope * larger(value - floor, 0.0) + offset) / value, 1.0))

    colour = settings[_WARM], settings[_PURPLE], settings[_FADING], settings[_FAINT]
    for x in range(0, size, LANES):
        gain = load(gains, x, LANES)
        y, u, v = pixel(row, x, plane)
        mended = _recolour(y, u, v, gain, colour) if colours == 3 else (y, y, y)
        for index in range(colours):
            store(row, index * plane + x, smaller(larger(mended[index], 0.0) * gain, 1.0) * white)


@helper
def _recolour(
    luma: Vector, warm: Vector, purple: Vector, gain: Vector, settings: tuple[F, F, F, F]
) -> tuple[Vector, Vector, Vector]:
    warm_cast, purple_cast, fading, faint = settings
    share = 1.0 - 1.0 / gain
    cast = share * luma
    warm, purple = warm - cast * warm_cast, purple - cast * purple_cast
    doubt = faint / (warm * warm + purple * purple + faint + TINY)
    kept = (1.0 - share * fading) * (1.0 - share * doubt)
    return join(luma, warm * kept, purple * kept)
