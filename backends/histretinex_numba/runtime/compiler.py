"""What kernels are written with. Each is compiled once for each variant, and kept in the cache."""

import functools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

from histretinex.engine.auto import NotCompiledError
from histretinex.errors import BackendError
from histretinex_numba.runtime import background, cache, deferred, interface
from histretinex_numba.runtime.deferred import cgutils, intrinsic, numba, types
from histretinex_numba.runtime.interface import ArgumentType, ArrayType
from histretinex_numba.runtime.interface import Kernel as Kernel
from histretinex_numba.runtime.machine_code import LoadedCode, assemble, load_or_compile

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

SETTINGS = {"error_model": "numpy", "_nrt": False}
"""Kernels allocate nothing, so they need no runtime and count no references."""
_RAISING = (
    *("numba_gil_ensure", "numba_gil_release", "numba_unpickle", "numba_do_raise"),
    "numba_runtime_build_excinfo_struct",
)
"""Numba's own C functions that a `cfunc` calls to report an exception."""


def kernel_factory(factory: Callable[Arguments, Kernel]) -> Callable[Arguments, Kernel]:
    """Decorate a module's function that returns `build(...)`, to look in the cache first.

    The function is called only to compile. Its arguments must pickle, and their `repr` must tell
    its kernels apart. If a kernel may not be compiled now, the error tells how to repeat the call
    in the background.
    """

    @functools.cache
    @functools.wraps(factory)
    def find(*arguments: Any, **named: Any) -> Kernel:
        def compile() -> LoadedCode:
            _prepare(factory)
            return factory(*arguments, **named).code

        name = f"{factory.__name__} {factory.__module__} {arguments!r} {named!r}"
        try:
            return Kernel(load_or_compile(name, compile, needs_numba=True))
        except NotCompiledError:
            raise not_compiled(partial(find, *arguments, **named)) from None

    return cast(Callable[Arguments, Kernel], find)


def not_compiled(job: background.Job) -> NotCompiledError:
    """The error for missing code that `job` would compile."""
    return NotCompiledError(partial(background.submit, job))


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function to be inlined into kernels."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(function, forceinline=True, **unwrapped, **SETTINGS)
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


def reads(dtype: DTypeLike, dimensions: int) -> ArrayType:
    """The type of an argument that is only read: an array of any strides."""
    return ArrayType(np.dtype(dtype), dimensions, written=False)


def writes(dtype: DTypeLike, dimensions: int) -> ArrayType:
    """The type of an argument that is written to."""
    return ArrayType(np.dtype(dtype), dimensions, written=True)


def build(function: Callable[..., None], *signature: ArgumentType) -> Kernel:
    """Compile a kernel, within a `kernel_factory`.

    An argument's type is `reads`, `writes`, a scalar type of NumPy's, or a tuple of such types.
    """
    body = _c_function(function, *map(interface.numba_type, signature))

    def call_body(_: Any, start: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
            arguments = interface.unpack(context, builder, values[0], signature)
            call_function(builder, body.native_name, ir.VoidType(), *arguments)

        return types.void(start), generate

    # The entry only declares the body. If it called it in Python, Numba would optimise it again.
    call = intrinsic(call_body)
    entry = _c_function(lambda start: call(start), types.voidptr)
    return Kernel(_assemble([entry, body], [entry], signature))


def build_routines(name: str, functions: Iterable[Callable[..., None]]) -> LoadedCode:
    """Load or compile C functions of four ``double *`` and two ``intptr_t``."""

    def compile() -> LoadedCode:
        _prepare()
        arguments = *[types.CPointer(types.float64)] * 4, types.intp, types.intp
        compiled = [_c_function(x, *arguments) for x in functions]
        return _assemble(compiled, compiled)

    return load_or_compile(name, compile, needs_numba=True)


def _prepare(*functions: Callable[..., Any]) -> None:
    """Give Numba's objects to the modules of kernels, and to those of these functions."""
    deferred.resolve(*(x.__globals__ for x in functions))
    config, (name, features) = numba.config, cache.processor()
    same = config.CPU_NAME in (None, name) and config.CPU_FEATURES in (None, features)
    if not same or (config.CPU_FEATURES is None and "+avx2" in features and not config.ENABLE_AVX):
        raise BackendError(  # LLVM would abort on an instruction that Numba has ruled out
            "Numba is configured for another processor than its variables name; set "
            "NUMBA_CPU_NAME, NUMBA_CPU_FEATURES or NUMBA_ENABLE_AVX before the program starts"
        )


def _c_function(function: Callable[..., None], *arguments: Any) -> Any:
    return numba.cfunc(types.void(*arguments), **SETTINGS)(function)


def _assemble(functions: list[Any], exported: list[Any], signature: Any = ()) -> LoadedCode:
    modules = [x.inspect_llvm() for x in functions]
    if any("numba.dynamic.globals" in x for x in modules):
        raise TypeError(
            "a kernel holds an address in this process; pass that object as an argument"
        )
    return assemble(
        [*modules, _without_exceptions()], [x.native_name for x in exported], 3, signature
    )


def _without_exceptions() -> str:
    """Write the functions of `_RAISING` as a fatal error, so that the code loads without Numba.

    No kernel raises. If one did, a `cfunc` would print it and return, with the pixels unwritten.
    """
    module, text = ir.Module(), b"a kernel of histretinex has raised an exception"
    for name in _RAISING:
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), []), name)
        builder = ir.IRBuilder(function.append_basic_block())
        message = cgutils.alloca_once_value(builder, cgutils.make_bytearray(text + b"\0"))
        message = builder.bitcast(message, cgutils.voidptr_t)
        call_function(builder, "Py_FatalError", ir.VoidType(), message)
        builder.unreachable()
    return str(module)
