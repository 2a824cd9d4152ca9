"""The functions of `rgb` for AVX-512 VBMI, whose permutes look up 64 bytes at once.

The 256 float32 gains are held as four tables of bytes, which fit in 16 registers.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir

from histretinex.method.ops import BINS
from histretinex_numba.runtime.compiler import call_function, emits, helper
from histretinex_numba.runtime.deferred import cgutils, types
from histretinex_numba.simd.pointers import Pointer, prefetch, retyped, shift
from histretinex_numba.simd.vectors import call_llvm, shuffled, vector_at

FEATURE = "+avx512vbmi"
_BLOCK = 64
_PREFETCH_BYTES = 4096
_BYTES, _WORDS = ir.VectorType(ir.IntType(8), 64), ir.VectorType(ir.IntType(16), 32)
_INTEGERS, _FLOATS = ir.VectorType(ir.IntType(32), 16), ir.VectorType(ir.FloatType(), 16)


@helper
def prepare_table(gains: Pointer, table: Pointer) -> None:
    """Put byte k of each level's gain into row k of the (4, 256) `table`."""
    source, target = retyped(gains, np.uint8), retyped(table, np.uint8)
    for level in range(BINS):
        for byte in range(4):
            target[byte * BINS + level] = source[4 * level + byte]


@helper
def scale_blocks(source: Pointer, table: Pointer, target: Pointer, width: int) -> int:
    """Scale a row's whole blocks, and return how many pixels that was. It may be done in place."""
    whole, table = width & -_BLOCK, retyped(table, np.uint8)
    for start in range(0, 3 * whole, 3 * _BLOCK):
        for line in range(0, 3 * _BLOCK, 64):
            prefetch(shift(source, start + line + _PREFETCH_BYTES))
            prefetch(shift(target, start + line + _PREFETCH_BYTES))
        _block(shift(source, start), table, shift(target, start))
    return whole


@emits(types.void)
def _block(builder: Any, source: Any, table: Any, target: Any) -> None:

    def at(pointer: Any, index: int, kind: Any = _BYTES) -> Any:
        return vector_at(builder, pointer, cgutils.intp_t(index), kind)

    def x86(name: str, result: Any, *operands: Any) -> Any:
        return call_function(builder, f"llvm.x86.avx512.{name}.512", result, *operands)

    def interleave(first: Any, second: Any, result: Any) -> Any:
        order = np.arange(2 * first.type.count).reshape(2, -1).T.ravel().tolist()
        return builder.bitcast(shuffled(builder, first, second, order), result)

    def channel(index: int) -> Any:
        wanted = range(index, 3 * _BLOCK, 3)
        front = shuffled(builder, samples[0], samples[1], [k % 128 for k in wanted])
        rest = [k - 64 if k >= 128 else k // 3 for k in wanted]
        return shuffled(builder, front, samples[2], rest)

    def look_up(byte: int) -> Any:
        a, b, c, d = (builder.load(at(table, byte * BINS + 64 * k), align=64) for k in range(4))
        high, low = (x86("vpermi2var.qi", _BYTES, x, levels, y) for x, y in ((c, d), (a, b)))
        return builder.select(builder.icmp_signed("<", levels, _BYTES(None)), high, low)

    def product(first: int) -> Any:
        """Samples `first` to `first` + 15 times their gains, rounded half up."""
        own = shuffled(builder, samples[first // 64], _BYTES(None), range(first % 64, 64)[:16])
        factors = shuffled(builder, gains, gains, [k // 3 for k in range(first, first + 16)])
        scaled = builder.fmul(builder.uitofp(own, _FLOATS), factors)
        return builder.fptosi(builder.fadd(scaled, _FLOATS([0.5] * 16)), _INTEGERS)

    samples = [builder.load(at(source, 64 * k), align=1) for k in range(3)]
    levels = reduce(lambda x, y: call_llvm("umax", builder, x, y), map(channel, range(3)))
    words = ir.VectorType(_WORDS.element, _BLOCK)
    halves = [interleave(look_up(byte), look_up(byte + 1), words) for byte in (0, 2)]
    gains = interleave(halves[0], halves[1], ir.VectorType(ir.FloatType(), _BLOCK))
    # The saturating packs work within 128-bit lanes, and this undoes their order.
    order = np.arange(64).reshape(4, 4, 4).swapaxes(0, 1).ravel().tolist()
    for first in range(0, 3 * _BLOCK, 64):
        a, b, c, d = map(product, range(first, first + 64, 16))
        pairs = x86("packssdw", _WORDS, a, b), x86("packssdw", _WORDS, c, d)
        packed = x86("packuswb", _BYTES, *pairs)
        builder.store(shuffled(builder, packed, packed, order), at(target, first), align=1)
