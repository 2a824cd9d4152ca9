"""Short vectors of floats for kernels, where the compiler would not find them by itself.

They are LLVM's, so they become whatever the processor has. Arithmetic works lane by lane,
and a scalar stands for every lane.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir

from histretinex_numba.runtime.cache import processor
from histretinex_numba.runtime.compiler import call_function, emits
from histretinex_numba.runtime.deferred import cgutils, defer, intrinsic, overload, types

Vector: TypeAlias = Any
FEATURES = processor()[1].split(",")
LANES = 16 if "+avx512bw" in FEATURES else 8
"""The most 32-bit numbers in one of this processor's vectors."""


def _vector_type() -> type:
    from numba import extending, types

    class VectorType(types.Type):  # type: ignore[misc]
        def __init__(self, element: Any, lanes: int) -> None:
            self.element, self.lanes = element, lanes
            super().__init__(f"{element}x{lanes}")

    class Model(extending.models.PrimitiveModel):  # type: ignore[misc]
        def __init__(self, manager: Any, vector: VectorType) -> None:
            element = manager.lookup(vector.element).get_value_type()
            super().__init__(manager, vector, ir.VectorType(element, vector.lanes))

    extending.register_model(VectorType)(Model)
    return VectorType


VectorType = defer(_vector_type)
"""Numba's type of so many `lanes` of one `element`."""


def vector_at(builder: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Emit a pointer to a vector of that LLVM type, which starts at `pointer[index]`."""
    return builder.bitcast(builder.gep(pointer, [index]), vector.as_pointer())


def _load(_: Any, pointer: Any, index: Any, lanes: Any) -> Any:
    """Read `lanes` elements from `pointer[index]` on. `lanes` is a constant."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = VectorType(pointer.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = vector_at(builder, arguments[0], arguments[1], context.get_value_type(vector))
        return builder.load(place, align=pointer.dtype.bitwidth // 8)

    return vector(pointer, types.intp, lanes), generate


def _store(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `pointer[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, index, lanes = arguments
        place = vector_at(builder, start, index, lanes.type)
        builder.store(lanes, place, align=pointer.dtype.bitwidth // 8)

    return types.void(pointer, types.intp, vector), generate


def shuffled(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    """Emit a choice among the lanes of two vectors."""
    return builder.shuffle_vector(
        first, second, ir.VectorType(cgutils.int32_t, len(lanes))([*lanes])
    )


@emits(lambda first, second: VectorType(first.element, 2 * first.lanes)(first, second))
def joined(builder: Any, first: Any, second: Any) -> Any:
    """One vector after the other."""
    return shuffled(builder, first, second, range(2 * first.type.count))


@emits(lambda vector: types.UniTuple(VectorType(vector.element, vector.lanes // 2), 2)(vector))
def halves(builder: Any, vector: Any) -> Any:
    """Undo `joined`."""
    size = vector.type.count // 2
    parts = [shuffled(builder, vector, vector, range(start, start + size)) for start in (0, size)]
    return cgutils.pack_array(builder, parts)


@emits(lambda vector, _: types.boolean(vector, vector.element))
def any_above(builder: Any, vector: Any, bound: Any) -> Any:
    """Tell whether any lane of floats is greater than the bound."""
    lanes = vector.type.count
    bounds = builder.insert_element(vector, bound, cgutils.int32_t(0))
    above = builder.fcmp_ordered(">", vector, shuffled(builder, bounds, bounds, [0] * lanes))
    return builder.icmp_unsigned(
        "!=", builder.bitcast(above, ir.IntType(lanes)), ir.IntType(lanes)(0)
    )


def picker(lanes: Sequence[int]) -> Any:
    """Make a function that takes these lanes of a vector, in this order."""
    typed = emits(lambda vector: VectorType(vector.element, len(lanes))(vector))
    return typed(lambda builder, vector: shuffled(builder, vector, vector, lanes))


@emits(lambda vector: VectorType(types.float32, vector.lanes)(vector))
def to_float(builder: Any, vector: Any) -> Any:
    """Convert signed integers to float32."""
    return builder.sitofp(vector, ir.VectorType(ir.FloatType(), vector.type.count))


@emits(lambda vector: VectorType(types.int16, vector.lanes)(vector))
def to_int16(builder: Any, vector: Any) -> Any:
    """Round floats to the nearest integers, and ties to even ones."""
    whole = call_llvm("rint", builder, vector)
    return builder.fptosi(whole, ir.VectorType(ir.IntType(16), vector.type.count))


@emits(lambda table, places: types.UniTuple(VectorType(types.float32, LANES), 4)(table, places))
def columns(builder: Any, table: Any, places: Any) -> Any:
    """Read four floats from each of `LANES` places. Return a vector of the firsts, and so on."""

    def row(index: int) -> Any:
        place = builder.load(builder.gep(places, [cgutils.intp_t(index)]))
        kind = ir.VectorType(ir.FloatType(), 4)
        return builder.load(vector_at(builder, table, place, kind), align=4)

    def interleave(first: Any, second: Any, *patterns: tuple[int, ...]) -> list[Any]:
        """Each group of four lanes alike, as x86 does it. From 4 on, a place is in `second`."""
        groups = range(0, LANES, 4)
        orders = ([g + k % 4 + k // 4 * LANES for g in groups for k in x] for x in patterns)
        return [shuffled(builder, first, second, order) for order in orders]

    def rows(first: int, stop: int) -> Any:
        """Join every fourth row."""
        if (half := (stop - first) // 2) < 4:
            return row(first)
        return shuffled(
            builder, rows(first, first + half), rows(first + half, stop), range(2 * half)
        )

    a, b, c, d = (rows(k, k + LANES) for k in range(4))
    singles, pairs = ((0, 4, 1, 5), (2, 6, 3, 7)), ((0, 1, 4, 5), (2, 3, 6, 7))
    ends = zip(interleave(a, b, *singles), interleave(c, d, *singles), strict=True)
    return cgutils.pack_array(builder, [x for end in ends for x in interleave(*end, *pairs)])


def _lanewise(emit: Callable[..., Any], *operands: Any) -> Any:
    """Type an operation on vectors and scalars, given how to emit it for vectors alone."""
    vector = next(kind for kind in operands if isinstance(kind, VectorType))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def spread(value: Any, kind: Any) -> Any:
            if kind == vector:
                return value
            scalar = context.cast(builder, value, kind, vector.element)
            lanes = context.get_value_type(vector)(ir.Undefined)
            for lane in range(vector.lanes):
                lanes = builder.insert_element(lanes, scalar, cgutils.int32_t(lane))
            return lanes

        return emit(builder, *map(spread, arguments, operands))

    return vector(*operands), generate


def call_llvm(function: str, builder: Any, *operands: Any) -> Any:
    """Emit a call of one of LLVM's own functions on vectors."""
    kind = operands[0].type
    name = f"llvm.{function}.v{kind.count}{kind.element.intrinsic_name}"
    return call_function(builder, name, kind, *operands)


def _root(_: Any, value: Any) -> Any:
    """The square root, lane by lane."""
    return _lanewise(partial(call_llvm, "sqrt"), value)


def _larger(_: Any, first: Any, second: Any) -> Any:
    """The larger of two, lane by lane."""
    return _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), first, second)


def _smaller(_: Any, first: Any, second: Any) -> Any:
    """The smaller of two, lane by lane."""
    return _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), first, second)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    emit = getattr(ir.IRBuilder, instruction)

    def choose(first, second):  # type: ignore[no-untyped-def]  # must match the lambda exactly
        if isinstance(first, VectorType) or isinstance(second, VectorType):
            apply = intrinsic(lambda _, first, second: _lanewise(emit, first, second))
            return lambda first, second: apply(first, second)
        return None

    overload(operation, jit_options={"forceinline": True})(choose)


load = intrinsic(prefer_literal=True)(_load)
store = intrinsic(_store)
root = intrinsic(_root)
larger = intrinsic(_larger)
smaller = intrinsic(_smaller)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
