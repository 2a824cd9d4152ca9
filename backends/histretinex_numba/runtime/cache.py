"""The folders in which machine code is kept, and how processes and processors share them.

A file holds a SHA-256 digest and then the data. The digest covers the data, its name and the
`fingerprint`, so a file that is damaged, renamed or made for anything else is never used.
"""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import llvmlite
import numpy as np
from llvmlite import binding

import histretinex

_PACKAGE = Path(__file__).parents[1]
_FOLDER = "histretinex-kernels"
_DIGEST_SIZE = 32
_LONGEST_WAIT = 60
"""Seconds, after which the process that holds a lock is taken to be suspended."""
_USER = os.geteuid() if hasattr(os, "geteuid") else None


class _Folder(NamedTuple):
    path: Path
    checked: bool
    """Whether to refuse what another user could have written: unless the user named the folder."""
    writable: bool


# What the code depends on


@cache
def processor() -> tuple[str, str]:
    """The name and the features of the processor to compile for, by Numba's own variables."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and str(name).lower() == "generic":
        features = ""
    if features is None:
        try:
            found = binding.get_host_cpu_features().items()
        except RuntimeError:  # LLVM cannot tell on this system
            found = ()
        avx = os.environ.get("NUMBA_ENABLE_AVX") != "0"
        allowed = ((x, on and (avx or "avx" not in x)) for x, on in found)
        features = ",".join("-+"[bool(on)] + feature for feature, on in sorted(allowed))
    return binding.get_host_cpu_name() if name is None else name, features


@cache
def fingerprint() -> str:
    """Hash the sources, the versions and the processor: unlike nodes may share one cache."""
    python = sys.implementation.cache_tag, object.__basicsize__
    versions = _numba_version(), llvmlite.__version__, np.__version__, python
    digest = hashlib.sha256(repr((binding.get_process_triple(), processor(), versions)).encode())
    for path in sources():
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def sources() -> list[Path]:
    """The files whose code or constants may be compiled into a kernel."""
    core = Path(histretinex.__file__).parent
    folders = _PACKAGE, core / "method", core / "engine" / "exact", core / "engine" / "tracing"
    return [core / "arrays.py", core / "frames.py", *(x for one in folders for x in _modules(one))]


def _modules(folder: Path) -> Iterator[Path]:
    """List a package's sources. `rglob` would search the stored kernels too."""
    for name in sorted(os.listdir(folder)):  # noqa: PTH208
        if name.endswith(".py") and not name.startswith("."):  # as an editor's lock does
            yield folder / name
        elif name.isidentifier() and name != "__pycache__" and (folder / name).is_dir():
            yield from _modules(folder / name)


def _numba_version() -> bytes:
    """Identify Numba without importing it. Its own file is quicker to find than its metadata."""
    with suppress(OSError):
        if (found := find_spec("numba")) and found.origin:
            return Path(found.origin).with_name("_version.py").read_bytes()
    from importlib.metadata import version

    return version("numba").encode()


# Where it is kept


def _candidates() -> Iterator[Path]:
    if not getattr(sys, "frozen", False):  # a bundle may be unpacked anew for each run
        yield _PACKAGE / "__pycache__" / _FOLDER
    with suppress(RuntimeError):  # there is no home
        if sys.platform == "win32":
            yield Path(os.environ.get("LOCALAPPDATA") or Path.home(), _FOLDER)
        elif sys.platform == "darwin":
            yield Path.home() / "Library" / "Caches" / _FOLDER
        else:
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", _FOLDER)
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"{_FOLDER}-{_USER or 0}")


@cache
def _folders() -> list[_Folder]:
    """The folders to read: the candidates up to the first that can be written, but unsafe ones."""
    found = []
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        found.append(_examine(Path(named, _FOLDER).absolute(), checked=False))
    for path in _candidates():
        if any(x and x.writable for x in found):
            break
        found.append(_examine(path, checked=_USER is not None))
    return [x for x in found if x]


def _examine(path: Path, checked: bool) -> _Folder | None:
    with suppress(OSError):
        path.mkdir(0o755 if checked else 0o777, parents=True, exist_ok=True)
        if not checked or _is_safe(path.lstat()):
            return _Folder(path, checked, os.access(path, os.W_OK | os.X_OK))
    return None


def _is_safe(status: os.stat_result) -> bool:
    """Tell whether none but this user and root can write to a file or folder."""
    return status.st_uid in (_USER, 0) and not status.st_mode & 0o022


def folder() -> Path | None:
    """The folder to which code is written, or None if there is none."""
    return next((x.path for x in _folders() if x.writable), None)


def is_empty() -> bool:
    """Tell whether nothing has been stored yet with this fingerprint."""
    return not any(any(x.path.glob(f"{fingerprint()}-*.code")) for x in _folders())


# Reading and writing


def read(name: str) -> bytes | None:
    """Return the data that was stored under this name, if it is there, whole and safe."""
    for place in _folders():
        with suppress(OSError):
            stored = _read_file(place, f"{_stem(name)}.code")
            if stored[:_DIGEST_SIZE] == _digest(name, data := stored[_DIGEST_SIZE:]):
                return data
    return None


def _read_file(place: _Folder, file_name: str) -> bytes:
    if not place.checked:
        return (place.path / file_name).read_bytes()
    with ExitStack() as stack:  # check what has been opened, since a path can be replaced
        stack.callback(os.close, parent := os.open(place.path, os.O_RDONLY | os.O_DIRECTORY))
        if _is_safe(os.fstat(parent)):
            with open(file_name, "rb", opener=partial(os.open, dir_fd=parent)) as file:
                if _is_safe(os.fstat(file.fileno())):
                    return file.read()
    raise PermissionError(f"another user can write to {place.path / file_name}")


def write(name: str, data: bytes) -> None:
    """Store data under this name, if possible. No reader sees a part of it."""
    if place := folder():
        unfinished = place / f"{_stem(name)}.{os.urandom(4).hex()}"
        with suppress(OSError):
            try:
                with open(unfinished, "xb", opener=partial(os.open, mode=0o644)) as file:
                    file.write(_digest(name, data) + data)
                unfinished.replace(unfinished.with_suffix(".code"))
            finally:
                unfinished.unlink(missing_ok=True)


def _stem(name: str) -> str:
    """A file's name, in which the name's first word can be read."""
    return f"{fingerprint()}-{name.split()[0]}-{_digest(name, b'').hex()[:16]}"


def _digest(name: str, data: bytes) -> bytes:
    return hashlib.sha256(f"{fingerprint()} {name}\0".encode() + data).digest()


@contextmanager
def file_lock(name: str) -> Iterator[None]:
    """Hold the lock of this name in the cache, so that processes do not repeat each other's work.

    The lock is of the kind that a forked child does not inherit.
    """
    with ExitStack() as stack:
        if sys.platform != "win32" and (place := folder()):
            import fcntl

            with suppress(OSError):  # not every file system has locks
                lock = stack.enter_context((place / f"{_stem(name)}.lock").open("ab"))
                deadline = time.monotonic() + _LONGEST_WAIT
                while time.monotonic() < deadline:
                    with suppress(BlockingIOError, PermissionError):
                        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.02)
        yield
