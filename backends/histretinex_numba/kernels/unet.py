"""The cleaner's network, a row at a time. See `method.unet`.

Each feature map keeps a ring of only the rows that can still be needed. So memory does not grow
with the height, and rows that need no cleaning cost nothing.
"""

from functools import cache, lru_cache

import numpy as np

from histretinex.arrays import Array
from histretinex.method.unet import INPUTS, LAYERS, PERIOD, stored_parameters
from histretinex_numba.runtime.compiler import helper
from histretinex_numba.simd.convolution import WIDEST, block, inputs_per_step
from histretinex_numba.simd.pointers import Pointer, at, copy, shift

MAPS = len(LAYERS) + 1
_SOURCE, _SIZE, _CHANNELS, _SKIP, _UPSCALE, _LEVEL, _WEIGHTS, _COLUMN, _RING, _LENGTH, _START = (
    range(11)
)
"""The columns of a layout, which has a row for each feature map. `_LEVEL` is how often the map is
halved from the input, and the next two say where its parameters begin."""
_SPARE = 18
"""Positions in a row beyond its width: one before it, and room for the last block to run over."""
_POSITIONS = (8, 8, 5, 7) if WIDEST == 16 else (8, 5, 3, 2)
"""How many are computed together with 8, 16, 24 and 32 channels: as many as the registers hold."""
_block_8, _block_16, _block_24, _block_32 = map(block, (8, 16, 24, 32), _POSITIONS)


@cache
def packed() -> tuple[Array, ...]:
    """All layers' `Parameters`, one after another, with a value for each column of the weights."""
    parts = []
    for layer, (weights, scale, *limits) in zip(LAYERS, stored_parameters(), strict=True):
        columns = layer.channels * layer.upscale
        steps = weights.reshape(-1, inputs_per_step(columns), layer.upscale, columns)
        tiled = (np.tile(limit, layer.upscale**2).astype(np.int32) for limit in limits)
        parts.append((steps.transpose(2, 0, 3, 1).ravel(), scale, *tiled))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


@lru_cache(maxsize=16)
def layout(cells: int) -> tuple[Array, int]:
    """Lay the rings out for rows of so many cells. Return their table and their total size.

    A row of zeros lies at the start, for the layers that add no other map.
    """
    table = np.zeros((MAPS, _START + 1), np.int64)
    table[0, _CHANNELS], weights, column = INPUTS, 0, 0
    for row, layer, own in zip(table[1:], LAYERS, stored_parameters(), strict=True):
        level = table[layer.source, _LEVEL] + layer.stride // 2 - layer.upscale // 2
        shape = layer.source, layer.size, layer.channels, layer.skip or 0, layer.upscale, level
        row[:_RING] = *shape, weights, column
        weights, column = weights + own.weights.size, column + len(own.scale)
    first, last = np.empty((2, MAPS), np.int64)
    for y in range(PERIOD**2, PERIOD**2 + PERIOD):
        _rows_needed(table, y, 2 * PERIOD**2, first, last)
        table[:, _RING] = np.maximum(table[:, _RING], last - first + 1)
    table[:, _LENGTH] = ((cells >> table[:, _LEVEL]) + _SPARE) * table[:, _CHANNELS]
    ends = table[:, _LENGTH].max() + np.cumsum(table[:, _RING] * table[:, _LENGTH])
    table[:, _START] = ends - table[:, _RING] * table[:, _LENGTH]
    return table, int(ends[-1])


def _rows_needed(table: Array, y: int, height: int, first: Pointer, last: Pointer) -> None:
    """Find the rows of each map on which row y of the result depends, for `height` input rows."""
    for index in range(MAPS - 1):
        first[index], last[index] = height, 0
    first[MAPS - 1] = last[MAPS - 1] = y
    for index in range(MAPS - 1, 0, -1):
        source, size, skip = table[index, _SOURCE], table[index, _SIZE], table[index, _SKIP]
        low, high = first[index] // table[index, _UPSCALE], last[index] // table[index, _UPSCALE]
        low, high = (low - 1, high + 1) if size == 3 else (low * size, high * size + size - 1)
        first[source] = min(first[source], max(low, 0))
        last[source] = max(last[source], min(high, (height >> table[source, _LEVEL]) - 1))
        if skip:
            first[skip], last[skip] = min(first[skip], first[index]), max(last[skip], last[index])


rows_needed, _inputs_per_step = helper(_rows_needed), helper(inputs_per_step)


@helper
def row_of(table: Array, rings: Array, index: int, y: int) -> Pointer:
    """Point to the first position in row y of a feature map."""
    row = table[index, _START] + y % table[index, _RING] * table[index, _LENGTH]
    return at(rings, (row + table[index, _CHANNELS],))


@helper
def repeat_ends(row: Pointer, width: int, channels: int) -> None:
    """Copy the first and the last position to the places beyond them."""
    copy(shift(row, -channels), row, channels)
    copy(shift(row, width * channels), shift(row, (width - 1) * channels), channels)


@helper
def compute_rows(
    table: Array,
    parameters: tuple[Array, ...],
    rings: Array,
    progress: tuple[Pointer, Pointer, Pointer],
    height: int,
    width: int,
) -> None:
    """Compute what is missing of the rows that `rows_needed` found, in all maps but the input.

    `progress` holds each map's first and last needed row, and how many of its rows are done.
    """
    first, last, done = progress
    for index in range(1, MAPS):
        for row in range(max(done[index], first[index]), last[index] + 1):
            compute_row(table, parameters, rings, index, row, height, width)
        done[index] = last[index] + 1


@helper
def compute_row(
    table: Array,
    parameters: tuple[Array, ...],
    rings: Array,
    index: int,
    y: int,
    height: int,
    width: int,
) -> None:
    """Compute row y of a feature map. `height` and `width` are the input's, in cells."""
    source, size, upscale = table[index, _SOURCE], table[index, _SIZE], table[index, _UPSCALE]
    inputs, columns = table[source, _CHANNELS], table[index, _CHANNELS] * upscale
    stride, before = (1, 1) if size == 3 else (size, 0)
    top, bottom = y // upscale * stride - before, (height >> table[source, _LEVEL]) - 1
    a = row_of(table, rings, source, max(top, 0))
    b = row_of(table, rings, source, min(top + 1, bottom))
    c = row_of(table, rings, source, min(top + 2, bottom))
    d = row_of(table, rings, source, min(top + 3, bottom))
    skip = row_of(table, rings, table[index, _SKIP], y) if table[index, _SKIP] else at(rings, (0,))
    out, width = row_of(table, rings, index, y), width >> table[index, _LEVEL]

    weights, scale, bias, lowest = parameters
    first_weight = table[index, _WEIGHTS] + y % upscale * size * size * inputs * columns
    first_column = table[index, _COLUMN] + y % upscale * columns
    counts = size, size * inputs, stride * inputs, columns
    together = 32 if columns % 32 == 0 else 16 if columns % 16 == 0 else 24 if columns == 24 else 8
    step, positions = _inputs_per_step(columns), _POSITIONS[together // 8 - 1]
    for x in range(0, width // upscale, positions):
        left = (x * stride - before) * inputs
        rows = shift(a, left), shift(b, left), shift(c, left), shift(d, left)
        for k in range(0, columns, together):
            column = (first_column + k,)
            own = at(weights, (first_weight + step * k,)), at(scale, column)
            limits = at(bias, column), at(lowest, column)
            maps = shift(skip, x * columns + k), shift(out, x * columns + k)
            if together == 32:
                _block_32(rows, counts, own + limits, maps)
            elif together == 16:
                _block_16(rows, counts, own + limits, maps)
            elif together == 24:
                _block_24(rows, counts, own + limits, maps)
            else:
                _block_8(rows, counts, own + limits, maps)
    repeat_ends(out, width, table[index, _CHANNELS])
