"""Local tone mapping, fused with the filter. See `method.local.apply_local`.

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
    LANES,
    F,
    join,
    largest_of,
    pixel,
    saved_row,
    split,
    store_pixel,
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
    local,
    next_band,
    shift,
)
from histretinex_numba.simd.vectors import columns, load, store

_BLOCK = 256
"""Pixels at a time: few, since several arrays of them must share the first cache."""
_REGION = 4 * (KNOTS - 1)
_TABLE = _REGION * (SIDE - 1) + 4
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
NO_COLOURS = np.empty((0, 0, 0, 0), F)
_NO_WEIGHTS = np.empty(0, np.int64), np.empty(0, F)
NO_TONE = (*_NO_WEIGHTS, NO_COLOURS, NO_COLOURS), _NO_WEIGHTS, np.empty(0, _SETTINGS)
"""Empty arrays stand for the cleaned colours, and for `arguments`, where a call has none."""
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
def local_kernel(form: PixelFormat, out_form: PixelFormat) -> Kernel:
    colours, step = form.colours, form.step
    layout, largest = (out_form.step, colours, form.channels), out_form.largest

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
    return build(apply_local, *inputs, writes(out_form.dtype, 4), *sharing)


def scratch(width: int) -> tuple[Array]:
    """One thread's row for `tone_kernel`, as three planes."""
    return (aligned_zeros((3, (width // LANES + 2) * LANES), F),)


@kernel_factory
def tone_kernel(form: PixelFormat) -> Kernel:
    colours, step = form.colours, form.step
    layout, largest = (step, colours, form.channels), form.largest

    def apply_tone(
        pixels: Array,
        first_row: int,
        white: np.float32,
        cleaned: Array,
        vertical: tuple[Array, ...],
        horizontal: tuple[Array, Array],
        settings: Array,
        out: Array,
        band: int,
        taken: Array,
        planes: Array,
    ) -> None:
        count, height, width, _ = out.shape
        lines, plane, row = local(F, TABLES), planes.shape[1], at(planes, (0,))
        while True:
            frame, start, stop = next_band(taken, count, height, band)
            if frame == count:
                return
            own, upper, share = settings[frame], -1, settings[frame].per_white
            for y in range(start, stop):
                if len(cleaned):
                    read_floats(cleaned, frame, y, colours, row, plane)
                else:
                    denoise.read_row(pixels, frame, first_row + y, step, colours, row, plane, share)
                split_row(row, plane, width, colours)
                source = pixels, frame, first_row + y, step
                upper = interpolate_row(vertical, frame, y, upper, lines)
                tone_row((row, plane), horizontal, lines, own, colours, white)
                write_row((row, plane), source, (out, y), own.strength, layout, white, largest)

    inputs = reads(form.dtype, 4), np.intp, np.float32, reads(F, 4), *ARGUMENTS
    sharing = np.intp, writes(np.int64, 1), writes(F, 2)
    return build(apply_tone, *inputs, writes(form.dtype, 4), *sharing)


@helper
def read_floats(floats: Array, frame: int, y: int, colours: int, row: Pointer, plane: int) -> None:
    """Copy a row of cleaned colours, whether interleaved or in planes, to three planes."""
    if floats.strides[2] == floats.itemsize:
        denoise.read_row(floats, frame, y, 1, colours, row, plane)
    else:
        denoise.read_row(floats, frame, y, colours, colours, row, plane)


@helper
def write_floats(row: Pointer, plane: int, colours: int, floats: Array, frame: int, y: int) -> None:
    """The reverse of `read_floats`."""
    if floats.strides[2] == floats.itemsize:
        denoise.write_row(row, plane, row, floats, (frame, y), (1, colours, colours), F(1), 0)
    else:
        denoise.write_row(row, plane, row, floats, (frame, y), (colours, colours, colours), F(1), 0)


@helper
def split_row(row: Pointer, plane: int, width: int, colours: int) -> None:
    """Turn a row's colours into luma and chroma."""
    for x in range(0, width, LANES):
        store_pixel(row, x, plane, split(pixel(row, x, plane), colours))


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
