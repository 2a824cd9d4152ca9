"""Running a `Backend.per_frame` function as generated code, without Python and without the GIL."""

import ctypes
import hashlib
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.recording.call import Programs, Recording
from histretinex_numba import routines
from histretinex_numba.generator import columns, generate
from histretinex_numba.linker import link

_SIZE, _ADDRESS = ctypes.c_ssize_t, ctypes.c_void_p
_REPLAY = ctypes.CFUNCTYPE(None, _ADDRESS, _SIZE, _SIZE, ctypes.c_char_p, _ADDRESS, _ADDRESS)


class _Program:
    """Each frame has a row of doubles, in which its arguments and its results lie side by side."""

    def __init__(self, recording: Recording) -> None:
        self._routines = routines.addresses().ctypes.data
        self._engine = link(_digest(recording), lambda: generate(recording))
        self._replay = _REPLAY(self._engine.get_function_address("replay"))
        self._workspace = ctypes.CFUNCTYPE(_SIZE)(self._engine.get_function_address("workspace"))()
        self._idle: list[tuple[Array, int]] = []
        self._settings = struct.Struct(f"{len(recording.tape.settings)}d")
        self._pack, (*starts, self.width) = recording.pack, columns(recording)
        places = [
            ((slice(None), slice(start, start + shape[0]) if shape else start), dtype)
            for start, (shape, dtype) in zip(
                starts, recording.arguments + recording.results, strict=True
            )
        ]
        loaded = len(recording.arguments)
        self.arguments, self.results = [place for place, _ in places[:loaded]], places[loaded:]
        self.first_result = [*starts, self.width][loaded]

    def run(self, memory: Array, frames: int, stride: int, numbers: list[float]) -> None:
        try:
            workspace = self._idle.pop()
        except IndexError:
            room = np.zeros(self._workspace + 8)
            workspace = room, room.ctypes.data + -room.ctypes.data % 64
        settings, rows = self._settings.pack(*numbers), ctypes.c_char.from_buffer(memory)
        self._replay(ctypes.addressof(rows), frames, stride, settings, workspace[1], self._routines)
        self._idle.append(workspace)

    def unpack(self, rows: Array) -> Any:
        return self._pack([rows[place].astype(dtype) for place, dtype in self.results])


def replay(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Return `function(ops, *arguments)`, recording it first if it is new."""
    program, arrays, numbers = _programs.find(function, arguments, np.ndarray)
    rows = np.empty((len(arrays[0]), program.width))
    for place, array in zip(program.arguments, arrays, strict=True):
        rows[place] = array
    if len(rows):
        program.run(rows, len(rows), program.width, numbers)
    return program.unpack(rows)


def _digest(recording: Recording) -> str:
    """Sum up all that the generated code depends on."""
    digest = hashlib.sha256(np.array(recording.tape.initial).tobytes())
    for *head, operands, dtype in recording.tape.steps:
        known = [x.tobytes() if isinstance(x, np.ndarray) else b"%d" % x for x in operands]
        digest.update(repr((head, dtype.str, list(map(len, known)))).encode() + b"".join(known))
    return digest.hexdigest()[:24]


_programs = Programs(_Program)
