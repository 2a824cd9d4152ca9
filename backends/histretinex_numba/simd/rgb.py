"""Scaling packed 8-bit RGB, the commonest format, a block at a time within the registers.

The table holds each gain in every lane of a vector, so one blend from memory both looks a gain up
and hands it to a pixel's three samples. The compiler does not find this by itself.
"""

import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from histretinex.method.ops import BINS, TOP
from histretinex_numba.runtime.cache import processor
from histretinex_numba.runtime.compiler import call_function, emits, helper
from histretinex_numba.runtime.deferred import cgutils, types
from histretinex_numba.simd.pointers import SEGMENT, Pointer, local, prefetch, shift
from histretinex_numba.simd.vectors import shuffled, vector_at

BLOCK = 32
"""Pixels in a block."""
_LANES = 8
WIDE_TABLE = _LANES * BINS
_BYTE, _INTEGER, _GAINS = ir.IntType(8), ir.IntType(32), ir.VectorType(ir.FloatType(), _LANES)
_SAMPLES, _INTEGERS = ir.VectorType(_BYTE, 4 * _LANES), ir.VectorType(_INTEGER, _LANES)


@helper
def prepare_table(table: Pointer, wide: Pointer) -> None:
    """Fill `wide` from the gains of the 256 codes."""
    for code in range(BINS):
        for lane in range(_LANES):
            wide[_LANES * code + lane] = table[code]


@helper
def scale_blocks(source: Pointer, wide: Pointer, target: Pointer, width: int) -> int:
    """Scale a row's whole blocks, and return how many pixels that was. It may be done in place."""
    whole, places = width & -BLOCK, local(np.uint8, SEGMENT)
    for left in range(0, whole, SEGMENT):
        size, samples = min(SEGMENT, whole - left), shift(source, 3 * left)
        for x in range(size):
            places[x] = max(samples[3 * x], samples[3 * x + 1], samples[3 * x + 2])
        for x in range(0, size, BLOCK):
            prefetch(shift(samples, 3 * (x + SEGMENT)))
            prefetch(shift(samples, 3 * (x + SEGMENT + BLOCK // 2)))
            _block(shift(samples, 3 * x), shift(places, x), wide, shift(target, 3 * (left + x)))
    return whole


@emits(types.void)
def _block(builder: Any, source: Any, places: Any, wide: Any, target: Any) -> None:

    @cache
    def gain(pixel: int) -> Any:
        place = builder.load(builder.gep(places, [cgutils.intp_t(pixel)]))
        index = builder.mul(builder.zext(place, cgutils.intp_t), cgutils.intp_t(_LANES))
        return builder.load(vector_at(builder, wide, index, _GAINS), align=4 * _LANES)

    # AVX2 shuffles and packs each half of a register alone, so a vector takes from both.
    avx2 = "+avx2" in processor()[1].split(",")
    lanes = np.arange(4 * _LANES)
    orders = (lanes.reshape(2, 4, 4).swapaxes(0, 1) if avx2 else lanes).reshape(4, -1).tolist()
    for first in range(0, 3 * BLOCK, 4 * _LANES):
        start = cgutils.intp_t(first)
        samples = builder.load(vector_at(builder, source, start, _SAMPLES), align=1)
        products = [_products(builder, samples, order, gain, first) for order in orders]
        packed = (_pack_halves if avx2 else _pack)(builder, *products)
        builder.store(packed, vector_at(builder, target, start, _SAMPLES), align=1)


def _products(
    builder: Any, samples: Any, order: Sequence[int], gain: Callable[[int], Any], first: int
) -> Any:
    """Eight of the `samples`, which start at `first`, times their gains, rounded half up."""
    owners = [(first + place) // 3 for place in order]
    factors = gain(owners[0])
    for pixel in sorted(set(owners))[1:]:
        blend = [lane + _LANES * (owner == pixel) for lane, owner in enumerate(owners)]
        factors = shuffled(builder, factors, gain(pixel), blend)
    zero, step = _SAMPLES.count, 1 if sys.byteorder == "little" else -1
    spread = [byte for place in order for byte in (place, zero, zero, zero)[::step]]
    widened = builder.bitcast(shuffled(builder, samples, _SAMPLES(None), spread), _INTEGERS)
    scaled = builder.fmul(builder.sitofp(widened, _GAINS), factors)
    return builder.fptosi(builder.fadd(scaled, _GAINS([0.5] * _LANES)), _INTEGERS)


def _pack(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Saturate four vectors of integers to bytes, one after another."""
    whole = _join(builder, _join(builder, a, b), _join(builder, c, d))
    for relation, limit in ((">", 0), ("<", TOP)):
        limits = whole.type([limit] * whole.type.count)
        whole = builder.select(builder.icmp_signed(relation, whole, limits), whole, limits)
    return builder.trunc(whole, _SAMPLES)


def _pack_halves(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Likewise with AVX2, which puts their lower halves first and then their upper ones."""

    words = ir.VectorType(ir.IntType(16), 2 * _LANES)
    pairs = (call_function(builder, "llvm.x86.avx2.packssdw", words, *x) for x in ((a, b), (c, d)))
    return call_function(builder, "llvm.x86.avx2.packuswb", _SAMPLES, *pairs)


def _join(builder: Any, first: Any, second: Any) -> Any:
    return shuffled(builder, first, second, range(2 * first.type.count))
