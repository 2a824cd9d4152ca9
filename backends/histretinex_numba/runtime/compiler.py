"""Compiling kernels: once for each variant, without the GIL, and cached on disk where possible."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from histretinex.engine.auto import NotCompiledError, may_compile
from histretinex_numba.runtime import background, cache
from histretinex_numba.runtime.startup import compiling

Kernel: TypeAlias = Callable[..., None]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SETTINGS = {"nogil": True, "error_model": "numpy", "_nrt": False}
"""Kernels allocate nothing, so they need no runtime and count no references."""
_routines: dict[Callable[..., None], Any] = {}
_LOADING_SECONDS = 0.5
"""How long a caller that may not compile waits for the lock: enough for another thread to load."""


def kernel_factory(factory: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Memoise a module's function that builds a kernel from arguments that pickle.

    If the kernel may not be compiled now, the error tells how to repeat the call in the background.
    """

    @functools.cache
    @functools.wraps(factory)
    def find(*arguments: Any, **named: Any) -> Result:
        try:
            return factory(*arguments, **named)
        except NotCompiledError:
            raise not_compiled(partial(find, *arguments, **named)) from None

    return cast(Callable[Arguments, Result], find)


def not_compiled(job: background.Job) -> NotCompiledError:
    """The error for missing code that `job` would compile."""
    return NotCompiledError(partial(background.submit, job))


@contextmanager
def compiler_lock(stored: bool) -> Iterator[None]:
    """Hold the lock to load `stored` code or else to compile, if the caller may wait for that."""
    may_wait = may_compile.get()
    if not (stored or may_wait) or not compiling.acquire(
        timeout=-1 if may_wait else _LOADING_SECONDS
    ):
        raise NotCompiledError
    try:
        yield
    finally:
        compiling.release()


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function to be inlined into kernels."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(function, forceinline=True, **unwrapped, **_SETTINGS)
    return cast(Callable[Arguments, Result], compiled)


def emits(signature: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *values)` an intrinsic, typed by `signature(*argument_types)`."""

    def decorate(emit: Callable[..., Any]) -> Any:
        @functools.wraps(emit)  # Numba reads the parameters' names
        def typed(_: Any, *kinds: Any) -> Any:
            return signature(*kinds), lambda _, builder, __, values: emit(builder, *values)

        return intrinsic(typed)

    return decorate


def call_function(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    """Emit a call of the LLVM function of this name, which returns the type `result`."""
    kind = ir.FunctionType(result, [x.type for x in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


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
    """Compile or load a function that generated code calls, and return its address."""
    if function not in _routines:
        decorator = partial(numba.cfunc, numba.void(*arguments), **_SETTINGS)
        _routines.setdefault(function, _compiled(function, (), decorator))
    return int(_routines[function].address)


class _GuardedCompiler(Compiler):  # type: ignore[misc]
    """Refuses to compile unless `may_compile`: Numba silently recompiles a stale cache entry."""

    def define_pipelines(self) -> Any:
        if not may_compile.get():
            raise NotCompiledError
        return super().define_pipelines()


def _compiled(function: Any, variant: tuple[object, ...], decorator: Callable[..., Any]) -> Any:
    # A file of its own for each variant: processes that share one index can cross its entries.
    name = "_".join([function.__name__, *map(str, variant), cache.fingerprint()])
    function.__qualname__, stored = name, cache.holds(name)
    decorator = partial(decorator, pipeline_class=_GuardedCompiler)
    with compiler_lock(stored), nullcontext() if stored else cache.file_lock(name):
        for _ in range(2 if cache.folder() else 0):
            try:
                with cache.rooted_at(cache.root()):
                    return decorator(cache=True)(function)
            except NotCompiledError:
                raise
            except Exception:  # a damaged file can raise anything, and so can a full disk
                cache.forget(name)
        return decorator()(function)
