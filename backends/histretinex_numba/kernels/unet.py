"""The cleaner's network, a row at a time. See `method.unet`.

A row is computed only when a later layer asks for it, and each feature map keeps a ring of only the
rows that can still be needed. So memory does not grow with the height, most of it stays in the
cache, and rows that need no cleaning cost nothing.
"""

from functools import cache, lru_cache

import numpy as np

from histretinex.arrays import Array
from histretinex.method.unet import INPUTS, LAYERS, stored_parameters
from histretinex_numba.runtime.compiler import helper
from histretinex_numba.simd.convolution import (
    SHORTS,
    direct_block,
    inputs_per_step,
    winograd_block,
    winograd_inputs,
    winograd_weights,
)
from histretinex_numba.simd.pointers import Pointer, aligned_zeros, at, copy, local, prefetch, shift
from histretinex_numba.simd.vectors import LANES

MAPS = len(LAYERS) + 1
_SOURCE, _SIZE, _CHANNELS, _SKIP, _UPSCALE, _LEVEL, _WEIGHTS, _COLUMN, _RING, _LENGTH, _START = (
    range(11)
)
"""The columns of a layout, which has a row for each feature map. `_LEVEL` is how often the map is
halved from the input, and the next two say where its parameters begin."""
_RING_ROWS = 15, 42, 4, 18, 4, 2, 4, 6, 4, 2, 4, 2, 4, 2, 4, 2
"""The rows that each map must keep, in the order of work of `next_map`. A test finds them."""
_BEFORE, _SPARE = 64, 26
"""A row has so many values before its first position, and so many positions beyond its last, for
the last block to run over."""
_PARAMETERS = 96
"""The length to which the scales, biases and lowest values for a row of results are repeated."""
_POSITIONS = (12, 12, 8, 8, 6) if LANES == 16 else (8, 5, 3, 2, 1)
"""How many are computed together with each of `_COLUMNS`: as many as the registers hold."""
_COLUMNS = 8, 16, 24, 32, 48
_direct_8, _direct_16, _direct_24, _direct_32, _direct_48 = map(direct_block, _COLUMNS, _POSITIONS)
_pair_8, _pair_16, _pair_24, _pair_32, _pair_48 = map(winograd_block, _COLUMNS, _POSITIONS)
_SEGMENT = 1024
"""The values of each input row that are transformed at a time, to stay in the L1 cache."""
_SEGMENTS = 4 * _SEGMENT
_LINE = 32
"""The values in a cache line."""


@cache
def packed() -> tuple[Array, ...]:
    """All layers' `Parameters`, one after another, in the forms that the blocks take."""
    parts = []
    for layer, (weights, scale, *limits) in zip(LAYERS, stored_parameters(), strict=True):
        columns = layer.channels * layer.upscale
        if layer.size == 3:
            weights, scale = winograd_weights(weights), scale / 2
        steps = weights.reshape(-1, inputs_per_step(columns), layer.upscale, columns)
        scales = np.concatenate([np.resize(x, _PARAMETERS) for x in np.split(scale, layer.upscale)])
        repeated = (np.tile(np.resize(x, _PARAMETERS), layer.upscale) for x in limits)
        parts.append((steps.transpose(2, 0, 3, 1).ravel(), scales, *repeated))
    return tuple(
        np.concatenate(alike, out=aligned_zeros((sum(map(len, alike)),), alike[0].dtype))
        for alike in zip(*parts, strict=True)
    )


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
        weights += own.weights.size * 4 // 3 if layer.size == 3 else own.weights.size
        column += layer.upscale * _PARAMETERS
    table[:, _RING] = _RING_ROWS
    lengths = _BEFORE + ((cells >> table[:, _LEVEL]) + _SPARE) * table[:, _CHANNELS]
    table[:, _LENGTH] = lengths + -lengths % SHORTS
    ends = table[:, _LENGTH].max() + np.cumsum(table[:, _RING] * table[:, _LENGTH])
    table[:, _START] = ends - table[:, _RING] * table[:, _LENGTH]
    return table, int(ends[-1])


@helper
def rows_read(table: Array, index: int, y: int) -> tuple[int, int]:
    """Return the first and the last row of its source that a layer's step from row y reads."""
    size, top = table[index, _SIZE], y // table[index, _UPSCALE] * table[index, _SIZE]
    return (y - 1, y + 2) if size == 3 else (top, top + size - 1)


@helper
def skip_to(table: Array, y: int, done: Pointer) -> None:
    """Pass over the rows on which no row of the result from y on depends.

    `done` holds the next row of each map. It is even for the 3×3 layers, which go by pairs.
    """
    first = local(np.int64, MAPS)
    for index in range(MAPS):
        first[index] = y  # the input's rows are the finest, so no map's first is later
    for index in range(MAPS - 1, 0, -1):
        source, skip = table[index, _SOURCE], table[index, _SKIP]
        row = first[index] & ~1 if table[index, _SIZE] == 3 else first[index]
        first[source] = min(first[source], max(rows_read(table, index, row)[0], 0))
        if skip:
            first[skip] = min(first[skip], row)
        done[index] = max(done[index], row)
    done[0] = max(done[0], first[0])


@helper
def next_map(table: Array, done: Pointer, height: int) -> int:
    """Return the map that must advance first, for the result to advance. 0 is the input."""
    index = MAPS - 1
    while index:
        source, skip = table[index, _SOURCE], table[index, _SKIP]
        bottom = (height >> table[source, _LEVEL]) - 1
        if done[source] <= min(rows_read(table, index, done[index])[1], bottom):
            index = source
        elif skip and done[skip] <= done[index]:
            index = skip
        else:
            break
    return index


_inputs_per_step = helper(inputs_per_step)


@helper
def row_of(table: Array, rings: Array, index: int, y: int) -> Pointer:
    """Point to the first position in row y of a feature map."""
    row = table[index, _START] + y % table[index, _RING] * table[index, _LENGTH]
    return at(rings, (row + _BEFORE,))


@helper
def repeat_ends(row: Pointer, width: int, channels: int) -> None:
    """Copy the first and the last position to the places beyond them."""
    copy(shift(row, -channels), row, channels)
    copy(shift(row, width * channels), shift(row, (width - 1) * channels), channels)


@helper
def advance(
    table: Array,
    parameters: tuple[Array, ...],
    rings: Array,
    index: int,
    done: Pointer,
    height: int,
    width: int,
) -> None:
    """Compute the next row or two of a layer. `height` and `width` are the input's, in cells."""
    if table[index, _SIZE] == 3:
        _compute_pair(table, parameters, rings, index, done[index], height, width)
        done[index] += 2
    else:
        _compute_row(table, parameters, rings, index, done[index], height, width)
        done[index] += 1


@helper
def _block_shape(columns: int) -> tuple[int, int]:
    """Choose how many of a layer's columns, and how many positions, are computed together."""
    together = 32 if columns % 32 == 0 else 16 if columns == 48 and LANES == 8 else columns
    return together, _POSITIONS[min(together // 8 - 1, 4)]


@helper
def _four_rows(
    table: Array, rings: Array, index: int, top: int, height: int
) -> tuple[Pointer, ...]:
    """Point to rows of a feature map, from `top` on. Beyond the edges the nearest repeats."""
    bottom = (height >> table[index, _LEVEL]) - 1
    return (
        row_of(table, rings, index, max(top, 0)),
        row_of(table, rings, index, min(top + 1, bottom)),
        row_of(table, rings, index, min(top + 2, bottom)),
        row_of(table, rings, index, min(top + 3, bottom)),
    )


@helper
def _shifted(rows: tuple[Pointer, ...], count: int) -> tuple[Pointer, ...]:
    a, b, c, d = rows
    return shift(a, count), shift(b, count), shift(c, count), shift(d, count)


@helper
def _parameters_at(parameters: tuple[Array, ...], weight: int, column: int) -> tuple[Pointer, ...]:
    weights, scale, bias, lowest = parameters
    return at(weights, (weight,)), at(scale, (column,)), at(bias, (column,)), at(lowest, (column,))


@helper
def _compute_row(
    table: Array,
    parameters: tuple[Array, ...],
    rings: Array,
    index: int,
    y: int,
    height: int,
    width: int,
) -> None:
    """Compute row y of a layer whose windows do not overlap."""
    source, size, upscale = table[index, _SOURCE], table[index, _SIZE], table[index, _UPSCALE]
    inputs, columns = table[source, _CHANNELS], table[index, _CHANNELS] * upscale
    sources = _four_rows(table, rings, source, y // upscale * size, height)
    skip = row_of(table, rings, table[index, _SKIP], y) if table[index, _SKIP] else at(rings, (0,))
    out, width = row_of(table, rings, index, y), width >> table[index, _LEVEL]

    first_weight = table[index, _WEIGHTS] + y % upscale * size * size * inputs * columns
    first_column = table[index, _COLUMN] + y % upscale * _PARAMETERS
    counts, step = (size, size * inputs, size * inputs, columns), _inputs_per_step(columns)
    together, positions = _block_shape(columns)
    for k in range(0, columns, together):
        own = _parameters_at(parameters, first_weight + step * k, first_column + k)
        for x in range(0, width // upscale, positions):
            rows = _shifted(sources, x * size * inputs)
            maps = shift(skip, x * columns + k), shift(out, x * columns + k)
            for value in range(0, positions * columns, _LINE):  # a skipped map has left the cache
                prefetch(shift(skip, (x + 2 * positions) * columns + value))
            if together == 32:
                _direct_32(rows, counts, own, maps)
            elif together == 24:
                _direct_24(rows, counts, own, maps)
            elif together == 8:
                _direct_8(rows, counts, own, maps)
            elif LANES == 16:
                _direct_48(rows, counts, own, maps)
            else:
                _direct_16(rows, counts, own, maps)
    repeat_ends(out, width, table[index, _CHANNELS])


@helper
def _compute_pair(
    table: Array,
    parameters: tuple[Array, ...],
    rings: Array,
    index: int,
    y: int,
    height: int,
    width: int,
) -> None:
    """Compute rows y and y + 1 of a 3×3 layer, by Winograd's method."""
    source, width = table[index, _SOURCE], width >> table[index, _LEVEL]
    inputs, columns = table[source, _CHANNELS], table[index, _CHANNELS]
    sources, memory = _four_rows(table, rings, source, y - 1, height), local(np.int16, _SEGMENTS)
    upper, lower = row_of(table, rings, index, y), row_of(table, rings, index, y + 1)
    transformed = (
        memory,
        shift(memory, _SEGMENT),
        shift(memory, 2 * _SEGMENT),
        shift(memory, 3 * _SEGMENT),
    )

    first_weight, first_column = table[index, _WEIGHTS], table[index, _COLUMN]
    counts, step = (4, 3 * inputs, inputs, columns), _inputs_per_step(columns)
    together, positions = _block_shape(columns)
    segment = (_SEGMENT // inputs - 2) // positions * positions
    for left in range(0, width, segment):
        size = min(segment, width - left)
        winograd_inputs(_shifted(sources, (left - 1) * inputs), (size + 2) * inputs, transformed)
        for k in range(0, columns, together):
            own = _parameters_at(parameters, first_weight + step * k, first_column + k)
            for x in range(0, size, positions):
                rows, start = _shifted(transformed, x * inputs), (left + x) * columns + k
                maps = shift(upper, start), shift(lower, start)
                if together == 32:
                    _pair_32(rows, counts, own, maps)
                elif together == 24:
                    _pair_24(rows, counts, own, maps)
                elif together == 8:
                    _pair_8(rows, counts, own, maps)
                elif together == 48 and LANES == 16:
                    _pair_48(rows, counts, own, maps)
                else:
                    _pair_16(rows, counts, own, maps)
    repeat_ends(upper, width, columns)
    repeat_ends(lower, width, columns)
