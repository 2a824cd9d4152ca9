"""Plain pointers for kernels, and the pixel formats of the rows that they point to.

Loops over a pointer vectorise, whatever the strides of the array. Nothing checks its bounds, and it
keeps nothing alive: take one only from a kernel's arguments.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex_numba.runtime.compiler import call_function, emits, helper
from histretinex_numba.runtime.deferred import cgutils, intrinsic, types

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


# The pixel formats that kernels are compiled for, and their helpers for rows.

SEGMENT = 1024
"""Pixels of a row that are worked on at a time, so that temporaries stay in the L1 cache."""
DTYPES = {np.dtype(name): name for name in ("uint8", "uint16", "float32", "float64")}


class PixelFormat(NamedTuple):
    """What a kernel is compiled for. Rows and frames may have any strides."""

    dtype: str
    channels: int
    step: int
    """Samples from a pixel to the next: 1 for planes, else `channels`."""
    plain: bool
    """See `Frames.plain`."""

    @property
    def colours(self) -> int:
        return 1 if self.channels < 3 else 3

    @property
    def largest(self) -> int:
        """The most that an integer dtype holds; 0 for floats."""
        return int(np.iinfo(self.dtype).max) if self.dtype.startswith("u") else 0


def step_of(pixels: Array) -> int | None:
    """Return the `PixelFormat.step` of (N, H, W, C) pixels, or None if kernels need a copy."""
    if pixels.dtype not in DTYPES or not pixels.flags.aligned:
        return None
    size, (width, channels) = pixels.itemsize, pixels.shape[2:]
    across, between = pixels.strides[2:]
    if channels > 1 and between == size and (across == channels * size or width == 1):
        return int(channels)
    return 1 if across == size or width == 1 else None


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return zeros that start on a cache line, so that whole vectors do not straddle two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    first = -memory.ctypes.data % 64
    return memory[first : first + size].view(dtype).reshape(shape)


def format_of(frames: Frames) -> PixelFormat:
    """Return the format of loaded frames."""
    pixels, step = frames.pixels, step_of(frames.pixels)
    assert step is not None
    return PixelFormat(DTYPES[pixels.dtype], pixels.shape[3], step, frames.plain)


@helper
def channel(pixels: Array, frame: int, y: int, index: int, step: int) -> Pointer:
    """Point to a row's samples of one channel, so that LLVM sees which are interleaved."""
    return at(pixels, (frame, y, 0, index)) if step == 1 else shift(at(pixels, (frame, y)), index)


@helper
def next_band(counter: Array, count: int, height: int, band: int) -> tuple[int, int, int]:
    """Claim the next (frame, first row, stop). The frame is `count` when none is left."""
    bands = (height + band - 1) // band
    frame, index = divmod(fetch_add(at(counter, (0,)), 1), bands)
    return min(frame, count), index * band, min((index + 1) * band, height)


@helper
def clear(target: Pointer, size: int) -> None:
    for place in range(size):
        target[place] = 0


@helper
def copy(target: Pointer, source: Pointer, size: int) -> None:
    for place in range(size):
        target[place] = source[place]


@helper
def most(first: Any, second: Any) -> Any:
    """`max` as one instruction. NaN in `first` gives `second`."""
    return first if first > second else second


@helper
def least(first: Any, second: Any) -> Any:
    """`min` as one instruction. NaN in `first` gives `second`."""
    return first if first < second else second
