"""Scaling planar float32 RGB, as PyTorch holds it, eight pixels at a time within the registers."""

from typing import Any

import numpy as np
from llvmlite import ir

from histretinex.arrays import Array
from histretinex.method.ops import TINY, TOP
from histretinex_numba.runtime.compiler import emits, helper
from histretinex_numba.runtime.deferred import cgutils, types
from histretinex_numba.simd.pointers import SEGMENT, Pointer, at, least, local, most, shift
from histretinex_numba.simd.vectors import (
    VectorType,
    larger,
    load,
    shuffled,
    smaller,
    store,
    vector_at,
)

_LANES = 8


@helper
def scale_planes(
    pixels: Array, out: Array, frame: int, y: int, scale: np.float32, lines: Pointer, white: Any
) -> int:
    """Scale a row's whole vectors, and return how many pixels that was. It may be done in place.

    `lines` are those of `apply.read_lines`.
    """
    whole = pixels.shape[2] & -_LANES
    values, places = local(np.float32, SEGMENT), local(np.uint32, SEGMENT)
    for left in range(0, whole, SEGMENT):
        size = min(SEGMENT, whole - left)
        r, g = shift(at(pixels, (frame, y, 0, 0)), left), shift(at(pixels, (frame, y, 0, 1)), left)
        b = shift(at(pixels, (frame, y, 0, 2)), left)
        for x in range(size):
            values[x] = value = least(most(most(most(r[x], g[x]), b[x]), np.float32(0)), white)
            places[x] = np.int32(least(value * scale, np.float32(TOP)))
        red, green = at(out, (frame, y, 0, 0)), at(out, (frame, y, 0, 1))
        blue = at(out, (frame, y, 0, 2))
        for x in range(0, size, _LANES):
            slopes, offsets = _look_up(lines, shift(places, x))
            gains = slopes + offsets / larger(load(values, x, _LANES), np.float32(TINY))
            store(red, left + x, smaller(load(r, x, _LANES) * gains, white))
            store(green, left + x, smaller(load(g, x, _LANES) * gains, white))
            store(blue, left + x, smaller(load(b, x, _LANES) * gains, white))
    return int(whole)


@emits(lambda table, places: types.UniTuple(VectorType(table.dtype, _LANES), 2)(table, places))
def _look_up(builder: Any, table: Any, places: Any) -> Any:
    """Read a pair of floats at each of eight places. Return the firsts, and the seconds."""

    def read(*lanes: int) -> Any:
        if (half := len(lanes) // 2) > 0:
            return shuffled(builder, read(*lanes[:half]), read(*lanes[half:]), range(4 * half))
        place = builder.load(builder.gep(places, [cgutils.intp_t(lanes[0])]))
        index = builder.mul(builder.zext(place, cgutils.intp_t), cgutils.intp_t(2))
        pair = vector_at(builder, table, index, ir.VectorType(ir.FloatType(), 2))
        return builder.load(pair, align=4)

    # In this order no shuffle crosses the halves of a register.
    first, second, evens = read(0, 1, 4, 5), read(2, 3, 6, 7), (0, 2, 8, 10, 4, 6, 12, 14)
    parts = [shuffled(builder, first, second, [k + odd for k in evens]) for odd in (0, 1)]
    return cgutils.pack_array(builder, parts)
