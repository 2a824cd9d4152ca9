"""Readers and writers of rows: small kernels for one pixel format, which other kernels call.

The cleaner's kernel takes long to compile. It reaches the pixels only through these, and so one
copy of it serves all pixel formats, and both of its kinds of output. A call costs little
beside the thousand pixels that it handles.

The rows that they fill or empty are three planes of float32 colours, in shares of white.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex_numba.kernels import denoise
from histretinex_numba.kernels.denoise import F
from histretinex_numba.runtime.compiler import (
    Kernel,
    build,
    emits,
    helper,
    kernel_factory,
    reads,
    writes,
)
from histretinex_numba.runtime.deferred import cgutils, types
from histretinex_numba.simd.pointers import (
    PixelFormat,
    Pointer,
    address,
    at,
    copy,
    format_of,
    prefetch,
    shift,
)

REQUEST = (np.intp,) * 7
"""The types of the first argument of a reader or writer, which `call` fills in: the frame, the row,
the first column, the number of columns, the planes' address and length, and a writer's memory."""
ROUTINE = reads(np.intp, 1)
"""The type of `Routine.words`."""
WORDS = 32
"""The length of `Routine.words`."""


class Routine:
    """A reader or a writer with all its arguments but the request.

    It keeps those alive, and the kernel too: of two threads that load a kernel at once, only one
    gets the copy that its factory keeps.
    """

    def __init__(self, kernel: Kernel, *arguments: Any) -> None:
        self._alive = kernel, arguments
        packed = kernel.pack((0,) * len(REQUEST), *arguments)
        self.words = np.zeros(WORDS, np.intp)
        """The kernel's address, and then the struct of its arguments, from the third word on."""
        self.words[0] = kernel.code.addresses[0]
        self.words[2:].view(np.uint8)[: len(packed)] = np.frombuffer(packed, np.uint8)


def reader(frames: Frames, first_row: int = 0) -> Routine:
    """Return a routine that reads loaded frames, which begin at that row of a strip."""
    kernel = reading_kernel(format_of(frames)._replace(plain=False))
    return Routine(kernel, frames.pixels, first_row, 1 / frames.max_value)


def float_writer(out: Array, first_row: int) -> Routine:
    """Return a routine that writes (N, rows, W, colours) floats, from that row of a strip on."""
    form = format_of(Frames(out, 1.0, 0))
    return Routine(float_writing_kernel(form.colours, form.step), out, first_row)


@helper
def copy_routine(words: Array, own: Pointer) -> Pointer:
    """Copy a routine to `WORDS` words of this thread's own, where `call` may write to it."""
    copy(own, at(words, (0,)), WORDS)
    return own


@helper
def call(
    routine: Pointer, place: tuple[int, int, int, int], row: Pointer, plane: int, memory: Pointer
) -> None:
    """Read or write a `place`: a frame, a row, the first column, and the number of columns."""
    request = shift(routine, 2)
    request[0], request[1], request[2], request[3] = place
    request[4], request[5], request[6] = address(row), plane, address(memory)
    _call_kernel(routine[0], request)


@emits(types.void)
def _call_kernel(builder: Any, entry: Any, arguments: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = builder.inttoptr(entry, kind.as_pointer())
    builder.call(function, [builder.bitcast(arguments, cgutils.voidptr_t)])


@emits(lambda _: types.CPointer(types.float32)(types.intp))
def floats_at(builder: Any, place: Any) -> Any:
    """Turn an address in a request into a pointer again."""
    return builder.inttoptr(place, ir.FloatType().as_pointer())


@kernel_factory
def reading_kernel(form: PixelFormat) -> Kernel:
    colours, step, line = form.colours, form.step, 64 // np.dtype(form.dtype).itemsize

    def read(request: tuple[int, ...], pixels: Array, first_row: int, share: F) -> None:
        frame, y, left, size, row, plane, _ = request
        part = pixels[:, :, left : left + size]
        for index in range(colours if step == 1 else 1):  # a tile's rows do not follow one another
            later = at(part, (frame, y - first_row + 2, 0, index))
            for x in range(0, size * step, line):
                prefetch(shift(later, x))
        denoise.read_row(part, frame, y - first_row, step, colours, floats_at(row), plane, share)

    return build(read, REQUEST, reads(form.dtype, 4), np.intp, F)


@kernel_factory
def float_writing_kernel(colours: int, step: int) -> Kernel:
    def write(request: tuple[int, ...], out: Array, first_row: int) -> None:
        frame, y, left, size, start, plane, _ = request
        row, part, layout = (
            floats_at(start),
            out[:, :, left : left + size],
            (step, colours, colours),
        )
        denoise.write_row(row, plane, row, part, (frame, y - first_row), layout, F(1), 0)

    return build(write, REQUEST, writes(F, 4), np.intp)
