"""The learned cleaner, between a reader and a writer of `rows`. See `method.cleaner`."""

import math
from typing import TypeAlias

import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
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
from histretinex.method.local import Window
from histretinex.method.second_scale import blocks_read
from histretinex.method.second_scale import weight as weight_of_second_scale
from histretinex.method.unet import INPUTS, LAYERS, PERIOD
from histretinex_numba.kernels import denoise, second_scale, unet
from histretinex_numba.kernels.denoise import F, join, largest_of, pixel, split, store_pixel
from histretinex_numba.kernels.launch import ParallelRows
from histretinex_numba.kernels.local import WRITER_MEMORY
from histretinex_numba.kernels.rows import (
    ROUTINE,
    WORDS,
    Routine,
    call,
    copy_routine,
    float_writer,
    reader,
)
from histretinex_numba.kernels.second_scale import RING
from histretinex_numba.kernels.unet import MAPS
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.runtime.deferred import to_fixed_tuple
from histretinex_numba.simd import namespace as xp
from histretinex_numba.simd.pointers import (
    Pointer,
    aligned_zeros,
    at,
    clear,
    local,
    next_band,
    shift,
)
from histretinex_numba.simd.vectors import (
    LANES,
    Vector,
    any_above,
    joined,
    load,
    picker,
    store,
    to_float,
    to_int16,
)

_Source: TypeAlias = tuple[Pointer, int, int, int, F]
"""The reader, the strip's height and width, its colours, and the frame's `Cleaning.scale`."""
_Place: TypeAlias = tuple[int, int, int, int]
"""A frame, a row, the first column, and the number of columns. Beyond an edge, the last repeats."""

_WIDEST_TILE = 1024
"""In pixels, so that the rows in use stay in the L2 cache."""
_LOWEST_BAND = 128
"""In rows. A lower band would spend too much of its work on its neighbours' rows."""
_COST = 16
"""About how many times as long a pixel takes here as in a tone curve."""
_NO_TARGETS = np.empty((0, 0, 0, 0), F)
_NETWORK_REACH = network_definition.REACH
_MARGIN = 16
"""Room on both sides of a row: for neighbours, and for the last vector to run over."""
_ROOTS, _AHEAD, _ROOTS_AHEAD, _SPARE, _SECOND_SCALE = (RING + k for k in (0, 2, 3, 5, 6))
"""Rows of the scratch, after the ring of cleaned colours: the roots of a pair of those; a row and a
pair's roots that are read ahead for the network; one for intermediate results; and the rest."""
_VERTICAL = 3 * LANES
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


def run(frames: Frames, window: Window, cleaning: Cleaning, writer: Routine, threads: int) -> None:
    """Clean the window's rows of a loaded strip, and give them to the writer."""
    (_, height, width, _), targets = frames.pixels.shape, _NO_TARGETS
    weight = weight_of_second_scale(window.height, width) if cleaning.amount.any() else 0.0
    if weight:
        small, blocks = second_scale.reduced(frames, threads), blocks_read(window.rows, height)
        targets = np.empty_like(small.pixels)
        _launch(small, blocks, cleaning, float_writer(targets, 0), (_NO_TARGETS, 0.0), threads)
    _launch(frames, window.rows, cleaning, writer, (targets, weight), threads)


def _launch(
    frames: Frames,
    rows: range,
    cleaning: Cleaning,
    writer: Routine,
    coarse: tuple[Array, float],
    threads: int,
) -> None:
    (count, height, width, channels), source = frames.pixels.shape, reader(frames)
    parallel = ParallelRows((count * _COST, len(rows), width, channels), threads)
    band, tile = _tiling(count, len(rows), width, max(parallel.threads, 1))
    table, ring_size = unet.layout(tile // 2 + REACH)
    inputs = (
        source.words,
        writer.words,
        (count, height, width, frames.colours, rows.start, len(rows)),
    )
    arguments = *inputs, np.array(cleaning), *coarse, table, unet.packed(), tile
    parallel.run(cleaner_kernel(), arguments, band, lambda: _scratch(tile, ring_size))


def _tiling(count: int, height: int, width: int, threads: int) -> tuple[int, int]:
    """Return the height of a band and the width of a tile, so that all threads have a share."""
    tiles = math.ceil(width / _WIDEST_TILE)
    bands = threads // math.gcd(count * tiles, threads)
    band = max(math.ceil(height / bands / 2) * 2, _LOWEST_BAND)
    return band, math.ceil(width / tiles / PERIOD) * PERIOD


def _scratch(tile: int, ring_size: int) -> tuple[Array, Array]:
    """One thread's rings for the network, and its rows, each of three planes."""
    rows = _SECOND_SCALE + second_scale.ROWS, 3, tile + 2 * REACH + 3 * _MARGIN
    return aligned_zeros((ring_size,), np.int16), aligned_zeros(rows, F)


@kernel_factory
def cleaner_kernel() -> Kernel:
    def clean(
        reader: Array,
        writer: Array,
        shape: tuple[int, ...],
        cleanings: Array,
        targets: Array,
        weight: np.float32,
        table: Array,
        network: tuple[Array, ...],
        tile: int,
        band: int,
        taken: Array,
        rings: Array,
        rows: Array,
    ) -> None:
        """`shape` is the strip's, with colours for channels, and the window's start and height.

        `targets` are the second scale's cleaned blocks, in planes. They count unless `weight` is 0.
        """
        (count, height, width, colours, first_row, row_count), plane = shape, rows.shape[2]
        read, write = (
            copy_routine(reader, local(np.intp, WORDS)),
            copy_routine(writer, local(np.intp, WORDS)),
        )
        tiles, done, memory = -(-width // tile), local(np.int64, MAPS), local(F, WRITER_MEMORY)
        while True:
            task, start, stop = next_band(taken, count * tiles, row_count, band)
            if task == count * tiles:
                return
            frame, left = task // tiles, task % tiles * tile
            right, start, stop = min(left + tile, width), first_row + start, first_row + stop
            cleaning = Cleaning(*to_fixed_tuple(cleanings[:, frame], _FIELDS))
            source = read, height, width, colours, cleaning.scale
            two_scales = weight > 0 and cleaning.amount > 0

            # The columns that are cleaned, and those that the network reads for that.
            extra = PERIOD if two_scales else 0
            first, wider = max(left - extra, 0), max(left - extra - _NETWORK_REACH, 0)
            size = min(right + extra, width) - first
            across = _whole_cells(min(right + extra + _NETWORK_REACH, width) - wider)
            down, ring = _whole_cells(height), RING if two_scales else 2

            y = (second_scale.first_row_read(start) if two_scales else start) // 2
            progress, memory[WRITER_MEMORY - 1] = second_scale.begin(start), -1
            clear(done, MAPS)
            for row in range(start, stop):
                # Clean pairs of rows, as far ahead as the second scale looks.
                while 2 * y <= (second_scale.last_row_read(row, height) if two_scales else row):
                    pair, roots, dark = _row(rows, 2 * y % ring), _row(rows, _ROOTS), False
                    for half in range(2):
                        place, own = (frame, 2 * y + half, first, size + size % 2), 3 * half * plane
                        _read_row(source, place, shift(pair, own), plane)
                        if cleaning.amount > 0:
                            _take_roots(source, place, shift(pair, own), rows, shift(roots, own))
                            dark |= _any_darker(
                                shift(roots, own), plane, size, colours, cleaning.end
                            )
                    if dark:
                        unet.skip_to(table, y, done)
                        while done[MAPS - 1] <= y:
                            index = unet.next_map(table, done, down)
                            if index:
                                unet.advance(table, network, rings, index, done, down, across)
                            else:
                                cells = unet.row_of(table, rings, 0, done[0])
                                _read_cells(source, (frame, done[0], wider, across), rows, cells)
                                done[0] += 1
                        outputs = unet.row_of(table, rings, MAPS - 1, y)
                        outputs = shift(outputs, (first - wider) // 2 * _OUTPUTS)
                        _correct(pair, roots, plane, size, colours, outputs, cleaning)
                    y += 1

                if two_scales:
                    buffers = _row(rows, 0), _row(rows, _SECOND_SCALE), plane
                    aims, region = (
                        (targets, frame, cleaning.scale, weight),
                        (first, size, height, colours),
                    )
                    progress = second_scale.shift_row(buffers, aims, region, row, progress)
                cleaned = shift(_row(rows, row % ring), left - first)
                call(write, (frame, row, left, right - left), cleaned, plane, memory)

    parameters = reads(np.int16, 1), reads(F, 1), reads(np.int16, 1), reads(np.int16, 1)
    inputs = ROUTINE, ROUTINE, (np.intp,) * 6, reads(F, 2), reads(F, 4), np.float32
    sharing = np.intp, np.intp, writes(np.int64, 1), writes(np.int16, 1), writes(F, 3)
    return build(clean, *inputs, reads(np.int64, 2), parameters, *sharing)


@helper
def _whole_cells(pixels: int) -> int:
    return -(-pixels // PERIOD) * (PERIOD // 2)


@helper
def _mirrored(place: int, size: int) -> int:
    return max(min(place, 2 * size - 1 - place), 0)


@helper
def _row(rows: Array, index: int) -> Pointer:
    return at(rows, (index, 0, _MARGIN))


@helper
def _read_row(source: _Source, place: _Place, row: Pointer, plane: int) -> None:
    """Read colours as shares of white, with `PEAK_DISTANCE` neighbours at each side."""
    (read, height, width, _, _), (frame, y, left, size) = source, place
    before, stop = _MARGIN if left else 0, min(size + _MARGIN, width - left)
    within = frame, min(y, height - 1), left - before, before + stop
    call(read, within, shift(row, -before), plane, row)
    for colour in denoise.planes(row, plane):
        for x in range(before, PEAK_DISTANCE):
            colour[-1 - x] = colour[0]
        for x in range(stop, size + PEAK_DISTANCE):
            colour[x] = colour[stop - 1]


@helper
def _take_roots(source: _Source, place: _Place, row: Pointer, rows: Array, roots: Pointer) -> None:
    """Compute the roots of a row that `_read_row` has read, without their peaks.

    The rows above and below are read only where a sample stands out within its own row.
    """
    (read, height, width, colours, scale), (frame, y, left, size) = source, place
    plane, with_peaks = rows.shape[2], _row(rows, _SPARE)
    above, below = local(F, _VERTICAL), local(F, _VERTICAL)
    for index in range(colours):
        for x in range(index * plane - LANES, index * plane + size + PEAK_DISTANCE, LANES):
            store(with_peaks, x, definition.level_root(xp, load(row, x, LANES), scale))
    for x in range(0, size, LANES):
        own, surround = pixel(with_peaks, x, plane), _beside(with_peaks, x, plane)
        heights = own[0] - surround[0], own[1] - surround[1], own[2] - surround[2]
        store_pixel(roots, x, plane, own)
        if any_above(largest_of(heights) if colours == 3 else heights[0], F(LEAST_PEAK)):
            column = left + x  # within the strip, since beyond its edge nothing stands out
            count, top = min(LANES, width - column), max(min(y, height - 1) - PEAK_DISTANCE, 0)
            call(read, (frame, top, column, count), above, LANES, row)
            call(
                read, (frame, min(y + PEAK_DISTANCE, height - 1), column, count), below, LANES, row
            )
            for index in range(colours):
                sample = xp.maximum(
                    load(above, index * LANES, LANES), load(below, index * LANES, LANES)
                )
                around = xp.maximum(surround[index], definition.level_root(xp, sample, scale))
                store(roots, index * plane + x, definition.without_peak(xp, own[index], around))


@helper
def _beside(roots: Pointer, x: int, plane: int) -> Colour:
    """Load the larger of the roots at `PEAK_DISTANCE` to the left and to the right."""
    a, b = pixel(roots, x - PEAK_DISTANCE, plane), pixel(roots, x + PEAK_DISTANCE, plane)
    return xp.maximum(a[0], b[0]), xp.maximum(a[1], b[1]), xp.maximum(a[2], b[2])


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
def _read_cells(source: _Source, place: _Place, rows: Array, row: Pointer) -> None:
    """Write a row of the network's input. The place's row and size are in cells."""
    (frame, y, left, cells), (_, height, width, colours, _), plane = place, source, rows.shape[2]
    ahead, roots = _row(rows, _AHEAD), _row(rows, _ROOTS_AHEAD)
    for half in range(2):
        pixels = frame, _mirrored(2 * y + half, height), left, 2 * cells
        own = shift(roots, 3 * half * plane)
        _read_row(source, pixels, ahead, plane)
        _take_roots(source, pixels, ahead, rows, own)
        for colour in denoise.planes(own, plane):
            for x in range(width - left, 2 * cells):
                colour[x] = colour[_mirrored(x, width - left)]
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
