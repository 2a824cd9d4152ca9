"""The folder in which compiled code is kept, and how processes and processors share it."""

import os
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType

import llvmlite
import numba
from llvmlite import binding

import histretinex
from histretinex_numba.runtime.startup import compiling

_PACKAGE = Path(__file__).parents[1]
_LONGEST_WAIT = 60
"""Seconds, after which the process that holds a lock is taken to be suspended."""


@cache
def root() -> str:
    """The value of NUMBA_CACHE_DIR for our kernels.

    It is the user's, unless Numba can write nowhere. Then it is a private temporary folder.
    """
    own = str(numba.config.CACHE_DIR)
    if _chosen_folder() is None:
        user = os.geteuid() if hasattr(os, "geteuid") else 0  # as Windows says of every file
        with suppress(OSError):
            place = Path(tempfile.gettempdir(), f"histretinex-numba-{user}")
            place.mkdir(0o700, exist_ok=True)
            found = place.lstat()  # what lies there gets run, so no one else may write to it
            if found.st_uid == user and (sys.platform == "win32" or not found.st_mode & 0o022):
                return str(place)
    return own


@contextmanager
def rooted_at(root: str) -> Iterator[None]:
    """Have Numba cache the functions that are decorated meanwhile under this folder."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, root
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before


@cache
def folder() -> Path | None:
    """The folder that holds this package's compiled code, or None if none is writable."""
    with compiling, rooted_at(root()):
        return _chosen_folder()


def _chosen_folder() -> Path | None:
    """Ask Numba where it would store a kernel.

    It keeps a cache for each folder of sources, so the function that asks claims to be defined
    among the kernels.
    """
    code = (lambda: None).__code__.replace(co_filename=str(_PACKAGE / "kernels" / "__init__.py"))
    try:
        return Path(numba.njit(cache=True)(FunctionType(code, globals())).stats.cache_path)
    except (OSError, RuntimeError):
        return None


@cache
def processor() -> tuple[str, str]:
    """The name and the features of the processor that Numba compiles for."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        try:
            found = binding.get_host_cpu_features().items()
        except RuntimeError:  # LLVM cannot tell on this system
            found = ()
        allowed = ((x, on and (numba.config.ENABLE_AVX or "avx" not in x)) for x, on in found)
        features = ",".join("-+"[bool(on)] + feature for feature, on in sorted(allowed))
    return binding.get_host_cpu_name() if name is None else name, features


@cache
def fingerprint() -> str:
    """Hash all sources that kernels depend on, as Numba watches only the file that defines one.

    The processor and the versions count too: unlike nodes of a cluster may share one cache.
    """
    versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
    target = repr((binding.get_process_triple(), processor(), versions))
    texts = (path.read_bytes() for path in sources())
    return f"{zlib.crc32(b''.join([target.encode(), *texts])):08x}"


def sources() -> list[Path]:
    """The files whose code or constants may be compiled into a kernel."""
    core = Path(histretinex.__file__).parent
    folders = _PACKAGE, core / "method", core / "engine" / "exact", core / "engine" / "tracing"
    within = (path for folder in folders for path in sorted(folder.rglob("*.py")))
    return [core / "arrays.py", core / "frames.py", *within]


def holds(name: str) -> bool:
    """Tell whether Numba has stored a function of this name."""
    return (place := folder()) is not None and any(place.glob(f"*.{name}-*.nbc"))


def forget(name: str) -> None:
    """Remove what Numba has stored of a function."""
    if place := folder():
        for path in place.glob(f"*.{name}-*"):
            with suppress(OSError):
                path.unlink()


@contextmanager
def file_lock(name: str) -> Iterator[None]:
    """Hold the lock of this name in the cache, so that processes do not repeat each other's work.

    The lock is of the kind that a forked child does not inherit.
    """
    with ExitStack() as stack:
        if sys.platform != "win32" and (place := folder()):
            import fcntl

            with suppress(OSError):  # not every file system has locks
                lock = stack.enter_context((place / f"{name}.lock").open("ab"))
                deadline = time.monotonic() + _LONGEST_WAIT
                while time.monotonic() < deadline:
                    with suppress(BlockingIOError, PermissionError):
                        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.02)
        yield
