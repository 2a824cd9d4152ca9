"""Scaling packed 8-bit RGB, the commonest form, a block at a time within the registers.

The table holds each gain in every lane of a vector, so one blend from memory both looks a gain up
and hands it to a pixel's three samples. The compiler does not find this by itself.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from histretinex.method.ops import BINS, TOP
from histretinex_numba.compiler import helper
from histretinex_numba.pointers import Pointer, local, prefetch, shift
from histretinex_numba.rows import STRETCH
from histretinex_numba.vectors import shuffled, vector_at

BLOCK = 32
"""Pixels in a block."""
_LANES = 8
WIDE_TABLE = _LANES * BINS
_STRIDE = 2
"""Places in the table count pairs of floats, since x86 multiplies an index by 8 at no cost."""
_BYTE, _INTEGER, _GAINS = ir.IntType(8), ir.IntType(32), ir.VectorType(ir.FloatType(), _LANES)


@helper
def widen(table: Pointer, wide: Pointer) -> None:
    """Fill `wide` from the gains of the 256 codes."""
    for code in range(BINS):
        for lane in range(_LANES):
            wide[_LANES * code + lane] = table[code]


@helper
def scale_blocks(source: Pointer, wide: Pointer, target: Pointer, width: int) -> int:
    """Scale a row's whole blocks, and return how many pixels that was. It may be done in place."""
    whole, places = width & -BLOCK, local(np.uint16, STRETCH)
    for left in range(0, whole, STRETCH):
        size, samples = min(STRETCH, whole - left), shift(source, 3 * left)
        for x in range(size):
            value = max(samples[3 * x], samples[3 * x + 1], samples[3 * x + 2])
            places[x] = _LANES // _STRIDE * value
        for x in range(0, size, BLOCK):
            prefetch(shift(samples, 3 * (x + STRETCH)))
            prefetch(shift(samples, 3 * (x + STRETCH + BLOCK // 2)))
            _block(shift(samples, 3 * x), shift(places, x), wide, shift(target, 3 * (left + x)))
    return whole


def _scale_block(_: Any, source: Any, places: Any, wide: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, places, wide, target = arguments

        @cache
        def gain(pixel: int) -> Any:
            place = builder.load(builder.gep(places, [cgutils.intp_t(pixel)]))
            index = builder.mul(builder.zext(place, cgutils.intp_t), cgutils.intp_t(_STRIDE))
            return builder.load(vector_at(builder, wide, index, _GAINS), align=4 * _LANES)

        for first in range(0, 3 * BLOCK, 4 * _LANES):
            starts = range(first, first + 4 * _LANES, _LANES)
            a, b, c, d = (_products(builder, source, gain, start) for start in starts)
            packed = _bytes(builder, _join(builder, _join(builder, a, b), _join(builder, c, d)))
            place = vector_at(builder, target, cgutils.intp_t(first), packed.type)
            builder.store(packed, place, align=1)

    return types.void(source, places, wide, target), generate


def _products(builder: Any, source: Any, gain: Callable[[int], Any], start: int) -> Any:
    """A vector of samples from `start` on, times their pixels' gains, rounded half up."""
    owners = [(start + lane) // 3 for lane in range(_LANES)]
    factors = gain(owners[0])
    for pixel in range(owners[0] + 1, owners[-1] + 1):
        blend = [lane + _LANES * (owner == pixel) for lane, owner in enumerate(owners)]
        factors = shuffled(builder, factors, gain(pixel), blend)
    place = vector_at(builder, source, cgutils.intp_t(start), ir.VectorType(_BYTE, _LANES))
    samples = builder.uitofp(builder.load(place, align=1), factors.type)
    scaled = builder.fadd(builder.fmul(samples, factors), factors.type([0.5] * _LANES))
    return builder.fptosi(scaled, ir.VectorType(_INTEGER, _LANES))


def _bytes(builder: Any, whole: Any) -> Any:
    for relation, limit in ((">", 0), ("<", TOP)):
        limits = whole.type([limit] * whole.type.count)
        whole = builder.select(builder.icmp_signed(relation, whole, limits), whole, limits)
    return builder.trunc(whole, ir.VectorType(_BYTE, whole.type.count))


def _join(builder: Any, first: Any, second: Any) -> Any:
    return shuffled(builder, first, second, range(2 * first.type.count))


_block = intrinsic(_scale_block)
