"""Local tone mapping, fused with the filter or as a writer of rows. See `method.local`.

The regions' curves are interpolated vertically once for each row of pixels. Each segment's slope
and offset are stored beside the next region's, so that a pixel takes one look-up of four floats.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from histretinex.arrays import Array, mix
from histretinex.engine.backend import NumpyBackend
from histretinex.frames import Frames
from histretinex.method import regions
from histretinex.method.denoise import REACH
from histretinex.method.local import RenderSettings, Window, apply_gain, correct_colour, local_gain
from histretinex.method.ops import TINY, TOP
from histretinex.method.regions import KNOTS, SIDE, GlobalCurve, RegionCurves
from histretinex_numba.kernels import denoise
from histretinex_numba.kernels.denoise import (
    F,
    join,
    largest_of,
    pixel,
    saved_row,
    split,
    store_pixel,
)
from histretinex_numba.kernels.rows import (
    REQUEST,
    ROUTINE,
    WORDS,
    Routine,
    call,
    copy_routine,
    floats_at,
)
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd import namespace as xp
from histretinex_numba.simd.pointers import (
    PixelFormat,
    Pointer,
    aligned_zeros,
    at,
    channel,
    clear,
    format_of,
    local,
    next_band,
    shift,
)
from histretinex_numba.simd.vectors import LANES, columns, load, store

_BLOCK = 256
"""Pixels at a time: few, since several arrays of them must share the first cache."""
_REGION = 4 * (KNOTS - 1)
_TABLE = -(-_REGION * (SIDE - 1) // LANES) * LANES
"""Floats in a row's lines, up to a whole vector."""
TABLES = 3 * _TABLE
"""Floats in the lines of the regions above a row, those below it, and their blend."""
_SCALARS = [name for name in RenderSettings._fields if name != "caution"]
_SETTINGS = np.dtype([(x, F) for x in (*_SCALARS, "floor", "scale", "per_white", "to_caution")])
"""A frame's record. The last two scale a sample to a share of white, and to a table's index."""
_WEIGHTS = reads(np.int64, 1), reads(F, 1)
_VERTICAL = (*_WEIGHTS, reads(F, 4), reads(F, 4))
ARGUMENTS = _VERTICAL, _WEIGHTS, reads(_SETTINGS, 1)
"""The types of what `arguments` gives."""
WRITER_MEMORY = TABLES + 1
"""The floats that `tone_writer` keeps from row to row: its tables, and the row of regions that they
hold. The caller sets that last one to -1 whenever it begins another frame."""
_weights = lru_cache(maxsize=8)(partial(regions.interpolation_weights, NumpyBackend()))


def arguments(
    frames: Frames, window: Window, knots: GlobalCurve, lines: RegionCurves, finish: RenderSettings
) -> tuple[object, ...]:
    """Return what `interpolate_row` and `tone_row` read, and the settings."""
    (rows, top, height), white, width = window, frames.max_value, frames.pixels.shape[2]
    settings = np.empty(frames.count, _SETTINGS)
    for name in _SCALARS:
        settings[name] = getattr(finish, name)
    settings["floor"], settings["scale"] = knots.floor, knots.scale
    settings["per_white"], settings["to_caution"] = 1 / white, knots.scale * (TOP / white)
    vertical = *_weights(top, top + len(rows), height), lines.slope, lines.offset
    return vertical, _weights(0, width, width), settings


@kernel_factory
def local_kernel(form: PixelFormat) -> Kernel:
    colours, step = form.colours, form.step
    layout, largest = (step, colours, form.channels), form.largest

    def apply_local(
        pixels: Array,
        first_row: int,
        vertical: tuple[Array, ...],
        horizontal: tuple[Array, Array],
        settings: Array,
        cautions: Array,
        white: np.float32,
        out: Array,
        band: int,
        taken: Array,
        rows: Array,
    ) -> None:
        count, height, width, _ = pixels.shape
        lines, plane, row = local(F, TABLES), rows.shape[2], denoise.current_row(rows)
        while True:
            frame, start, stop = next_band(taken, count, out.shape[1], band)
            if frame == count:
                return
            own, first, upper = settings[frame], first_row + start, -1
            units = own.luma_noise * white, own.chroma_noise * white
            caution = at(cautions, (frame,)), own.to_caution, white
            for ahead in range(max(first - REACH, 0), first_row + stop + REACH):
                if ahead < height:
                    denoise.read_row(pixels, frame, ahead, step, colours, row, plane)
                    denoise.begin(rows, ahead, width, colours, units, caution)
                if not denoise.advance(rows, ahead, first, height, width, colours == 3):
                    continue

                y = ahead - REACH
                for x in range(0, width, LANES):
                    smoothed = denoise.smoothed(row, saved_row(rows, y), x, plane, units)
                    for index in range(3):
                        store(row, index * plane + x, smoothed[index] * own.per_white)
                source, target = (pixels, frame, y, step), (out, y - first_row)
                upper = interpolate_row(vertical, frame, y - first_row, upper, lines)
                tone_row((row, plane), horizontal, lines, own, colours, white)
                write_row((row, plane), source, target, own.strength, layout, white, largest)

    inputs = reads(form.dtype, 4), np.intp, *ARGUMENTS, reads(F, 2), np.float32
    sharing = np.intp, writes(np.int64, 1), writes(F, 3)
    return build(apply_local, *inputs, writes(form.dtype, 4), *sharing)


def scratch(width: int) -> tuple[Array]:
    """One thread's row for `copying_kernel`, as three planes."""
    return (aligned_zeros((3, (width // LANES + 2) * LANES), F),)


@kernel_factory
def copying_kernel() -> Kernel:
    def copy_rows(
        reader: Array,
        writer: Array,
        shape: tuple[int, int, int, int],
        band: int,
        taken: Array,
        planes: Array,
    ) -> None:
        """Pass rows from a reader to a writer. `shape` is the frames, first row, rows and width."""
        (count, first_row, height, width), memory = shape, local(F, WRITER_MEMORY)
        read, write = (
            copy_routine(reader, local(np.intp, WORDS)),
            copy_routine(writer, local(np.intp, WORDS)),
        )
        while True:
            frame, start, stop = next_band(taken, count, height, band)
            if frame == count:
                return
            memory[WRITER_MEMORY - 1] = -1
            for y in range(first_row + start, first_row + stop):
                call(read, (frame, y, 0, width), at(planes, (0,)), planes.shape[1], memory)
                call(write, (frame, y, 0, width), at(planes, (0,)), planes.shape[1], memory)

    sharing = np.intp, writes(np.int64, 1), writes(F, 2)
    return build(copy_rows, ROUTINE, ROUTINE, (np.intp,) * 4, *sharing)


def tone_writer(
    frames: Frames,
    window: Window,
    curves: tuple[GlobalCurve, RegionCurves, RenderSettings],
    out: Array,
) -> Routine:
    """Return a routine that tone-maps rows into `out`, as `method.local.apply_tone` does."""
    kernel = tone_writing_kernel(format_of(frames)._replace(plain=False))
    tone = arguments(frames, window, *curves)
    return Routine(kernel, frames.pixels, window.rows.start, *tone, out, frames.max_value)


@kernel_factory
def tone_writing_kernel(form: PixelFormat) -> Kernel:
    colours, step = form.colours, form.step
    layout, largest = (step, colours, form.channels), form.largest

    def write(
        request: tuple[int, ...],
        pixels: Array,
        first_row: int,
        vertical: tuple[Array, ...],
        horizontal: tuple[Array, Array],
        settings: Array,
        out: Array,
        white: np.float32,
    ) -> None:
        frame, y, left, size, start, plane, memory = request
        row, lines, own, right = floats_at(start), floats_at(memory), settings[frame], left + size
        lines[TABLES] = interpolate_row(vertical, frame, y - first_row, int(lines[TABLES]), lines)
        for x in range(0, size, LANES):
            store_pixel(row, x, plane, split(pixel(row, x, plane), colours))
        weights = horizontal[0][left:right], horizontal[1][left:right]
        tone_row((row, plane), weights, lines, own, colours, white)
        source, target = (
            (pixels[:, :, left:right], frame, y, step),
            (out[:, :, left:right], y - first_row),
        )
        write_row((row, plane), source, target, own.strength, layout, white, largest)

    inputs = REQUEST, reads(form.dtype, 4), np.intp, *ARGUMENTS
    return build(write, *inputs, writes(form.dtype, 4), np.float32)


@helper
def write_floats(row: Pointer, plane: int, colours: int, floats: Array, frame: int, y: int) -> None:
    """Copy three planes to a row of float colours, whether those are interleaved or in planes."""
    if floats.strides[2] == floats.itemsize:
        denoise.write_row(row, plane, row, floats, (frame, y), (1, colours, colours), F(1), 0)
    else:
        denoise.write_row(row, plane, row, floats, (frame, y), (colours, colours, colours), F(1), 0)


@helper
def interpolate_row(vertical: Any, frame: int, y: int, upper: int, lines: Pointer) -> int:
    """Interpolate the curves for row y of the window, and return the row of regions above it.

    `upper` is what the last call returned, or -1.
    """
    region_rows, row_weights, slopes, offsets = vertical
    above, below = shift(lines, _TABLE), shift(lines, 2 * _TABLE)
    if region_rows[y] != upper:
        _tabulate(slopes, offsets, frame, region_rows[y], above)
        _tabulate(slopes, offsets, frame, region_rows[y] + 1, below)
    down = row_weights[y]
    for x in range(0, _TABLE, LANES):
        store(lines, x, mix(load(above, x, LANES), load(below, x, LANES), down))
    return int(region_rows[y])


@helper
def tone_row(
    row: tuple[Pointer, int],
    horizontal: tuple[Array, Array],
    lines: Pointer,
    settings: Any,
    colours: int,
    white: F,
) -> None:
    """Tone-map three planes of luma and chroma, in shares of white, to RGB, in place."""
    floor, scale, plane = settings.floor, settings.scale, row[1]
    values, knots, gains = local(F, _BLOCK), local(F, _BLOCK), local(F, _BLOCK)
    places, weights = local(np.int32, _BLOCK), local(F, _BLOCK)
    for left in range(0, len(horizontal[0]), _BLOCK):
        block, size = shift(row[0], left), min(_BLOCK, len(horizontal[0]) - left)
        region_columns, column_weights = at(horizontal[0], (left,)), at(horizontal[1], (left,))
        for x in range(0, size, LANES):
            value = xp.maximum(largest_of(join(pixel(block, x, plane), colours)), TINY)
            knot = regions.knot_position(xp, regions.above_floor(xp, value, floor), scale)
            store(values, x, value)
            store(knots, x, xp.minimum(knot, KNOTS - 2.0))
        for x in range(size):
            region = np.int32(region_columns[x]) * np.int32(_REGION)
            places[x], weights[x] = region + np.int32(4) * np.int32(knots[x]), column_weights[x]
        clear(shift(places, size), -size % LANES)
        for x in range(0, size, LANES):
            slope, offset, next_slope, next_offset = columns(lines, shift(places, x))
            value, across = load(values, x, LANES), load(weights, x, LANES)
            slope, offset = mix(slope, next_slope, across), mix(offset, next_offset, across)
            above = regions.above_floor(xp, value, floor)
            store(gains, x, local_gain(xp, value, above, slope, offset))
        for x in range(0, size, LANES):
            gain = load(gains, x, LANES)
            rgb = join(correct_colour(pixel(block, x, plane), gain, settings), colours)
            for index in range(colours):
                store(block, index * plane + x, apply_gain(xp, rgb[index], gain, white))


@helper
def write_row(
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
            before, after = channel(pixels, frame, y, index, step), shift(start, index * plane)
            for x in range(out.shape[2]):
                after[x] = min(mix(F(before[x * step]), after[x], strength), white)
    alpha = channel(pixels, frame, y, channels - 1, step)
    denoise.write_row(start, plane, alpha, out, (frame, out_y), layout, white, largest)


@helper
def _tabulate(slopes: Array, offsets: Array, frame: int, y: int, table: Pointer) -> None:
    """Tabulate a row of regions: each segment's slope and offset, and then the next region's."""
    for x in range(SIDE - 1):
        for k in range(KNOTS - 1):
            line = shift(table, x * _REGION + 4 * k)
            line[0], line[1] = slopes[frame, y, x, k], offsets[frame, y, x, k]
            line[2], line[3] = slopes[frame, y, x + 1, k], offsets[frame, y, x + 1, k]
    for spare in range(_REGION * (SIDE - 1), _TABLE):
        table[spare] = 0
