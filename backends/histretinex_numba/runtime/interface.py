"""The C interface of a kernel, from both sides: ``void kernel(const struct arguments *)``.

The struct has a member for each argument, in order and with the platform's alignment. A number is
its C type. An array is a ``PyArrayObject *``, of which the kernel reads the `data`, `dimensions`
and `strides` that NumPy's C API documents. The items of a tuple are members of their own.
"""

import ctypes
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from histretinex_numba.runtime.deferred import cgutils, numba, types
from histretinex_numba.runtime.machine_code import LoadedCode


@dataclass(frozen=True)
class ArrayType:
    """The type of an array of any strides."""

    dtype: np.dtype[Any]
    dimensions: int
    written: bool


ArgumentType: TypeAlias = "ArrayType | type[np.generic] | tuple[ArgumentType, ...]"

_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_void_p)  # which releases the GIL during a call
_DATA, _DIMENSIONS, _STRIDES = 0, 2, 3
"""The places of these fields in a ``PyArrayObject``, in words after Python's object header."""


class Kernel:
    """A compiled function. Calling it checks the arguments' types, and releases the GIL."""

    def __init__(self, code: LoadedCode) -> None:
        self.code, self._entry = code, _ENTRY(code.addresses[0])
        self._members = members = list(_flattened(code.signature))
        self._nested = any(isinstance(x, tuple) for x in code.signature)
        self._pack = struct.Struct(_struct_format(members)).pack
        self._arrays = [(k, x) for k, x in enumerate(members) if isinstance(x, ArrayType)]

    def __call__(self, *arguments: Any) -> None:
        self._entry(self.pack(*arguments))

    def pack(self, *arguments: Any) -> bytes:
        """Check the arguments and return their struct, which does not keep the arrays alive."""
        members = list(_flattened(arguments) if self._nested else arguments)
        for index, kind in self._arrays:
            members[index] = _address(members[index], kind)
        return self._pack(*members)

    def bind(self, *last: Any) -> Callable[..., None]:
        """Check and pack the last arguments once. The call takes the arrays that precede them."""
        held = list(_flattened(last))
        kinds = [kind for _, kind in self._arrays[: len(self._members) - len(held)]]
        members = [0] * len(kinds) + held
        for index, kind in self._arrays[len(kinds) :]:
            members[index] = _address(members[index], kind)
        head = struct.Struct("P" * len(kinds))
        tail = self._pack(*members)[head.size :]

        def call(*arrays: Any, _alive: object = held) -> None:
            self._entry(head.pack(*map(_address, arrays, kinds)) + tail)

        return call


def _address(array: Any, kind: ArrayType) -> int:
    """Return the address of an array's object. With another type, a kernel would crash."""
    if not (
        isinstance(array, np.ndarray)
        and array.dtype == kind.dtype
        and array.ndim == kind.dimensions
        and (not kind.written or array.flags.writeable)
    ):
        raise TypeError(f"a kernel takes {kind}; got {array!r}")
    return id(array)


def _flattened(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        if isinstance(item, tuple):
            yield from _flattened(item)
        else:
            yield item


def _struct_format(members: list[Any]) -> str:
    return "".join("P" if isinstance(x, ArrayType) else np.dtype(x).char for x in members)


# The side of the compiled code.


def numba_type(kind: ArgumentType) -> Any:
    """Return the type by which Numba knows such an argument."""
    if isinstance(kind, tuple):
        return types.Tuple([numba_type(x) for x in kind])
    if isinstance(kind, ArrayType):
        element = numba.from_dtype(kind.dtype)
        return types.Array(element, kind.dimensions, "A", readonly=not kind.written)
    return numba.from_dtype(np.dtype(kind))


def unpack(context: Any, builder: Any, start: Any, signature: tuple[ArgumentType, ...]) -> Any:
    """Emit the reading of the struct at `start`, and return the arguments as Numba's values."""
    members: list[ArgumentType] = []

    def read(kind: ArgumentType) -> Any:
        if isinstance(kind, tuple):
            return context.make_tuple(builder, numba_type(kind), [read(x) for x in kind])
        members.append(kind)
        end, size = (struct.calcsize(_struct_format(x)) for x in (members, [kind]))
        place = builder.gep(start, [cgutils.intp_t(end - size)])
        if isinstance(kind, ArrayType):
            array = builder.load(builder.bitcast(place, cgutils.voidptr_t.as_pointer()))
            return _read_array(context, builder, array, kind)
        place = builder.bitcast(place, context.get_data_type(numba_type(kind)).as_pointer())
        return context.unpack_value(builder, numba_type(kind), place)

    return [read(kind) for kind in signature]


def _read_array(context: Any, builder: Any, array: Any, kind: ArrayType) -> Any:
    def item(pointer: Any, index: int) -> Any:
        return builder.load(builder.gep(pointer, [cgutils.intp_t(index)]))

    fields = builder.gep(array, [cgutils.intp_t(object.__basicsize__)])
    fields = builder.bitcast(fields, cgutils.intp_t.as_pointer().as_pointer())
    shape, strides = (
        [item(item(fields, field), axis) for axis in range(kind.dimensions)]
        for field in (_DIMENSIONS, _STRIDES)
    )
    view = context.make_array(numba_type(kind))(context, builder)
    data = builder.bitcast(item(fields, _DATA), view.data.type)
    size = kind.dtype.itemsize
    context.populate_array(
        view, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return view._getvalue()
