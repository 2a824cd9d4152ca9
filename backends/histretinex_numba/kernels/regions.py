"""The regions' curves. See `method.regions.fit_region_curves`, which it matches bit for bit."""

import numpy as np

from histretinex.arrays import Array
from histretinex.method import regions
from histretinex.method.ops import TINY
from histretinex.method.regions import KNOTS, SIDE, STEPS
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd import namespace as xp
from histretinex_numba.simd.pointers import Pointer, at, clear, least, local, shift
from histretinex_numba.simd.vectors import LANES, load, store

F = np.float32
_SPATIAL_TAPS, _RANGE_TAPS = (
    tuple(F(tap / max(taps)) for tap in taps) for taps in (regions.SPATIAL_TAPS, regions.RANGE_TAPS)
)
_ROW, _GRID = SIDE * KNOTS, SIDE * SIDE * KNOTS
_MARGIN = len(_SPATIAL_TAPS) // 2 * _ROW
_ROOM, _ROWS, _LINE, _SAMPLES = _GRID + 2 * _MARGIN, 3 * _ROW, 3 * KNOTS, regions.SAMPLES


@kernel_factory
def regions_kernel() -> Kernel:
    """`cells` are those of `regions.sampled`, and `shares` take them to shares of white."""

    def map_light(
        cells: Array,
        shares: Array,
        floors: Array,
        scales: Array,
        levels: Array,
        gains: Array,
        lines: Array,
    ) -> None:
        counts, blurred = shift(local(F, _ROOM), _MARGIN), shift(local(F, _ROWS), _ROW)
        grid = local(F, _ROW)
        clear(shift(blurred, -_ROW), _ROWS)
        for frame in range(len(cells)):
            clear(shift(counts, -_MARGIN), _ROOM)
            _count(cells, frame, (shares[frame], floors[frame], scales[frame]), counts)
            for y in range(SIDE):
                _blur(shift(counts, y * _ROW), _SPATIAL_TAPS, _ROW, blurred, _ROW)
                _blur(blurred, _SPATIAL_TAPS, KNOTS, grid, _ROW)
                for x in range(SIDE):
                    own = at(lines, (0, frame, y, x)), at(lines, (1, frame, y, x))
                    _fit_curve(
                        shift(grid, x * KNOTS), at(levels, (frame,)), at(gains, (frame,)), own
                    )

    each, rows = reads(F, 1), reads(F, 2)
    return build(map_light, reads(F, 3), each, each, each, rows, rows, writes(F, 5))


@helper
def _count(cells: Array, frame: int, settings: tuple[F, F, F], counts: Pointer) -> None:
    (share, floor, scale), (_, height, width) = settings, cells.shape
    values, lowers, onwards = local(F, _SAMPLES), local(np.int32, _SAMPLES), local(F, _SAMPLES)
    columns, knots = local(np.int32, _SAMPLES), local(F, _SAMPLES)
    clear(values, _SAMPLES)
    for x in range(width):
        columns[x] = (2 * x + 1) * SIDE // (2 * width) * KNOTS
    for y in range(height):
        for x in range(width):
            values[x] = cells[frame, y, x]
        for x in range(0, width, LANES):
            above = regions.above_floor(xp, load(values, x, LANES) * share, floor)
            store(knots, x, regions.knot_position(xp, above, scale))
        for x in range(width):
            knot = knots[x]
            lower = np.floor(least(knot, F(KNOTS - 2)))
            lowers[x], onwards[x] = columns[x] + np.int32(lower), np.rint((knot - lower) * F(STEPS))
        row = shift(counts, (2 * y + 1) * SIDE // (2 * height) * _ROW)
        for x in range(width):
            if values[x] > 0:
                row[lowers[x]] += F(STEPS) - onwards[x]
                row[lowers[x] + 1] += onwards[x]


@helper
def _blur(row: Pointer, taps: tuple[F, ...], step: int, out: Pointer, size: int) -> None:
    """Neighbours lie `step` apart, and beyond the ends there are zeros."""
    clear(out, size)
    for k in range(len(taps)):
        moved = shift(row, (k - len(taps) // 2) * step)
        for x in range(size):
            out[x] += moved[x] * taps[k]


@helper
def _fit_curve(
    counts: Pointer, levels: Pointer, gains: Pointer, lines: tuple[Pointer, Pointer]
) -> None:
    """Compute one region's slopes and offsets from its blurred histogram."""
    shares = shift(local(F, _LINE), KNOTS)
    weights, weighted_gains = local(F, KNOTS), local(F, KNOTS)
    clear(shift(shares, -KNOTS), _LINE)
    total = F(0)
    for k in range(KNOTS):
        total += counts[k]
    for k in range(KNOTS):
        shares[k] = counts[k] / (total + F(TINY))
    _blur(shares, _RANGE_TAPS, 1, weights, KNOTS)
    for k in range(KNOTS):
        shares[k] *= gains[k]
    _blur(shares, _RANGE_TAPS, 1, weighted_gains, KNOTS)

    level, gain = load(levels, 0, KNOTS), load(gains, 0, KNOTS)
    rises, values = weights, weighted_gains
    value = regions.region_value(
        xp, level, gain, load(weights, 0, KNOTS), load(weighted_gains, 0, KNOTS)
    )
    store(rises, 0, regions.LEAST_RISE * (level * gain))
    store(values, 0, value - load(rises, 0, KNOTS))
    lowest = values[KNOTS - 1]
    for k in range(KNOTS - 1, -1, -1):
        lowest = least(lowest, values[k])
        values[k] = lowest + rises[k]
    for k in range(KNOTS - 1):
        lines[0][k] = slope = (values[k + 1] - values[k]) / (levels[k + 1] - levels[k])
        lines[1][k] = values[k] - slope * levels[k]
