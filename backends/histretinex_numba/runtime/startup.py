"""Importing Numba on a thread of its own, and the lock that keeps a fork out of that and of LLVM.

An import of Numba that is cut short cannot be repeated. Ctrl-C reaches the main thread alone, and
both a fork and the interpreter's exit wait for this one, which takes under a second.
"""

# Numba imports these two. A fork takes their locks, and must do so after it has waited for ours,
# or the import could never end. The handler that is registered last runs first.
import concurrent.futures.thread  # noqa: F401
import logging  # noqa: F401
import os
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

compiling: Any = threading.RLock()
"""Held while Numba is imported, and while code is compiled or loaded."""
finished = False
"""Whether the import is over. If it failed, opening the backend finds out why."""
_thread: threading.Thread | None = None
_held_for_fork: list[Any] = []


def begin() -> None:
    """Start the import, unless that has been done."""
    global _thread
    if not finished and not (_thread and _thread.is_alive()):
        thread = threading.Thread(target=_import, name="histretinex-import", daemon=False)
        with suppress(RuntimeError):  # no more threads are allowed
            thread.start()
            _thread = thread


def wait() -> None:
    """Return once the import is over."""
    begin()
    if _thread:
        _thread.join()
    _import()  # in case there was no thread for it


def llvm_locks() -> list[Any]:
    """The lock that llvmlite holds during each call of LLVM, if it is loaded."""
    library = getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None)
    lock = getattr(getattr(library, "_lock", None), "_lock", None)
    return [lock] if hasattr(lock, "_at_fork_reinit") else []


def _import() -> None:
    global finished
    if finished:
        return
    with compiling:
        with suppress(Exception):
            import_module("histretinex_numba.backend")
            # Numba leaves half of its imports to the first function that it compiles or loads.
            with import_module("numba.core.compiler_lock").global_compiler_lock:
                import_module("numba.core.registry").cpu_target.target_context.refresh()
        finished = True


def _before_fork() -> None:
    compiling.acquire()
    _held_for_fork.append(compiling)
    for lock in llvm_locks():  # it is also taken whenever a thread collects garbage
        lock.acquire()
        _held_for_fork.append(lock)


def _after_fork(in_child: bool) -> None:
    for lock in reversed([_held_for_fork.pop(0) for _ in range(len(_held_for_fork))]):
        (lock._at_fork_reinit if in_child else lock.release)()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=lambda: _after_fork(in_child=False),
        after_in_child=lambda: _after_fork(in_child=True),
    )
