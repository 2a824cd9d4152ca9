"""Importing llvmlite and Numba safely, and keeping a fork out of those imports and of LLVM."""

import os
import sys
import threading
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, TypeVar, cast

from histretinex.errors import BackendError

Result = TypeVar("Result")

compiling: Any = threading.RLock()
"""Held while the backend or Numba is imported, and while code is compiled."""
_outcomes: dict[Callable[[], Any], Any] = {}


def import_whole(function: Callable[[], Result]) -> Result:
    """Call a function that imports, once, and return or raise what it does.

    An import of llvmlite or Numba that is cut short cannot be repeated. So it is done on a thread
    of its own, which Ctrl-C does not reach, and for which a fork and the interpreter's exit wait.
    """

    def attempt() -> None:
        with compiling:
            if function not in _outcomes:
                try:
                    _outcomes[function] = function()
                except Exception as error:
                    _outcomes[function] = error

    if function not in _outcomes:
        thread = threading.Thread(target=attempt, name="histretinex-import", daemon=False)
        try:
            thread.start()
        except RuntimeError:  # no more threads are allowed
            attempt()
        else:
            thread.join()
    if isinstance(outcome := _outcomes[function], Exception):
        raise outcome
    return cast(Result, outcome)


def import_numba() -> None:
    """Import Numba, or raise `BackendError`."""
    if _start_numba not in _outcomes:
        # Numba imports these two, whose locks a fork takes. It must wait for ours before that, or
        # the import could never end. The handler that is registered last runs first.
        import_module("logging")
        import_module("concurrent.futures.thread")
        _guard_forks()
    try:
        import_whole(_start_numba)
    except Exception as error:
        raise BackendError(f"Numba cannot be imported ({error!r}); pip install -U numba") from error


def _start_numba() -> None:
    """Numba leaves half of its imports to the first function that it compiles."""
    import_module("numba").cfunc("void()")(lambda: None)


def llvm_locks() -> list[Any]:
    """The lock that llvmlite holds during each call of LLVM, if it is loaded."""
    library = getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None)
    lock = getattr(getattr(library, "_lock", None), "_lock", None)
    return [lock] if hasattr(lock, "_at_fork_reinit") else []


def _guard_forks() -> None:
    """Have each fork wait for our lock and LLVM's, so that the child finds them free."""
    held: list[Any] = []

    def before() -> None:
        compiling.acquire()
        held.append(compiling)
        for lock in llvm_locks():  # it is also taken whenever a thread collects garbage
            lock.acquire()
            held.append(lock)

    def after(in_child: bool) -> None:
        for lock in reversed([held.pop(0) for _ in range(len(held))]):
            (lock._at_fork_reinit if in_child else lock.release)()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=before,
            after_in_parent=partial(after, in_child=False),
            after_in_child=partial(after, in_child=True),
        )


_guard_forks()
