"""Machine code: made from LLVM IR, kept in the cache, and loaded with llvmlite alone."""

import ctypes
import pickle
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding

from histretinex.engine.auto import NotCompiledError, may_compile
from histretinex_numba.runtime import cache, startup

if tuple(map(int, llvmlite.__version__.split(".")[:2])) < (0, 45):  # later ones refuse the call
    binding.initialize()
binding.initialize_native_target()
binding.initialize_native_asmprinter()


class ObjectCode(NamedTuple):
    """An object file, and what it takes to use it."""

    data: bytes
    exports: tuple[str, ...]
    imports: tuple[str, ...]
    """The functions that it calls and does not define."""
    signature: tuple[Any, ...]
    """The types of a kernel's arguments."""


class LoadedCode:
    """Object code in executable memory, which is freed with this object.

    Raises `LookupError` if the code calls a function that this process lacks.
    """

    def __init__(self, code: ObjectCode) -> None:
        module = binding.parse_assembly("")
        module.triple = binding.get_process_triple()
        self._engine = binding.create_mcjit_compiler(module, _target_machine(0))
        if missing := [name for name in code.imports if not binding.address_of_symbol(name)]:
            raise LookupError(f"the code calls {', '.join(missing)}, which LLVM cannot find")
        self._engine.set_object_cache(getbuffer_func=lambda _: code.data)
        self._engine.finalize_object()
        found = [self._engine.get_function_address(name) for name in code.exports]
        if not all(found):
            raise LookupError(f"the code does not define all of {code.exports}")
        self.object_code, self.signature = code, code.signature
        self.addresses = (ctypes.c_size_t * len(found))(*found)
        """Where each of the exports starts."""


def assemble(
    modules: Sequence[str], exports: Sequence[str], level: int, signature: tuple[Any, ...] = ()
) -> LoadedCode:
    """Link modules of LLVM IR, and generate machine code at this level of optimisation."""
    module, *others = map(binding.parse_assembly, modules)
    for other in others:
        module.link_in(other)
    machine = _target_machine(level)
    module.triple, module.data_layout = binding.get_process_triple(), str(machine.target_data)
    declared = (x.name for x in module.functions if x.is_declaration)
    imports = tuple(name for name in declared if not name.startswith("llvm."))
    return LoadedCode(ObjectCode(machine.emit_object(module), tuple(exports), imports, signature))


def load_or_compile(name: str, compile: Callable[[], LoadedCode], needs_numba: bool) -> LoadedCode:
    """Load the code of this name from the cache, or else compile and store it if `may_compile`."""
    if code := _load(name):
        return code
    if not may_compile.get():
        raise NotCompiledError
    if needs_numba:
        startup.import_numba()
    with startup.compiling, cache.file_lock(name):
        if code := _load(name):  # another thread or process has compiled it meanwhile
            return code
        code = compile()
        cache.write(name, pickle.dumps(code.object_code))
        return code


def _load(name: str) -> LoadedCode | None:
    try:
        return LoadedCode(pickle.loads(data)) if (data := cache.read(name)) else None
    except (LookupError, RuntimeError):  # it may call Numba's own C functions
        return None


def _target_machine(level: int) -> Any:
    """Return a new one, since an engine takes it over."""
    triple = binding.get_process_triple()
    return binding.Target.from_triple(triple).create_target_machine(
        *cache.processor(), opt=level, reloc="pic" if "ppc" in triple else "default", jit=True
    )
