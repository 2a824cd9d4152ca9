"""The learned cleaner, alone or fused with the tone mapping. See `method.cleaner`.

One kernel does both, since it takes long to compile. It writes whichever of its two outputs is not
empty: tone-mapped pixels, or the cleaned colours as floats.
"""

import math

import numpy as np

from histretinex.arrays import Array
from histretinex.method import cleaner as definition
from histretinex.method.cleaner import CENTRE, STEPS, Cleaning, corrected, root_change
from histretinex.method.formulas import Colour
from histretinex.method.ops import TOP
from histretinex.method.unet import INPUTS, PERIOD, REACH
from histretinex_numba.kernels import denoise, unet
from histretinex_numba.kernels import local as tone
from histretinex_numba.kernels.denoise import LANES, F, join, pixel, split, store_pixel
from histretinex_numba.kernels.local import TABLES
from histretinex_numba.kernels.unet import MAPS
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.runtime.deferred import to_fixed_tuple
from histretinex_numba.simd import namespace as xp
from histretinex_numba.simd.pointers import PixelFormat, Pointer, at, clear, local, next_band, shift
from histretinex_numba.simd.vectors import Vector, joined, load, picker, store, to_float, to_int16

_WIDEST_TILE = 1024
"""So that the rows in use stay in the second cache."""
_LOWEST_BAND = 128
"""Each band computes a part of its neighbours' rows again."""
_FIELDS = len(Cleaning._fields)
_CELLS = LANES // 2
"""Cells under a vector of pixels."""
_OUTPUTS = _CELLS * LANES
_swapped = picker([lane ^ 1 for lane in range(LANES)])
_as_cells = picker([2 * cell + k for cell in range(_CELLS) for k in (0, 1, 8, 9, 16, 24)])
"""From the vectors of the upper luma, the lower luma and the two mean chromas, in that order."""
_upper, _lower, _warm, _purple, _luma_share, _chroma_share = (
    picker([8 * cell + channel for cell in range(_CELLS) for channel in channels])
    for channels in ((0, 1), (2, 3), (4, 4), (5, 5), (6, 6), (7, 7))
)
"""Each takes one of the network's outputs for four cells, to the eight pixels of a row."""


def tiling(count: int, height: int, width: int, threads: int) -> tuple[int, int]:
    """Return the height of a band and the width of a tile, so that all threads have a share."""
    tiles = math.ceil(width / _WIDEST_TILE)
    bands = threads // math.gcd(count * tiles, threads)
    band = max(math.ceil(height / bands / 2) * 2, _LOWEST_BAND)
    return band, math.ceil(width / tiles / PERIOD) * PERIOD


def scratch(tile: int, ring_size: int) -> tuple[Array, Array]:
    """One thread's rings, and two pairs of rows: the one being written, and one read ahead.

    Each row has three planes of colours, and then three of their roots.
    """
    return np.zeros(ring_size, np.int16), np.zeros((2, 2, 6, tile + 2 * REACH + 2 * LANES), F)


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
        tiles, plane = -(-width // tile), rows.shape[3]
        first, last, done = local(np.int64, MAPS), local(np.int64, MAPS), local(np.int64, MAPS)
        pair, ahead, lines = at(rows, (0,)), at(rows, (1,)), local(F, TABLES)
        while True:
            task, start, stop = next_band(taken, count * tiles, row_count, band)
            if task == count * tiles:
                return
            frame, left = task // tiles, task % tiles * tile
            right, margin = min(left + tile, width), min(left, REACH)
            own, wider = pixels[:, :, left:right], pixels[:, :, left - margin : right + REACH]
            down, across = _whole_cells(height), _whole_cells(wider.shape[2])
            cleaning = Cleaning(*to_fixed_tuple(cleanings[:, frame], _FIELDS))
            scale, amount, end = cleaning.scale, cleaning.amount, cleaning.end
            size, upper = right - left, -1
            columns = horizontal[0][left:right], horizontal[1][left:right]
            clear(done, MAPS)

            for y in range((first_row + start) // 2, (first_row + stop + 1) // 2):
                _read_pair(own, frame, y, size + 1, step, colours, pair, plane)
                if amount > 0 and _take_roots(pair, plane, size, colours, share, scale) < end:
                    unet.rows_needed(table, y, down, first, last)
                    for row in range(max(done[0], first[0]), last[0] + 1):
                        _read_pair(wider, frame, row, 2 * across, step, colours, ahead, plane)
                        _take_roots(ahead, plane, 2 * across, colours, share, scale)
                        _to_cells(ahead, plane, across, colours, unet.row_of(table, rings, 0, row))
                    done[0] = last[0] + 1
                    for index in range(1, MAPS):
                        for row in range(max(done[index], first[index]), last[index] + 1):
                            unet.compute_row(table, network, rings, index, row, down, across)
                        done[index] = last[index] + 1
                    outputs = shift(unet.row_of(table, rings, MAPS - 1, y), margin // 2 * LANES)
                    _correct(pair, plane, size, colours, outputs, share, cleaning)
                else:
                    _scale_pair(pair, plane, size, share)

                for row in range(2 * y, min(2 * y + 2, first_row + stop)):
                    planes = shift(pair, row % 2 * 6 * plane), plane
                    if len(floats):
                        part = floats[:, :, left:right]
                        tone.write_floats(*planes, colours, part, frame, row - first_row)
                        continue
                    tone.split_row(*planes, size, colours, F(1))
                    source = own, frame, row, step
                    target = out[:, :, left:right], row - first_row
                    upper = tone.interpolate_row(vertical, frame, row - first_row, upper, lines)
                    tone.tone_row(planes, columns, lines, settings[frame], colours, white)
                    strength = settings[frame].strength
                    tone.write_row(planes, source, target, strength, layout, white, largest)

    parameters = reads(np.int16, 1), reads(F, 1), reads(np.int32, 1), reads(np.int32, 1)
    network = reads(np.int64, 2), parameters
    source = reads(form.dtype, 4), np.intp, np.intp, np.float32, np.float32
    inputs = *source, reads(F, 2), *network, np.intp, *tone.ARGUMENTS
    outputs = writes(out_form.dtype, 4), writes(F, 4)
    sharing = np.intp, writes(np.int64, 1), writes(np.int16, 1), writes(F, 4)
    return build(apply_cleaned, *inputs, *outputs, *sharing)


@helper
def _whole_cells(pixels: int) -> int:
    return -(-pixels // PERIOD) * (PERIOD // 2)


@helper
def _read_pair(
    pixels: Array,
    frame: int,
    y: int,
    width: int,
    step: int,
    colours: int,
    pair: Pointer,
    plane: int,
) -> None:
    """Read the two rows of pixels under row y of the cells. Beyond the edges the last repeats."""
    for half in range(2):
        row, source = shift(pair, half * 6 * plane), min(2 * y + half, pixels.shape[1] - 1)
        denoise.read_row(pixels, frame, source, step, colours, row, plane)
        for colour in denoise.planes(row, plane):
            for x in range(pixels.shape[2], width):
                colour[x] = colour[x - 1]


@helper
def _take_roots(pair: Pointer, plane: int, width: int, colours: int, share: F, scale: F) -> F:
    """Fill in the roots of a pair of rows. Return the least luma among them, or a lower one."""
    least = load(pair, 0, LANES) * 0.0 + float(TOP)
    for half in range(2):
        row = shift(pair, half * 6 * plane)
        for x in range(0, width, LANES):
            for index in range(colours):
                sample = load(row, index * plane + x, LANES) * share
                store(row, (3 + index) * plane + x, definition.level_root(xp, sample, scale))
            least = xp.minimum(least, _roots(row, x, plane, colours)[0])
    lanes = local(F, LANES)
    store(lanes, 0, least)
    for lane in range(LANES):
        lanes[0] = min(lanes[0], lanes[lane])
    return F(lanes[0])


@helper
def _roots(row: Pointer, x: int, plane: int, colours: int) -> Colour:
    """Load the luma and chroma of a row's square roots."""
    return split(pixel(shift(row, 3 * plane), x, plane), colours)


@helper
def _cell_mean(upper: Vector, lower: Vector) -> Vector:
    return ((upper + lower) + _swapped(upper + lower)) * 0.25


@helper
def _to_cells(pair: Pointer, plane: int, cells: int, colours: int, row: Pointer) -> None:
    """Write the network's input from the roots of a pair of rows."""
    for x in range(0, 2 * cells, LANES):
        upper = _roots(pair, x, plane, colours)
        lower = _roots(shift(pair, 6 * plane), x, plane, colours)
        luma = joined(upper[0] * STEPS - CENTRE, lower[0] * STEPS - CENTRE)
        chroma = joined(_cell_mean(upper[1], lower[1]), _cell_mean(upper[2], lower[2])) * STEPS
        store(row, x // 2 * INPUTS, _as_cells(to_int16(joined(luma, chroma))))
    unet.repeat_ends(row, cells, INPUTS)


@helper
def _scale_pair(pair: Pointer, plane: int, width: int, share: F) -> None:
    """Turn the colours of a pair of rows into shares of white."""
    for half in range(2):
        row = shift(pair, half * 6 * plane)
        for x in range(0, width, LANES):
            r, g, b = pixel(row, x, plane)
            store_pixel(row, x, plane, (r * share, g * share, b * share))


@helper
def _correct(
    pair: Pointer,
    plane: int,
    width: int,
    colours: int,
    cells: Pointer,
    share: F,
    cleaning: Cleaning,
) -> None:
    """As `_scale_pair`, with the corrections that the network has given for the row of `cells`."""
    for x in range(0, width, LANES):
        outputs = load(cells, x // 2 * LANES, _OUTPUTS)
        of_luma = definition.smoothing_share(xp, to_float(_luma_share(outputs)))
        of_chroma = definition.smoothing_share(xp, to_float(_chroma_share(outputs)))
        warm, purple = to_float(_warm(outputs)), to_float(_purple(outputs))
        upper = _roots(pair, x, plane, colours)
        lower = _roots(shift(pair, 6 * plane), x, plane, colours)
        means = (
            _cell_mean(upper[0], lower[0]),
            _cell_mean(upper[1], lower[1]),
            _cell_mean(upper[2], lower[2]),
        )
        for half in range(2):
            row, own = shift(pair, half * 6 * plane), lower if half else upper
            luma = to_float(_lower(outputs) if half else _upper(outputs))
            change = (
                root_change(luma, of_luma, own[0], means[0]),
                root_change(warm, of_chroma, own[1], means[1]),
                root_change(purple, of_chroma, own[2], means[2]),
            )
            changes = join(change, colours)
            part = definition.correction_share(xp, own[0], cleaning)
            rgb, roots = pixel(row, x, plane), pixel(shift(row, 3 * plane), x, plane)
            cleaned = (
                corrected(rgb[0] * share, roots[0], changes[0], part),
                corrected(rgb[1] * share, roots[1], changes[1], part),
                corrected(rgb[2] * share, roots[2], changes[2], part),
            )
            store_pixel(row, x, plane, cleaned)
