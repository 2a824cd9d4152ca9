"""The innermost loop of the cleaner's network: 16-bit products, summed in 32 bits.

Those integers are the ones that `method.unet` holds in float32. A processor multiplies twice as
many of them in an instruction, which Numba's compiler does not find by itself.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from histretinex.method.unet import LARGEST
from histretinex_numba.vectors import call_llvm, shuffled, vector_at

LANES = 8
_SUMS, _FLOATS = ir.VectorType(ir.IntType(32), LANES), ir.VectorType(ir.FloatType(), LANES)
_RESULTS, _PAIRS = (ir.VectorType(ir.IntType(16), lanes) for lanes in (LANES, 2 * LANES))


def block(vectors: int, positions: int) -> Any:
    """Make a function that computes `vectors` × 8 channels at so many positions along a row.

    Its arguments are four tuples, of pointers unless they are said to be counts:

    - the input's rows under the kernel, of which there are always four;
    - counts: the rows that are used, the inputs in each, the inputs from one position to the
      next, and the channels;
    - the weights, as (pairs of inputs, channels, 2), then the scale, bias and lowest value;
    - the feature map to add, and the result.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows, counts, parameters, maps = (cgutils.unpack_tuple(builder, x) for x in arguments)
        (used, inputs, stride, channels), (weights, *finishing) = counts, parameters
        index = cgutils.intp_t
        places = [(p, v) for p in range(positions) for v in range(vectors)]
        sums = {place: cgutils.alloca_once_value(builder, _SUMS(None)) for place in places}
        with cgutils.for_range(builder, used) as row:
            source = rows[0]
            for k in range(1, len(rows)):
                source = builder.select(
                    builder.icmp_signed("==", row.index, index(k)), rows[k], source
                )
            with cgutils.for_range_slice(builder, index(0), inputs, index(2)) as (first, _):
                tap = builder.mul(builder.add(builder.mul(row.index, inputs), first), channels)
                own = [
                    _load(builder, weights, builder.add(tap, index(2 * LANES * v)), _PAIRS)
                    for v in range(vectors)
                ]
                for p in range(positions):
                    start = builder.add(first, builder.mul(stride, index(p)))
                    pair = _load(builder, source, start, ir.VectorType(ir.IntType(32), 1))
                    pair = builder.bitcast(shuffled(builder, pair, pair, [0] * LANES), _PAIRS)
                    for v in range(vectors):
                        products = _multiply_pairs(context, builder, pair, own[v])
                        builder.store(builder.add(builder.load(sums[p, v]), products), sums[p, v])
        for p, v in places:
            place = builder.add(builder.mul(channels, index(p)), index(LANES * v))
            skip = _load(builder, maps[0], place, _RESULTS)
            result = _activate(builder, builder.load(sums[p, v]), skip, finishing, index(LANES * v))
            builder.store(result, vector_at(builder, maps[1], place, _RESULTS), align=2)

    def typed(_: Any, rows: Any, counts: Any, parameters: Any, maps: Any) -> Any:
        return types.void(rows, types.UniTuple(types.intp, 4), parameters, maps), generate

    return intrinsic(typed)


def _load(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.load(vector_at(builder, pointer, index, kind), align=2)


def _multiply_pairs(context: Any, builder: Any, first: Any, second: Any) -> Any:
    """Multiply 16 lanes, and add each two neighbouring products."""
    if "+avx2" in context.codegen().magic_tuple()[2].split(","):
        shape = ir.FunctionType(_SUMS, [_PAIRS, _PAIRS])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.avx2.pmadd.wd")
        return builder.call(function, [first, second])
    wide = ir.VectorType(ir.IntType(32), 2 * LANES)
    products = builder.mul(builder.sext(first, wide), builder.sext(second, wide))
    halves = (shuffled(builder, products, products, range(k, 2 * LANES, 2)) for k in range(2))
    return builder.add(*halves)


def _activate(builder: Any, sums: Any, skip: Any, parameters: list[Any], channel: Any) -> Any:
    """Scale and round the sums, add the skipped map and the bias, and clamp. See `Parameters`."""
    scale = _load(builder, parameters[0], channel, _FLOATS)
    bias, lowest = (_load(builder, x, channel, _SUMS) for x in parameters[1:])
    scaled = call_llvm("rint", builder, builder.fmul(builder.sitofp(sums, _FLOATS), scale))
    value = builder.add(builder.fptosi(scaled, _SUMS), builder.add(builder.sext(skip, _SUMS), bias))
    for comparison, bound in (">", lowest), ("<", _SUMS([LARGEST] * LANES)):
        value = builder.select(builder.icmp_signed(comparison, value, bound), value, bound)
    return builder.trunc(value, _RESULTS)
