"""Run a `Backend.per_frame` function as machine code generated from its trace."""

import ctypes
import hashlib
import os
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding

from histretinex.arrays import Array
from histretinex.engine.auto import NotCompiledError
from histretinex.engine.tracing.call import ProgramCache, Recording
from histretinex.engine.tracing.trace import Trace
from histretinex_numba.codegen.llvm import columns, generate
from histretinex_numba.kernels import solver
from histretinex_numba.runtime import cache
from histretinex_numba.runtime.compiler import compiler_lock, not_compiled

_SIZE, _ADDRESS = ctypes.c_ssize_t, ctypes.c_void_p
_REPLAY = ctypes.CFUNCTYPE(None, _ADDRESS, _SIZE, _SIZE, ctypes.c_char_p, _ADDRESS, _ADDRESS)


class _Program:
    """Each frame has a row of doubles, in which its arguments and its results lie side by side."""

    def __init__(self, recording: Recording) -> None:
        self._table = solver.addresses()  # kept, since a race may leave it out of the cache
        self._routines = self._table.ctypes.data
        self._engine = link(_digest(recording.trace), lambda: generate(recording))
        self._replay = _REPLAY(self._engine.get_function_address("replay"))
        self._workspace = ctypes.CFUNCTYPE(_SIZE)(self._engine.get_function_address("workspace"))()
        self._idle: list[tuple[Array, int]] = []
        self._pack, (*starts, self._width) = recording.pack, columns(recording)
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
        self._replay(start, len(rows), self._width, settings, workspace[1], self._routines)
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
        solver.addresses()  # first, as no recording is of use without them
        program, arrays, numbers = _programs.find(function, arguments, np.ndarray)
    except NotCompiledError:
        raise not_compiled(partial(_prepare, function, arguments)) from None
    return program, program.load(arrays), struct.pack(f"{len(numbers)}d", *numbers)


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


# Turning generated assembly into machine code in this process, which is cached on disk too.


def link(name: str, write: Callable[[], str]) -> Any:
    """Return the engine that holds the code of this name. `write` is called unless it is cached."""
    folder = cache.folder()
    path = folder and folder / f"replay_{name}_{cache.fingerprint()}.code"
    stored, made = _read(path) if path else None, list[bytes]()
    with compiler_lock(stored is not None):
        module = binding.parse_assembly("" if stored else write())
        module.triple, (cpu, features) = binding.get_process_triple(), cache.processor()
        machine = binding.Target.from_triple(module.triple).create_target_machine(
            cpu, features, opt=1, reloc="pic" if "ppc" in module.triple else "default", jit=True
        )
        engine = binding.create_mcjit_compiler(module, machine)
        engine.set_object_cache(lambda _, code: made.append(code), lambda _: stored)
        engine.finalize_object()
    if path and made:
        _write(path, made[0])
    return engine


def _read(path: Path) -> bytes | None:
    """LLVM would crash on damaged code, so a file starts with its checksum."""
    with suppress(OSError):
        data = path.read_bytes()
        if len(data) > 4 and data[:4] == _checksum(data[4:]):
            return data[4:]
    return None


def _write(path: Path, code: bytes) -> None:
    partial = path.with_suffix(f".{os.urandom(4).hex()}")
    with suppress(OSError):
        try:
            partial.write_bytes(_checksum(code) + code)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(4)
