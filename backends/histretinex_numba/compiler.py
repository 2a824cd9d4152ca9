"""Compiling kernels: once for each variant, without the GIL, and cached on disk where possible."""

import os
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numpy.typing import DTypeLike

from histretinex import method

Kernel: TypeAlias = Callable[..., None]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SETTINGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
"""Kernels allocate nothing, so they need no runtime and count no references."""
_LAST_TRIED = (0, 68)
_compiling = threading.RLock()


def _hold_across_forks(lock: Any) -> None:
    """Keep a child from inheriting the lock while another thread holds it."""
    if hasattr(os, "register_at_fork") and hasattr(lock, "_at_fork_reinit"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock._at_fork_reinit
        )


# LLVM's own lock is also taken whenever a thread collects garbage. The last one here is held first.
_hold_across_forks(getattr(getattr(ffi.lib, "_lock", None), "_lock", None))
_hold_across_forks(_compiling)


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function that kernels can call."""
    compiled = numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_SETTINGS)
    return cast(Callable[Arguments, Result], compiled)


def reads(dtype: DTypeLike, dimensions: int) -> Any:
    """The type of an argument that is only read: an array of any strides."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "A", readonly=True)


def writes(dtype: DTypeLike, dimensions: int) -> Any:
    """The type of an argument that is written to."""
    return reads(dtype, dimensions).copy(readonly=False)


def build(function: Callable[..., None], variant: tuple[object, ...], *arguments: Any) -> Kernel:
    """Compile a kernel, or load it. `variant` holds all the constants that it closes over."""
    # A file of its own for each variant: processes that share one index can cross its entries.
    function.__qualname__ = "_".join([function.__name__, *map(str, variant), _fingerprint()])
    signature = numba.void(*arguments)
    with _compiling:
        try:
            return _cached(function, signature)
        except (OSError, RuntimeError):  # no folder for the cache is writable, or it is full
            return cast(Kernel, numba.njit(signature, **_SETTINGS)(function))


@cache
def _fingerprint() -> str:
    """Sum up the helpers and constants, as Numba watches only the file that defines a kernel.

    The processor and Numba's version count too: unlike nodes of a cluster may share one cache.
    """
    target = repr((cpu_target.target_context.codegen().magic_tuple(), numba.__version__))
    folders = Path(__file__).parent, Path(method.__file__).parent
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py")))
    return f"{zlib.crc32(b''.join([target.encode(), *sources])):08x}"


def _cached(function: Callable[..., None], signature: Any) -> Kernel:
    kernel = numba.njit(cache=True, **_SETTINGS)(function)
    try:
        if loaded := _load_quickly(kernel, signature):
            return loaded
        kernel.compile(signature)
    except Exception:  # a damaged file can raise anything
        kernel.recompile()  # which empties the cache
        kernel.compile(signature)
    kernel.disable_compile()
    return cast(Kernel, kernel)


def _load_quickly(kernel: Any, signature: Any) -> Kernel | None:
    """Load a cached kernel without setting up the compiler, which takes longer than most jobs.

    This reaches into Numba, so it is done only on the versions that it was tried on.
    """
    if numba.version_info.short > _LAST_TRIED:
        return None
    with global_compiler_lock:
        found = kernel._cache._load_overload(signature, kernel.targetctx)
    if found is None:
        return None
    kernel.add_overload(found)
    kernel.disable_compile()
    return cast(Kernel, kernel)
