"""The pixels' part of a local look. See `method.local.apply_local`.

The regions' lines are blended down the picture once a row. Each is laid beside the next region's,
so that a pixel takes one look-up of four floats.
"""

from functools import lru_cache, partial
from typing import Any

import numba
import numpy as np

from histretinex.arrays import Array, mix
from histretinex.engine.backend import NumpyBackend
from histretinex.frames import Frames
from histretinex.method import regions
from histretinex.method.denoise import REACH
from histretinex.method.local import RenderSettings, Window, apply_gain, correct_colour, local_gain
from histretinex.method.ops import TINY, TOP
from histretinex.method.regions import KNOTS, SIDE, GlobalCurve, RegionCurves
from histretinex_numba import smoothing
from histretinex_numba import vector_namespace as xp
from histretinex_numba.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.pointers import Pointer, at, local, shift
from histretinex_numba.rows import Form, channel, clear, next_band
from histretinex_numba.smoothing import LANES, F, join, kept_row, largest_of, pixel
from histretinex_numba.vectors import columns, load, store

_STRETCH = 256
"""Pixels at a time: few, since several arrays of them must share the first cache."""
_REGION = 4 * (KNOTS - 1)
_TABLE = _REGION * (SIDE - 1) + 4
"""Floats in a row's lines, up to a whole vector."""
TABLES = 3 * _TABLE
"""Floats in the lines of the regions above a row, those below it, and their blend."""
_SCALARS = [name for name in RenderSettings._fields if name != "caution"]
_SETTINGS = np.dtype([(x, F) for x in (*_SCALARS, "floor", "scale", "per_white", "to_caution")])
"""A frame's record. The last two scale a sample to a share of white, and to a table's index."""
ARGUMENTS = (
    numba.intp,
    *(reads(np.int64, 1), reads(F, 1)) * 2,
    *[reads(F, 4)] * 2,
    reads(_SETTINGS, 1),
)
"""The types of what `arguments` gives."""
_between = lru_cache(maxsize=8)(partial(regions.between, NumpyBackend()))


def arguments(
    frames: Frames, window: Window, knots: GlobalCurve, lines: RegionCurves, finish: RenderSettings
) -> tuple[object, ...]:
    """What the kernels need to tone a window: where it lies, the lines, and a row of settings."""
    (rows, top, height), white, width = window, frames.max_value, frames.pixels.shape[2]
    settings = np.empty(frames.count, _SETTINGS)
    for name in _SCALARS:
        settings[name] = getattr(finish, name)
    settings["floor"], settings["scale"] = knots.floor, knots.scale
    settings["per_white"], settings["to_caution"] = 1 / white, knots.scale * (TOP / white)
    places = *_between(top, top + len(rows), height), *_between(0, width, width)
    return rows.start, *places, *lines, settings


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
            own, upper = settings[frame], -1
            units = own.luma_noise * white, own.chroma_noise * white
            caution = at(cautions, (frame,)), own.to_caution, white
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
                        store(row, index * plane + x, smoothed[index] * own.per_white)
                source, target = (pixels, frame, y, step), (out, y - first_row)
                upper = blend_lines(grid, frame, y - first_row, upper, lines)
                tone_row((row, plane), grid, lines, own, colours, white)
                finish_row((row, plane), source, target, own.strength, layout, white, largest)

    inputs = reads(form.dtype, 4), *ARGUMENTS, reads(F, 2), numba.float32
    sharing = numba.intp, writes(np.int64, 1), writes(F, 3)
    return build(apply_local, (*form, *out_form), *inputs, writes(out_form.dtype, 4), *sharing)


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
    settings: Any,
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
    strength: F,
    layout: tuple[int, int, int],
    white: F,
    largest: int,
) -> None:
    """Apply the strength to a toned row, and write it with the source's alpha."""
    (start, plane), (pixels, frame, y, step), (out, out_y) = row, source, target
    _, colours, channels = layout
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
        after[x] = min(mix(F(before[x * step]), after[x], strength), white)


@helper
def _tone_stretch(
    row: Pointer,
    plane: int,
    size: int,
    sideways: tuple[Pointer, Pointer],
    lines: Pointer,
    settings: Any,
    colours: int,
    white: F,
) -> None:
    (lefts, acrosses), floor, scale = sideways, settings.floor, settings.scale
    values, knots, gains = local(F, _STRETCH), local(F, _STRETCH), local(F, _STRETCH)
    places, ways = local(np.int32, _STRETCH), local(F, _STRETCH)
    for x in range(0, size, LANES):
        value = xp.maximum(largest_of(join(pixel(row, x, plane), colours)), TINY)
        knot = regions.knot_position(xp, regions.above_floor(xp, value, floor), scale)
        store(values, x, value)
        store(knots, x, xp.minimum(knot, KNOTS - 2.0))
    for x in range(size):
        places[x] = np.int32(lefts[x]) * np.int32(_REGION) + np.int32(4) * np.int32(knots[x])
        ways[x] = acrosses[x]
    clear(shift(places, size), -size % LANES)
    for x in range(0, size, LANES):
        slope, offset, next_slope, next_offset = columns(lines, shift(places, x))
        value, across = load(values, x, LANES), load(ways, x, LANES)
        slope, offset = mix(slope, next_slope, across), mix(offset, next_offset, across)
        store(gains, x, local_gain(xp, value, regions.above_floor(xp, value, floor), slope, offset))
    for x in range(0, size, LANES):
        gain = load(gains, x, LANES)
        rgb = join(correct_colour(pixel(row, x, plane), gain, settings), colours)
        for index in range(colours):
            store(row, index * plane + x, apply_gain(xp, rgb[index], gain, white))
