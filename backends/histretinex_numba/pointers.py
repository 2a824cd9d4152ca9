"""Plain pointers for kernels. Loops over them vectorise, whatever the strides of the array.

Nothing checks their bounds, and they keep nothing alive: take them only from a kernel's arguments.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from histretinex_numba.compiler import call_function, emits

Pointer: TypeAlias = Any


def _at(_: Any, array: Any, index: Any) -> Any:
    """Point to `array[index]`. The index is a tuple; the axes that it leaves out are at 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        strides = cgutils.unpack_tuple(builder, view.strides)
        place = builder.bitcast(view.data, cgutils.voidptr_t)
        for axis, value in enumerate(cgutils.unpack_tuple(builder, arguments[1])):
            steps = context.cast(builder, value, index[axis], types.intp)
            place = builder.gep(place, [builder.mul(steps, strides[axis])])
        return builder.bitcast(place, view.data.type)

    return types.CPointer(array.dtype)(array, index), generate


@emits(lambda pointer, _: pointer(pointer, types.intp))
def shift(builder: Any, pointer: Any, count: Any) -> Any:
    """Point `count` elements further on."""
    return builder.gep(pointer, [count])


def _retyped(_: Any, pointer: Any, kind: Any) -> Any:
    """Point to the same memory, as elements of another type."""
    result = types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(pointer, kind), generate


@emits(types.intp)
def address(builder: Any, pointer: Any) -> Any:
    """The pointer as an integer."""
    return builder.ptrtoint(pointer, cgutils.intp_t)


def _local(_: Any, kind: Any, count: Any) -> Any:
    """Point to `count` elements on the stack, not initialised. `count` is a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    element = kind.instance_type

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            place = builder.alloca(context.get_data_type(element), count.literal_value)
        place.align = 64
        return place

    return types.CPointer(element)(kind, count), generate


@emits(lambda pointer, _: pointer.dtype(pointer, pointer.dtype))
def fetch_add(builder: Any, pointer: Any, amount: Any) -> Any:
    """Add to the integer atomically, and return what it was."""
    return builder.atomic_rmw("add", pointer, amount, "monotonic")


@emits(lambda _: types.int64(types.uint64))
def count_ones(builder: Any, word: Any) -> Any:
    """The bits that are set in a 64-bit word."""
    return builder.ctpop(word)


@emits(types.void)
def prefetch(builder: Any, pointer: Any) -> None:
    """Start to bring memory into the cache. Any address will do, even one that is not ours."""
    place = builder.bitcast(pointer, cgutils.voidptr_t)
    to_read_data_soon = map(cgutils.int32_t, (0, 3, 1))
    call_function(builder, "llvm.prefetch.p0", ir.VoidType(), place, *to_read_data_soon)


at = intrinsic(_at)
retyped = intrinsic(_retyped)
local = intrinsic(prefer_literal=True)(_local)
