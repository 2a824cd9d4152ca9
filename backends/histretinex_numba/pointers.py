"""Plain pointers for kernels. Loops over them vectorise, whatever the strides of the array.

Nothing checks their bounds, and they keep nothing alive: take them only from a kernel's arguments.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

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


def _shift(_: Any, pointer: Any, count: Any) -> Any:
    """Point `count` elements further on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.intp), generate


def _retyped(_: Any, pointer: Any, kind: Any) -> Any:
    """Point to the same memory, as elements of another type."""
    result = types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(pointer, kind), generate


def _address(_: Any, pointer: Any) -> Any:
    """The pointer as an integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], cgutils.intp_t)

    return types.intp(pointer), generate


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


def _fetch_add(_: Any, pointer: Any, amount: Any) -> Any:
    """Add to the integer atomically, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", *arguments, "monotonic")

    return pointer.dtype(pointer, pointer.dtype), generate


def _count_ones(_: Any, word: Any) -> Any:
    """The bits that are set in a 64-bit word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def _prefetch(_: Any, pointer: Any) -> Any:
    """Start to bring memory into the cache. Any address will do, even one that is not ours."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        to_read_data_soon = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [builder.bitcast(arguments[0], shape.args[0]), *to_read_data_soon])

    return types.void(pointer), generate


at = intrinsic(_at)
shift = intrinsic(_shift)
retyped = intrinsic(_retyped)
address = intrinsic(_address)
local = intrinsic(prefer_literal=True)(_local)
fetch_add = intrinsic(_fetch_add)
count_ones = intrinsic(_count_ones)
prefetch = intrinsic(_prefetch)
