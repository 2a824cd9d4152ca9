"""Compiling kernels: once for each variant, without the GIL, and cached on disk where possible.

Numba renews a cached kernel only when the file that defines it changes. After editing a helper or
a constant in another file, delete this package's `__pycache__`.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike

Kernel: TypeAlias = Callable[..., None]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SETTINGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child must not inherit Numba's locks while they are held
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling._at_fork_reinit,  # type: ignore[attr-defined]
    )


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
    function.__qualname__ = "_".join([function.__name__, *map(str, variant)])
    signature = numba.void(*arguments)
    with _compiling:
        try:
            return cast(Kernel, numba.njit(signature, cache=True, **_SETTINGS)(function))
        except Exception:  # the cache has no writable folder, or is full or damaged
            return cast(Kernel, numba.njit(signature, **_SETTINGS)(function))
