"""The primitives of relighting and matching."""

from functools import cache

import numpy as np

from histretinex.arrays import Array
from histretinex.method.ops import BINS, TOP
from histretinex_numba._compiler import Kernel, build, reads, writes
from histretinex_numba._pointers import at, local

_ROWS = reads(np.float64, 2)
_COPIES = 8
"""Copies of the histogram, so that neighbours that fall in one level do not wait for each other."""
_SIZE = BINS * _COPIES


@cache
def relit_kernel() -> Kernel:
    """See `method.relight.sum_relit`."""

    def sum_relit(reflectance: Array, illumination: Array, locations: Array, out: Array) -> None:
        copies, places = local(np.float64, _SIZE), local(np.int32, BINS)
        light, moved = local(np.float64, BINS), local(np.float64, BINS)
        for frame in range(len(out)):
            for place in range(_SIZE):
                copies[place] = 0.0
            for j in range(BINS):
                light[j] = illumination[frame, j]
                moved[j] = min(max(0.0, locations[frame, j]), 1.0 + 0.4 / TOP)
            for i in range(BINS):
                for j in range(BINS):
                    places[j] = np.int32(i * moved[j] + 0.5) * _COPIES + (j & (_COPIES - 1))
                share = reflectance[frame, i]
                for j in range(BINS):
                    copies[places[j]] += share * light[j]
            for level in range(BINS):
                total = 0.0
                for copy in range(_COPIES):
                    total += copies[level * _COPIES + copy]
                out[frame, level] = total

    return build(sum_relit, (), _ROWS, _ROWS, _ROWS, writes(np.float64, 2))


@cache
def search_kernel() -> Kernel:
    """See `arrays.search_rows`. It is quickest when the values ascend, as the method's do."""

    def search(rows: Array, values: Array, out: Array) -> None:
        last = rows.shape[1] - 1
        for frame in range(len(out)):
            row, place = at(rows, (frame,)), 0
            for index in range(values.shape[1]):
                value = values[frame, index]
                while place > 0 and row[place - 1] >= value:
                    place -= 1
                while place < last and row[place] < value:
                    place += 1
                out[frame, index] = place

    return build(search, (), _ROWS, _ROWS, writes(np.int64, 2))
