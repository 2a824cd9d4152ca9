"""Turning generated assembly into machine code in this process, which is cached on disk too."""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite import binding

from histretinex_numba import cache
from histretinex_numba.compiler import compiler_lock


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
