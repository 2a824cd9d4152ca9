"""The innermost loop of the cleaner's network: 16-bit products, summed in 32 bits.

Those integers are the ones that `method.unet` holds in float32. A processor multiplies twice as
many of them in an instruction, which Numba's compiler does not find by itself.
"""

from typing import Any

from llvmlite import ir

from histretinex.method.unet import LARGEST
from histretinex_numba.runtime.cache import processor
from histretinex_numba.runtime.compiler import call_function, emits
from histretinex_numba.runtime.deferred import cgutils, types
from histretinex_numba.simd.vectors import call_llvm, shuffled, vector_at

_FEATURES = processor()[1].split(",")
WIDEST = 16 if "+avx512bw" in _FEATURES else 8
"""The most 32-bit sums in one vector."""
_INSTRUCTIONS = {8: "llvm.x86.avx2.pmadd.wd", 16: "llvm.x86.avx512.pmaddw.d.512"}


def inputs_per_step(columns: int) -> int:
    """Return 2, or 4 if it takes two sums for each of so many channels to fill whole vectors."""
    return 4 if columns % WIDEST else 2


def block(columns: int, positions: int) -> Any:
    """Make a function that computes so many channels, a multiple of 8, at positions along a row.

    Its arguments are four tuples, of pointers unless they are said to be counts:

    - the input's rows under the kernel, of which there are always four;
    - counts: the rows that are used, the inputs in each, the inputs from one position to the
      next, and the channels;
    - the weights, as (steps, channels, `inputs_per_step`), then the scale, bias and lowest value;
    - the feature map to add, and the result.
    """
    step = inputs_per_step(columns)
    vectors = range(columns * step // (2 * WIDEST))

    @emits(lambda rows, _, *others: types.void(rows, types.UniTuple(types.intp, 4), *others))
    def convolve(builder: Any, rows: Any, counts: Any, parameters: Any, maps: Any) -> None:
        tuples = rows, counts, parameters, maps
        rows, counts, parameters, maps = (cgutils.unpack_tuple(builder, x) for x in tuples)
        (used, inputs, stride, channels), (weights, *finishing) = counts, parameters
        index = cgutils.intp_t
        zeros, samples = _integers(32, WIDEST)(None), _integers(16, 2 * WIDEST)
        sums = [
            [cgutils.alloca_once_value(builder, zeros) for _ in vectors] for _ in range(positions)
        ]
        with cgutils.for_range(builder, used) as row:
            source = rows[0]
            for k in range(1, len(rows)):
                source = builder.select(
                    builder.icmp_signed("==", row.index, index(k)), rows[k], source
                )
            with cgutils.for_range_slice(builder, index(0), inputs, index(step)) as (first, _):
                tap = builder.mul(builder.add(builder.mul(row.index, inputs), first), channels)
                own = [
                    _load(builder, weights, builder.add(tap, index(k * samples.count)), samples)
                    for k in vectors
                ]
                for p, places in enumerate(sums):
                    start = builder.add(first, builder.mul(stride, index(p)))
                    once = _load(builder, source, start, _integers(16 * step, 1))
                    repeated = shuffled(builder, once, once, [0] * (samples.count // step))
                    for place, factors in zip(places, own, strict=True):
                        products = _multiply_pairs(
                            builder, builder.bitcast(repeated, samples), factors
                        )
                        builder.store(builder.add(builder.load(place), products), place)
        for p, places in enumerate(sums):
            totals = [builder.load(place) for place in places]
            if step == 4:
                totals = [_add_neighbours(builder, *totals[k : k + 2]) for k in vectors[::2]]
            for k, total in zip(range(0, columns, WIDEST), totals, strict=True):
                start = builder.add(builder.mul(channels, index(p)), index(k))
                kind = _integers(16, total.type.count)
                skip = _load(builder, maps[0], start, kind)
                result = _activate(builder, total, skip, finishing, index(k))
                builder.store(result, vector_at(builder, maps[1], start, kind), align=2)

    return convolve


def _load(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.load(vector_at(builder, pointer, index, kind), align=2)


def _integers(bits: int, lanes: int) -> Any:
    return ir.VectorType(ir.IntType(bits), lanes)


def _multiply_pairs(builder: Any, first: Any, second: Any) -> Any:
    """Multiply 16-bit lanes, and add each two neighbouring products."""
    lanes = first.type.count
    if "+avx2" in _FEATURES:
        sums = _integers(32, lanes // 2)
        return call_function(builder, _INSTRUCTIONS[sums.count], sums, first, second)
    products = builder.mul(*(builder.sext(x, _integers(32, lanes)) for x in (first, second)))
    return _add_neighbours(builder, products)


def _add_neighbours(builder: Any, *vectors: Any) -> Any:
    """Add each two neighbouring lanes of one vector, or of two that are joined."""
    halves = (range(k, len(vectors) * vectors[0].type.count, 2) for k in (0, 1))
    return builder.add(*(shuffled(builder, vectors[0], vectors[-1], lanes) for lanes in halves))


def _activate(builder: Any, sums: Any, skip: Any, parameters: list[Any], channel: Any) -> Any:
    """Scale and round the sums, add the skipped map and the bias, and clamp. See `Parameters`."""
    whole, floats = sums.type, ir.VectorType(ir.FloatType(), sums.type.count)
    scale = _load(builder, parameters[0], channel, floats)
    bias, lowest = (_load(builder, x, channel, whole) for x in parameters[1:])
    scaled = call_llvm("rint", builder, builder.fmul(builder.sitofp(sums, floats), scale))
    value = builder.add(builder.fptosi(scaled, whole), builder.add(builder.sext(skip, whole), bias))
    for comparison, bound in (">", lowest), ("<", whole([LARGEST] * whole.count)):
        value = builder.select(builder.icmp_signed(comparison, value, bound), value, bound)
    return builder.trunc(value, skip.type)
