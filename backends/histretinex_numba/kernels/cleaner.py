"""The learned cleaner, alone or fused with the tone mapping. See `method.cleaner`.

One kernel does both, since it takes long to compile. It writes whichever of its two outputs is not
empty: tone-mapped pixels, or the cleaned colours as floats.
"""

import math
from typing import TypeAlias

import numpy as np

from histretinex.arrays import Array
from histretinex.method import cleaner as definition
from histretinex.method import unet as network_definition
from histretinex.method.cleaner import (
    CENTRE,
    LEAST_PEAK,
    PEAK_DISTANCE,
    REACH,
    STEPS,
    Cleaning,
    corrected,
    root_change,
)
from histretinex.method.formulas import Colour
from histretinex.method.unet import INPUTS, LAYERS, PERIOD
from histretinex_numba.kernels import denoise, second_scale, unet
from histretinex_numba.kernels import local as tone
from histretinex_numba.kernels.denoise import LANES, F, join, pixel, split, store_pixel
from histretinex_numba.kernels.local import TABLES
from histretinex_numba.kernels.second_scale import RING
from histretinex_numba.kernels.unet import MAPS
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.runtime.deferred import to_fixed_tuple
from histretinex_numba.simd import namespace as xp
from histretinex_numba.simd.pointers import (
    PixelFormat,
    Pointer,
    aligned_zeros,
    at,
    channel,
    clear,
    local,
    most,
    next_band,
    shift,
)
from histretinex_numba.simd.vectors import (
    Vector,
    any_above,
    joined,
    load,
    picker,
    store,
    to_float,
    to_int16,
)

_Source: TypeAlias = tuple[Array, int, int, int]
"""The pixels, a frame's number, and the `step` and `colours` of their format."""
_Place: TypeAlias = tuple[int, int, int]
"""A row, the first column, and the number of columns. Beyond the edges the last pixel repeats."""
_Units: TypeAlias = tuple[F, F, int]
"""The factors from samples to shares of white and on to levels, and the length of a plane."""

_WIDEST_TILE = 1024
"""In pixels, so that the rows in use stay in the L2 cache."""
_LOWEST_BAND = 128
"""In rows. A lower band would spend too much of its work on its neighbours' rows."""
_NETWORK_REACH = network_definition.REACH
_MARGIN = 16
"""Room on both sides of a row: for neighbours, and for the last vector to run over."""
_ROOTS, _AHEAD, _WITH_PEAKS, _SECOND_SCALE = RING, RING + 2, RING + 5, RING + 6
"""Rows of the scratch after the ring of cleaned colours: the roots of a pair of rows, the colours
and two rows of roots that are read ahead for the network, roots with their peaks, and the rest."""
_FIELDS = len(Cleaning._fields)
_CELLS = LANES // 2
"""Cells under a vector of pixels."""
_OUTPUTS = LAYERS[-1].channels
_OUTPUT_LANES = _CELLS * _OUTPUTS
_swapped = picker([lane ^ 1 for lane in range(LANES)])
_as_cells = picker(
    [2 * cell + k for cell in range(_CELLS) for k in (0, 1, LANES, LANES + 1, 2 * LANES, 3 * LANES)]
)
"""From the vectors of the upper luma, the lower luma and the two mean chromas, in that order."""
_upper, _lower, _warm, _purple, _luma_share, _chroma_share = (
    picker([_OUTPUTS * cell + k for cell in range(_CELLS) for k in channels])
    for channels in ((0, 1), (2, 3), (4, 4), (5, 5), (6, 6), (7, 7))
)
"""Each takes one of the network's outputs for some cells, to their pixels in one row."""


def tiling(count: int, height: int, width: int, threads: int) -> tuple[int, int]:
    """Return the height of a band and the width of a tile, so that all threads have a share."""
    tiles = math.ceil(width / _WIDEST_TILE)
    bands = threads // math.gcd(count * tiles, threads)
    band = max(math.ceil(height / bands / 2) * 2, _LOWEST_BAND)
    return band, math.ceil(width / tiles / PERIOD) * PERIOD


def scratch(tile: int, ring_size: int) -> tuple[Array, Array]:
    """One thread's rings for the network, and its rows, each of three planes."""
    rows = _SECOND_SCALE + second_scale.ROWS, 3, tile + 2 * REACH + 3 * _MARGIN
    return aligned_zeros((ring_size,), np.int16), aligned_zeros(rows, F)


@kernel_factory
def cleaner_kernel(form: PixelFormat, out_form: PixelFormat) -> Kernel:
    colours, step = form.colours, form.step
    layout, largest = (out_form.step, colours, form.channels), out_form.largest

    def apply_cleaned(
        pixels: Array,
        first_row: int,
        row_count: int,
        white: np.float32,
        share: np.float32,
        cleanings: Array,
        table: Array,
        network: tuple[Array, ...],
        tile: int,
        targets: Array,
        weight: np.float32,
        vertical: tuple[Array, ...],
        horizontal: tuple[Array, Array],
        settings: Array,
        out: Array,
        floats: Array,
        band: int,
        taken: Array,
        rings: Array,
        rows: Array,
    ) -> None:
        count, height, width, _ = pixels.shape
        tiles, plane = -(-width // tile), rows.shape[2]
        first, last, done = local(np.int64, MAPS), local(np.int64, MAPS), local(np.int64, MAPS)
        lines, roots, ahead = local(F, TABLES), _row(rows, _ROOTS), _row(rows, _AHEAD)
        roots_ahead = _row(rows, _AHEAD + 1)
        while True:
            task, start, stop = next_band(taken, count * tiles, row_count, band)
            if task == count * tiles:
                return
            frame, left = task // tiles, task % tiles * tile
            right, start, stop = min(left + tile, width), first_row + start, first_row + stop
            cleaning = Cleaning(*to_fixed_tuple(cleanings[:, frame], _FIELDS))
            two_scales, scale = len(targets) > 0 and cleaning.amount > 0, cleaning.scale

            # The columns that are cleaned, and those that the network reads for that.
            extra = PERIOD if two_scales else 0
            cleaned = max(left - extra, 0), min(right + extra, width)
            wider = (
                max(left - extra - _NETWORK_REACH, 0),
                min(right + extra + _NETWORK_REACH, width),
            )
            size, ring = cleaned[1] - cleaned[0], RING if two_scales else 2
            down, across = _whole_cells(height), _whole_cells(wider[1] - wider[0])
            source, units = (pixels, frame, step, colours), (share, scale, plane)
            progress = second_scale.begin(start)
            y, upper = (second_scale.first_row_read(start) if two_scales else start) // 2, -1
            clear(done, MAPS)

            for row in range(start, stop):
                # Clean pairs of rows, as far ahead as the second scale looks.
                while 2 * y <= (second_scale.last_row_read(row, height) if two_scales else row):
                    pair, dark = _row(rows, 2 * y % ring), False
                    for half in range(2):
                        own, its_roots = (
                            shift(pair, 3 * half * plane),
                            shift(roots, 3 * half * plane),
                        )
                        place = 2 * y + half, cleaned[0], size + size % 2
                        _read_row(source, place, units, own)
                        if cleaning.amount > 0:
                            _take_roots(source, place, units, own, rows, its_roots)
                            dark |= _any_darker(its_roots, plane, size, colours, cleaning.end)
                    if dark:
                        unet.rows_needed(table, y, down, first, last)
                        for cells in range(max(done[0], first[0]), last[0] + 1):
                            for half in range(2):
                                place = 2 * cells + half, wider[0], 2 * across
                                _read_row(source, place, units, ahead)
                                into = shift(roots_ahead, 3 * half * plane)
                                _take_roots(source, place, units, ahead, rows, into)
                            target = unet.row_of(table, rings, 0, cells)
                            _to_cells(roots_ahead, plane, across, colours, target)
                        done[0] = last[0] + 1
                        unet.compute_rows(table, network, rings, (first, last, done), down, across)
                        outputs = unet.row_of(table, rings, MAPS - 1, y)
                        outputs = shift(outputs, (cleaned[0] - wider[0]) // 2 * _OUTPUTS)
                        _correct(pair, roots, plane, size, colours, outputs, cleaning)
                    y += 1

                if two_scales:
                    buffers = _row(rows, 0), _row(rows, _SECOND_SCALE), plane
                    aims = targets, frame, scale, weight
                    region = cleaned[0], size, height, colours
                    progress = second_scale.shift_row(buffers, aims, region, row, progress)

                # Write the row: as floats, or tone-mapped.
                planes = shift(_row(rows, row % ring), left - cleaned[0]), plane
                if len(floats):
                    part = floats[:, :, left:right]
                    tone.write_floats(*planes, colours, part, frame, row - first_row)
                    continue
                columns = horizontal[0][left:right], horizontal[1][left:right]
                before = pixels[:, :, left:right], frame, row, step
                after = out[:, :, left:right], row - first_row
                upper = tone.interpolate_row(vertical, frame, row - first_row, upper, lines)
                tone.split_row(*planes, right - left, colours)
                tone.tone_row(planes, columns, lines, settings[frame], colours, white)
                strength = settings[frame].strength
                tone.write_row(planes, before, after, strength, layout, white, largest)

    parameters = reads(np.int16, 1), reads(F, 1), reads(np.int32, 1), reads(np.int32, 1)
    network = reads(np.int64, 2), parameters
    source = reads(form.dtype, 4), np.intp, np.intp, np.float32, np.float32
    inputs = *source, reads(F, 2), *network, np.intp, reads(F, 4), np.float32, *tone.ARGUMENTS
    outputs = writes(out_form.dtype, 4), writes(F, 4)
    sharing = np.intp, writes(np.int64, 1), writes(np.int16, 1), writes(F, 3)
    return build(apply_cleaned, *inputs, *outputs, *sharing)


@helper
def _whole_cells(pixels: int) -> int:
    return -(-pixels // PERIOD) * (PERIOD // 2)


@helper
def _row(rows: Array, index: int) -> Pointer:
    return at(rows, (index, 0, _MARGIN))


@helper
def _read_row(source: _Source, place: _Place, units: _Units, row: Pointer) -> None:
    """Read colours as shares of white, with `PEAK_DISTANCE` neighbours at each side."""
    (pixels, frame, step, colours), (y, left, size), (share, _, plane) = source, place, units
    before = _MARGIN if left else 0
    part = pixels[:, :, left - before : left + size + _MARGIN]
    y, start, stop = min(y, pixels.shape[1] - 1), shift(row, -before), part.shape[2] - before
    denoise.read_row(part, frame, y, step, colours, start, plane, share)
    for colour in denoise.planes(row, plane):
        for x in range(before, PEAK_DISTANCE):
            colour[-1 - x] = colour[0]
        for x in range(stop, size + PEAK_DISTANCE):
            colour[x] = colour[stop - 1]


@helper
def _take_roots(
    source: _Source, place: _Place, units: _Units, row: Pointer, rows: Array, roots: Pointer
) -> None:
    """Compute the roots of a row that `_read_row` has read, without their peaks.

    The rows above and below are read only where a sample stands out within its own row.
    """
    (pixels, frame, step, colours), (y, left, size), (share, scale, plane) = source, place, units
    last_row, last_column = pixels.shape[1] - 1, pixels.shape[2] - 1
    y, with_peaks, vertical = min(y, last_row), _row(rows, _WITH_PEAKS), local(F, LANES)
    for index in range(colours):
        for x in range(-LANES, size + PEAK_DISTANCE, LANES):
            store(
                with_peaks, x, definition.level_root(xp, load(row, index * plane + x, LANES), scale)
            )
        for x in range(0, size, LANES):
            root = load(with_peaks, x, LANES)
            before = load(with_peaks, x - PEAK_DISTANCE, LANES)
            surround = xp.maximum(before, load(with_peaks, x + PEAK_DISTANCE, LANES))
            if any_above(root - surround, F(LEAST_PEAK)):
                above = channel(pixels, frame, max(y - PEAK_DISTANCE, 0), index, step)
                below = channel(pixels, frame, min(y + PEAK_DISTANCE, last_row), index, step)
                for lane in range(LANES):
                    column = min(left + x + lane, last_column) * step
                    vertical[lane] = most(above[column], below[column])
                other = definition.level_root(xp, load(vertical, 0, LANES) * share, scale)
                root = definition.without_peak(xp, root, xp.maximum(surround, other))
            store(roots, index * plane + x, root)


@helper
def _any_darker(roots: Pointer, plane: int, size: int, colours: int, end: F) -> bool:
    """Tell whether any luma in a row of roots is below `end`. Some beyond the row may count."""
    for x in range(0, size, LANES):  # Numba has no generator expressions
        if any_above(end - _roots(roots, x, plane, colours)[0], F(0)):
            return True
    return False


@helper
def _roots(roots: Pointer, x: int, plane: int, colours: int) -> Colour:
    """Load the luma and chroma of a row's square roots."""
    return split(pixel(roots, x, plane), colours)


@helper
def _cell_mean(upper: Vector, lower: Vector) -> Vector:
    return ((upper + lower) + _swapped(upper + lower)) * 0.25


@helper
def _to_cells(roots: Pointer, plane: int, cells: int, colours: int, row: Pointer) -> None:
    """Write the network's input from the roots of a pair of rows."""
    for x in range(0, 2 * cells, LANES):
        upper = _roots(roots, x, plane, colours)
        lower = _roots(shift(roots, 3 * plane), x, plane, colours)
        luma = joined(upper[0] * STEPS - CENTRE, lower[0] * STEPS - CENTRE)
        chroma = joined(_cell_mean(upper[1], lower[1]), _cell_mean(upper[2], lower[2])) * STEPS
        store(row, x // 2 * INPUTS, _as_cells(to_int16(joined(luma, chroma))))
    unet.repeat_ends(row, cells, INPUTS)


@helper
def _correct(
    pair: Pointer,
    roots: Pointer,
    plane: int,
    width: int,
    colours: int,
    cells: Pointer,
    cleaning: Cleaning,
) -> None:
    """Correct the colours of a pair of rows in place, by the network's outputs for their cells."""
    for x in range(0, width, LANES):
        outputs = load(cells, x // 2 * _OUTPUTS, _OUTPUT_LANES)
        of_luma = definition.smoothing_share(xp, to_float(_luma_share(outputs)))
        of_chroma = definition.smoothing_share(xp, to_float(_chroma_share(outputs)))
        warm, purple = to_float(_warm(outputs)), to_float(_purple(outputs))
        upper = _roots(roots, x, plane, colours)
        lower = _roots(shift(roots, 3 * plane), x, plane, colours)
        means = (
            _cell_mean(upper[0], lower[0]),
            _cell_mean(upper[1], lower[1]),
            _cell_mean(upper[2], lower[2]),
        )
        for half in range(2):
            row, own = shift(pair, half * 3 * plane), lower if half else upper
            luma = to_float(_lower(outputs) if half else _upper(outputs))
            change = (
                root_change(luma, of_luma, own[0], means[0]),
                root_change(warm, of_chroma, own[1], means[1]),
                root_change(purple, of_chroma, own[2], means[2]),
            )
            changes = join(change, colours)
            part = definition.correction_share(xp, own[0], cleaning)
            rgb, root = pixel(row, x, plane), pixel(shift(roots, half * 3 * plane), x, plane)
            cleaned = (
                corrected(rgb[0], root[0], changes[0], part),
                corrected(rgb[1], root[1], changes[1], part),
                corrected(rgb[2], root[2], changes[2], part),
            )
            store_pixel(row, x, plane, cleaned)
