"""Blurring the grid of cells. See `method.priors.count_priors`, whose counts it matches exactly."""

import numpy as np

from histretinex.arrays import Array
from histretinex.method.ops import BINS, TINY, TOP
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd.pointers import (
    Pointer,
    at,
    clear,
    fetch_add,
    least,
    local,
    most,
    next_band,
    shift,
)

_BINS = BINS + 1
"""The last takes the cells with B = 0."""


@kernel_factory
def priors_kernel() -> Kernel:
    """The kernel adds to `counts`, which is (2, N, 257)."""

    def count_priors(
        mean: Array,
        centre: Array,
        coverage: Array,
        weighted: bool,
        taps: Array,
        counts: Array,
        band: int,
        counter: Array,
        rows: Array,
        levels: Array,
    ) -> None:
        count, height, width = mean.shape
        spare, light, covered = at(rows, (0,)), at(rows, (1,)), at(rows, (2,))
        lights, reflectances = at(levels, (0,)), at(levels, (1,))
        top, tiny = np.float32(TOP), np.float32(TINY)
        light_counts, reflectance_counts = local(np.int32, _BINS), local(np.int32, _BINS)
        while True:
            frame, start, stop = next_band(counter, count, height, band)
            if frame == count:
                return
            clear(light_counts, _BINS)
            clear(reflectance_counts, _BINS)
            for y in range(start, stop):
                _blur_row(mean, frame, y, taps, spare, light)
                if weighted:
                    _blur_row(coverage, frame, y, taps, spare, covered)
                    for x in range(width):
                        light[x] /= most(covered[x], tiny)
                centres = at(centre, (frame, y))
                for x in range(width):
                    ratio = centres[x] / most(light[x], tiny) * top
                    lights[x] = np.int32(np.rint(least(light[x], top))) if centres[x] > 0 else BINS
                    reflectances[x] = (
                        np.int32(np.rint(least(ratio, top))) if centres[x] > 0 else BINS
                    )
                for x in range(width):
                    light_counts[lights[x]] += 1
                    reflectance_counts[reflectances[x]] += 1
            _merge_counts(light_counts, at(counts, (0, frame)))
            _merge_counts(reflectance_counts, at(counts, (1, frame)))

    grid = reads(np.float32, 3)
    inputs = grid, grid, grid, np.bool_, reads(np.float32, 1)
    sharing = np.intp, writes(np.int64, 1), writes(np.float32, 2), writes(np.int32, 2)
    return build(count_priors, *inputs, writes(np.int64, 3), *sharing)


@helper
def _merge_counts(own: Pointer, shared: Pointer) -> None:
    for level in range(BINS):
        if own[level]:
            fetch_add(shift(shared, level), own[level])


@helper
def _blur_row(grid: Array, frame: int, y: int, taps: Array, spare: Pointer, out: Pointer) -> None:
    _, height, width = grid.shape
    radius = len(taps) // 2
    down = shift(spare, radius)
    for x in range(width):
        down[x] = out[x] = 0
    for index in range(len(taps)):
        _add_tap(down, at(grid, (frame, _mirror(y + index - radius, height))), taps[index], width)
    for x in range(radius):
        down[-1 - x] = down[_mirror(-1 - x, width)]
        down[width + x] = down[_mirror(width + x, width)]
    for index in range(len(taps)):
        _add_tap(out, shift(spare, index), taps[index], width)


@helper
def _add_tap(sums: Pointer, row: Pointer, tap: np.float32, width: int) -> None:
    for x in range(width):
        sums[x] += row[x] * tap


@helper
def _mirror(place: int, size: int) -> int:
    while not 0 <= place < size:
        place = -1 - place if place < 0 else 2 * size - 1 - place
    return place
