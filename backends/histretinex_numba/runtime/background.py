"""Compiling a kernel in a subprocess, which leaves it in the cache for this process to load.

A thread would not do: Numba's compiler is Python, and would keep the GIL from the program. A
subprocess also keeps the compiler away from this process's Ctrl-C, forks and exit.
"""

import atexit
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from histretinex.engine.auto import NotCompiledError, may_compile
from histretinex.errors import BackendError
from histretinex_numba.runtime import cache, startup

Job: TypeAlias = Callable[[], object]
"""A call that pickles, and loads or else compiles some code."""

_PROGRAM = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
pickle.load(sys.stdin.buffer)()
"""
_thread: threading.Thread | None = None
_failure: str | None = None


def submit(job: Job) -> None:
    """Start the job, unless one is under way. A later call that misses the kernel asks again.

    Raises `BackendError` if an earlier job has failed.
    """
    global _thread
    if _failure:
        raise BackendError(_failure)
    if not _busy():
        thread = threading.Thread(target=_run, args=[job], name="histretinex-compile", daemon=True)
        with suppress(RuntimeError):  # no more threads are allowed
            thread.start()
            _thread = thread


def _busy() -> bool:
    return _thread is not None and _thread.is_alive()


def _run(job: Job) -> None:
    global _failure
    try:
        with cache.file_lock("subprocess"):  # one for all the workers
            if _load(job):
                return
            _run_in_subprocess(job)
        may_compile.set(True)
        job()  # it loads, or compiles after all if no subprocess could
    except BackendError as error:
        _failure = str(error)
    except Exception as error:
        _failure = f"a kernel does not compile ({error!r}); pip install -U numba"


def _load(job: Job) -> bool:
    may_compile.set(False)
    try:
        job()
    except NotCompiledError:
        return False
    return True


def _run_in_subprocess(job: Job) -> None:
    """Wait for it. If this process ends first, it still finishes the kernel, for the next run."""
    # In a bundle or an application that embeds Python, the executable is that application.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if getattr(sys, "frozen", False) or not is_python or cache.folder() is None:
        return
    import subprocess

    with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
        request = pickle.dumps(list(sys.path)) + pickle.dumps(job)
        with startup.compiling:  # a fork would inherit the pipes, and keep Popen waiting
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        process.communicate(request)


@atexit.register
def _keep_out_of_llvm() -> None:
    """A thread that is inside LLVM while the process unloads it would crash."""
    for lock in startup.llvm_locks() if _busy() else ():
        lock.acquire()
