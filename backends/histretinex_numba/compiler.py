"""Compiling kernels: once for each variant, without the GIL, and cached on disk where possible."""

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import ffi
from numpy.typing import DTypeLike

from histretinex.engine.deferred import NotCompiledError, may_compile
from histretinex_numba import cache

Kernel: TypeAlias = Callable[..., None]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SETTINGS = {"nogil": True, "error_model": "numpy", "_nrt": False}
"""Kernels allocate nothing, so they need no runtime and count no references."""
_routines: dict[Callable[..., None], Any] = {}
compiling = threading.RLock()


def _hold_across_forks(lock: Any) -> None:
    """Keep a child from inheriting the lock while another thread holds it."""
    if hasattr(os, "register_at_fork") and hasattr(lock, "_at_fork_reinit"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock._at_fork_reinit
        )


# LLVM's own lock is also taken whenever a thread collects garbage. The last one here is held first.
_hold_across_forks(getattr(getattr(ffi.lib, "_lock", None), "_lock", None))
_hold_across_forks(compiling)


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function that kernels can call."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(function, forceinline=True, **unwrapped, **_SETTINGS)
    return cast(Callable[Arguments, Result], compiled)


def reads(dtype: DTypeLike, dimensions: int) -> Any:
    """The type of an argument that is only read: an array of any strides."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "A", readonly=True)


def writes(dtype: DTypeLike, dimensions: int) -> Any:
    """The type of an argument that is written to."""
    return reads(dtype, dimensions).copy(readonly=False)


def build(function: Callable[..., None], variant: tuple[object, ...], *arguments: Any) -> Kernel:
    """Compile a kernel, or load it. `variant` holds all the constants that it closes over."""
    signature = numba.void(*arguments)
    decorator = partial(numba.njit, signature, no_cfunc_wrapper=True, **_SETTINGS)
    return cast(Kernel, _compiled(function, variant, decorator))


def build_routine(function: Callable[..., None], *arguments: Any) -> int:
    """Likewise for a function that generated code calls. Return its address."""
    with compiling:
        if function not in _routines:
            decorator = partial(numba.cfunc, numba.void(*arguments), **_SETTINGS)
            _routines[function] = _compiled(function, (), decorator)
    return int(_routines[function].address)


def _compiled(function: Any, variant: tuple[object, ...], decorator: Callable[..., Any]) -> Any:
    # A file of its own for each variant: processes that share one index can cross its entries.
    name = "_".join([function.__name__, *map(str, variant), cache.fingerprint()])
    function.__qualname__, stored = name, cache.holds(name)
    if not stored and not may_compile.get():
        raise NotCompiledError(name)
    with compiling, nullcontext() if stored else cache.turn():
        for _ in range(2 if cache.folder() else 0):
            try:
                return decorator(cache=True)(function)
            except Exception:  # a damaged file can raise anything, and so can a full disk
                cache.forget(name)
        return decorator()(function)
