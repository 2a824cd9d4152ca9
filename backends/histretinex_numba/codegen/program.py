"""Run a `Backend.per_frame` function as machine code generated from its trace."""

import ctypes
import hashlib
import struct
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.auto import NotCompiledError
from histretinex.engine.tracing.call import ProgramCache, Recording
from histretinex.engine.tracing.trace import Trace
from histretinex_numba.kernels import solver
from histretinex_numba.runtime.compiler import not_compiled
from histretinex_numba.runtime.machine_code import LoadedCode, assemble, load_or_compile

_SIZE, _ADDRESS = ctypes.c_ssize_t, ctypes.c_void_p
_REPLAY = ctypes.CFUNCTYPE(None, _ADDRESS, _SIZE, _SIZE, ctypes.c_char_p, _ADDRESS, _ADDRESS)


class _Program:
    """Each frame has a row of doubles, in which its arguments and its results lie side by side."""

    def __init__(self, recording: Recording) -> None:
        self._routines = solver.routines()  # kept, since a race may leave it out of the cache
        name = f"replay {_digest(recording.trace)}"
        self._code = load_or_compile(name, partial(_compile, recording), needs_numba=False)
        self._replay = _REPLAY(self._code.addresses[0])
        self._workspace = ctypes.CFUNCTYPE(_SIZE)(self._code.addresses[1])()
        self._idle: list[tuple[Array, int]] = []
        self._pack, (*starts, self._width) = recording.pack, _columns(recording)
        places = [
            ((slice(None), slice(start, start + shape[0]) if shape else start), dtype)
            for start, (shape, dtype) in zip(
                starts, recording.arguments + recording.results, strict=True
            )
        ]
        loaded = len(recording.arguments)
        self._arguments, self._results = [place for place, _ in places[:loaded]], places[loaded:]

    def load(self, arrays: list[Array]) -> Array:
        rows = np.empty((len(arrays[0]), self._width))
        for place, array in zip(self._arguments, arrays, strict=True):
            rows[place] = array
        return rows

    def run(self, rows: Array, settings: bytes) -> None:
        try:
            workspace = self._idle.pop()
        except IndexError:
            room = np.zeros(self._workspace + 8)
            workspace = room, room.ctypes.data + -room.ctypes.data % 64
        start = ctypes.addressof(ctypes.c_char.from_buffer(rows))
        routines = self._routines.addresses
        self._replay(start, len(rows), self._width, settings, workspace[1], routines)
        self._idle.append(workspace)

    def unpack(self, rows: Array) -> Any:
        return self._pack([rows[place].astype(dtype) for place, dtype in self._results])


def replay(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Return `function(ops, *arguments)`, recording it first if it is new."""
    program, rows, settings = _prepare(function, arguments)
    if len(rows):
        program.run(rows, settings)
    return program.unpack(rows)


def bind(
    function: Callable[..., Any], arguments: tuple[Any, ...]
) -> tuple[Callable[[], None], Array]:
    """Prepare a call for one frame. Return it, and the row that holds its inputs and outputs."""
    program, rows, settings = _prepare(function, arguments)
    return partial(program.run, rows, settings), rows[0]


def _prepare(
    function: Callable[..., Any], arguments: tuple[Any, ...]
) -> tuple[_Program, Array, bytes]:
    """Return the call's program, the rows that hold its arrays, and its packed settings."""
    try:
        solver.routines()  # first, as no recording is of use without them
        program, arrays, numbers = _programs.find(function, arguments, np.ndarray)
    except NotCompiledError:
        raise not_compiled(partial(_prepare, function, arguments)) from None
    return program, program.load(arrays), struct.pack(f"{len(numbers)}d", *numbers)


def _columns(recording: Recording) -> list[int]:
    """Where each argument, and then each result, starts in a frame's row; and where that ends."""
    specs = recording.arguments + recording.results
    return [0, *accumulate(shape[0] if shape else 1 for shape, _ in specs)]


def _compile(recording: Recording) -> LoadedCode:
    from histretinex_numba.codegen.llvm import generate

    return assemble([generate(recording, _columns(recording))], ["replay", "workspace"], level=1)


def _digest(trace: Trace) -> str:
    """Hash all that the generated code depends on."""
    digest = hashlib.sha256()
    for data, start in trace.constants.items():
        digest.update(b"%d %d:" % (start, len(data)) + data)
    for *head, operands, dtype, number in trace.instructions:
        digest.update(repr((head, dtype.str, number, [x.size for x in operands])).encode())
        digest.update(b"".join(x.tobytes() for x in operands))
    return digest.hexdigest()[:24]


_programs = ProgramCache(_Program)
