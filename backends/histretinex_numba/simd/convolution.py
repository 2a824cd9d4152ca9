"""The innermost loops of the cleaner's network: 16-bit products, summed in 32 bits.

Those integers are the ones that `method.unet` holds in float32. A processor multiplies twice as
many of them in an instruction, which Numba's compiler does not find by itself.

A 3×3 layer is computed two rows at a time by Winograd's method F(2, 3), with four products where
six would be needed. For the kernel's rows g0 to g2 and the input's rows d0 to d3, let

    p = (g0 + g1 + g2) (d1 + d2)        q = (g0 - g1 + g2) (d2 - d1).

Then twice the upper row is p + q + 2 g0 (d0 - d2), and twice the lower is p - q - 2 g2 (d1 - d3).
In integers this is exact.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from histretinex.arrays import Array
from histretinex.method.unet import LARGEST
from histretinex_numba.runtime.compiler import call_function, emits
from histretinex_numba.runtime.deferred import cgutils, types
from histretinex_numba.simd.vectors import FEATURES, LANES, call_llvm, shuffled, vector_at

SHORTS = 2 * LANES
"""The 16-bit integers in one vector."""
_INSTRUCTIONS = {8: "llvm.x86.avx2.pmadd.wd", 16: "llvm.x86.avx512.pmaddw.d.512"}


def inputs_per_step(columns: int) -> int:
    """Return 2, or 4 if it takes two sums for each of so many channels to fill whole vectors."""
    return 4 if columns % LANES else 2


def winograd_weights(weights: Array) -> Array:
    """Turn the three rows of a kernel, one after another on the first axis, into the four."""
    first, middle, last = np.split(weights, 3)
    return np.concatenate([first + middle + last, first - middle + last, 2 * first, -2 * last])


@emits(lambda rows, _, out: types.void(rows, types.intp, out))
def winograd_inputs(builder: Any, rows: Any, count: Any, out: Any) -> None:
    """Turn `count` values of four rows into the four `out` rows that go with `winograd_weights`."""
    rows, out = cgutils.unpack_tuple(builder, rows), cgutils.unpack_tuple(builder, out)
    kind, index = _integers(16, SHORTS), cgutils.intp_t
    with cgutils.for_range_slice(builder, index(0), count, index(SHORTS)) as (x, _):
        a, b, c, d = (_load(builder, row, x, kind) for row in rows)
        results = builder.add(b, c), builder.sub(c, b), builder.sub(a, c), builder.sub(b, d)
        for row, result in zip(out, results, strict=True):
            builder.store(result, vector_at(builder, row, x, kind), align=2)


def direct_block(columns: int, positions: int) -> Any:
    """Make a function that computes so many channels of one row, at positions along it.

    Its arguments are four tuples, of pointers unless they are said to be counts:

    - the input's rows under the kernel, of which there are always four;
    - counts: the rows that are used, the inputs in each, the inputs from one position to the
      next, and the channels;
    - the weights, as (steps, channels, `inputs_per_step`), then the scale, bias and lowest value,
      each repeated for one vector beyond the channels;
    - the feature map to add, and the result.

    `columns` is a multiple of `SHORTS`, or else all of the channels. Up to half a vector beyond
    the last position is overwritten.
    """

    @emits(lambda rows, _, *others: types.void(rows, types.UniTuple(types.intp, 4), *others))
    def convolve(builder: Any, rows: Any, counts: Any, parameters: Any, maps: Any) -> None:
        block = _Block(builder, columns, positions, counts, parameters)
        (source, *others), (skip, out) = (cgutils.unpack_tuple(builder, x) for x in (rows, maps))
        sums = block.variables(block.zeros)
        with cgutils.for_range(builder, block.rows_used) as loop:
            for k, other in enumerate(others, 1):
                is_this = builder.icmp_signed("==", loop.index, cgutils.intp_t(k))
                source = builder.select(is_this, other, source)
            block.accumulate(sums, source, loop.index)
        block.finish([builder.load(x) for x in sums], skip, out)

    return convolve


def winograd_block(columns: int, positions: int) -> Any:
    """As `direct_block` for a 3×3 layer, on transformed rows and weights, and with half the scale.

    The last argument is the two rows of the result.
    """

    @emits(lambda rows, _, *others: types.void(rows, types.UniTuple(types.intp, 4), *others))
    def convolve(builder: Any, rows: Any, counts: Any, parameters: Any, maps: Any) -> None:
        block = _Block(builder, columns, positions, counts, parameters)
        rows, (upper, lower) = (cgutils.unpack_tuple(builder, x) for x in (rows, maps))

        def add_products(start: Sequence[Any], row: int) -> list[Any]:
            sums = block.variables(start)
            block.accumulate(sums, rows[row], cgutils.intp_t(row))
            return [builder.load(x) for x in sums]

        p, q = add_products(block.zeros, 0), add_products(block.zeros, 1)
        total, difference = list(map(builder.add, p, q)), list(map(builder.sub, p, q))
        block.finish(add_products(total, 2), None, upper)
        block.finish(add_products(difference, 3), None, lower)

    return convolve


class _Block:
    """Emits the steps of a block. Its sums are a list of vectors, position after position."""

    def __init__(
        self, builder: Any, columns: int, positions: int, counts: Any, parameters: Any
    ) -> None:
        self.builder, self.columns, self.positions = builder, columns, positions
        counts, parameters = (cgutils.unpack_tuple(builder, x) for x in (counts, parameters))
        self.rows_used, self.inputs, self.stride, self.channels = counts
        self.weights, self.scale, self.bias, self.lowest = parameters
        self.step = inputs_per_step(columns)
        self.vectors = columns * self.step // SHORTS
        """For each position."""
        self.zeros = [_integers(32, LANES)(None)] * (positions * self.vectors)

    def variables(self, values: Sequence[Any]) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, value) for value in values]

    def accumulate(self, sums: list[Any], source: Any, row: Any) -> None:
        """Add the products of a row of the input and that `row` of the weights to the variables."""
        builder, step, index, kind = self.builder, self.step, cgutils.intp_t, _integers(16, SHORTS)
        builder.assume(builder.icmp_signed(">", self.inputs, index(0)))
        with cgutils.for_range_slice(builder, index(0), self.inputs, index(step)) as (first, _):
            tap = builder.mul(builder.add(builder.mul(row, self.inputs), first), self.channels)
            weights = [
                _load(builder, self.weights, builder.add(tap, index(k * SHORTS)), kind)
                for k in range(self.vectors)
            ]
            for position in range(self.positions):
                start = builder.add(first, builder.mul(self.stride, index(position)))
                once = _load(builder, source, start, _integers(16 * step, 1))
                repeated = shuffled(builder, once, once, [0] * (SHORTS // step))
                for place, factors in zip(sums[position * self.vectors :], weights, strict=False):
                    products = _multiply_pairs(builder, builder.bitcast(repeated, kind), factors)
                    builder.store(builder.add(builder.load(place), products), place)

    def finish(self, sums: list[Any], skip: Any, out: Any) -> None:
        """Scale and round the sums, add the skipped map and the bias, clamp, and store them."""
        builder, index, kind = self.builder, cgutils.intp_t, _integers(16, SHORTS)
        if self.step == 4:
            sums = [_add_neighbours(builder, *pair) for pair in _pairs(sums)]
        for number, pair in enumerate(_pairs(sums)):
            position, column = divmod(number * SHORTS, self.columns)
            start = builder.add(builder.mul(self.channels, index(position)), index(column))
            value = self._scaled(shuffled(builder, *pair, range(SHORTS)), index(column))
            if skip is not None:
                value = call_llvm("sadd.sat", builder, value, _load(builder, skip, start, kind))
            bias, lowest = (
                _load(builder, x, index(column), kind) for x in (self.bias, self.lowest)
            )
            value = _clamp(builder, call_llvm("sadd.sat", builder, value, bias), lowest, LARGEST)
            builder.store(value, vector_at(builder, out, start, kind), align=2)

    def _scaled(self, sums: Any, column: Any) -> Any:
        """Multiply by the scale, round, and saturate to 16 bits."""
        builder, floats = self.builder, ir.VectorType(ir.FloatType(), SHORTS)
        scale = _load(builder, self.scale, column, floats)
        rounded = call_llvm("rint", builder, builder.fmul(builder.sitofp(sums, floats), scale))
        lowest = sums.type([-(2**15)] * SHORTS)
        value = _clamp(builder, builder.fptosi(rounded, sums.type), lowest, 2**15 - 1)
        return builder.trunc(value, _integers(16, SHORTS))


def _pairs(vectors: list[Any]) -> list[tuple[Any, Any]]:
    """Take vectors two at a time. An odd one out is taken twice."""
    return list(zip(vectors[::2], [*vectors[1::2], vectors[-1]], strict=False))


def _clamp(builder: Any, value: Any, lowest: Any, highest: int) -> Any:
    for comparison, bound in (">", lowest), ("<", value.type([highest] * value.type.count)):
        value = builder.select(builder.icmp_signed(comparison, value, bound), value, bound)
    return value


def _load(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.load(vector_at(builder, pointer, index, kind), align=2)


def _integers(bits: int, lanes: int) -> Any:
    return ir.VectorType(ir.IntType(bits), lanes)


def _multiply_pairs(builder: Any, first: Any, second: Any) -> Any:
    """Multiply 16-bit lanes, and add each two neighbouring products."""
    lanes = first.type.count
    if "+avx2" in FEATURES:
        sums = _integers(32, lanes // 2)
        return call_function(builder, _INSTRUCTIONS[sums.count], sums, first, second)
    products = builder.mul(*(builder.sext(x, _integers(32, lanes)) for x in (first, second)))
    return _add_neighbours(builder, products)


def _add_neighbours(builder: Any, *vectors: Any) -> Any:
    """Add each two neighbouring lanes of one vector, or of two that are joined."""
    halves = (range(k, len(vectors) * vectors[0].type.count, 2) for k in (0, 1))
    return builder.add(*(shuffled(builder, vectors[0], vectors[-1], lanes) for lanes in halves))
