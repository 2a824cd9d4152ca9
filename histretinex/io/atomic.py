"""Atomic writes: a file is either whole or absent."""

import errno
import hashlib
import logging
import os
import random
import re
import shutil
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from histretinex.errors import FileError
from histretinex.io import attributes, disks
from histretinex.io.leases import LEASE_SECONDS, Lease

PREFIX = ".histretinex"
"""How the names of all our own hidden files begin."""

_TRIES = 4

_log = logging.getLogger("histretinex")


@contextmanager
def atomic_write(target: Path) -> Iterator[Path]:
    """Give a path to write to, which becomes `target` if the block ends without an error.

    The path does not end in the target's extension, so tell the writer the format.
    """
    if re.fullmatch(r"[A-Za-z][\w+.-]+:", target.parts[0] if target.parts else ""):
        raise FileError(f"this cannot be written to {target.parts[0]}//; name a local file")
    if target.exists() and not target.is_file():
        raise FileError(f"{target} is a folder, a pipe or a device; name a file")
    with workspace(target) as folder:
        partial = folder / "partial"
        try:
            yield partial
            publish(str(partial), str(target))
        except OSError as error:
            if code := disks.full_or_read_only(error):
                raise disks.write_error(target.parent, code) from error
            raise


@contextmanager
def workspace(target: Path) -> Iterator[Path]:
    """Give a hidden folder beside `target`, for unfinished files, and remove it afterwards.

    The folders that killed processes left for the same target are removed too.
    """
    lease = _take_lease(target)
    try:
        clear([other for other in lease.others() if lease.is_alive(other) is False])
        yield lease.path
    finally:
        lease.release()


@contextmanager
def exclusive_workspace(folder: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Give a hidden folder inside `folder`, and list those of killed runs. Refuse a second run."""
    for _ in range(_TRIES):
        lease = _take_lease(folder / PREFIX)
        try:
            others = lease.others()
            if not any(_is_running(lease, other) for other in others) and lease.path.exists():
                yield lease.path, others
                return
        finally:
            lease.release()
        time.sleep(random.SystemRandom().uniform(0, 0.2))  # two that start together both step back
    raise busy(folder)


def busy(folder: Path | str) -> FileError:
    """Return the error for a second run."""
    return FileError(f"another run is writing to {folder}; wait for it, or choose another output")


def clear(workspaces: list[Path]) -> None:
    """Remove what killed processes left."""
    for folder in workspaces:
        shutil.rmtree(folder, ignore_errors=True)


def _take_lease(target: Path) -> Lease:
    digest = hashlib.blake2b(os.fsencode(target.name), digest_size=8).hexdigest()
    shared = target.with_name(f"{PREFIX}-{digest}.partial")
    with disks.writing_to(target.parent):
        for _ in range(_TRIES):
            with suppress(FileNotFoundError, FileExistsError):  # another writer was just tidying up
                return Lease(shared)
        return Lease(shared)


def _is_running(lease: Lease, other: Path) -> bool:
    if (alive := lease.is_alive(other)) is not None:
        return alive
    folder = other.parent.parent
    _log.warning("a run may be writing to %s; waiting up to %g s to see", folder, LEASE_SECONDS)
    if lease.watch(other):
        raise busy(folder)
    return False


def flush(path: str) -> None:
    """Have a file's content reach the disk."""
    with open(path, "rb+") as file:
        if sys.platform == "darwin":  # where fsync leaves it in the drive's cache
            import fcntl

            with suppress(OSError):  # some network drives refuse this
                fcntl.fcntl(file, fcntl.F_FULLFSYNC)
                return
        os.fsync(file.fileno())


def publish(partial: str, target: str, check: Callable[[], None] | None = None) -> list[str]:
    """Rename a finished file to `target`. It gets the owner and attributes of one it replaces.

    `check` is called at the last moment before a file is replaced, and may raise to prevent that.
    Returns a note for each thing that could not be kept.
    """
    lost = []
    if os.access(target, os.F_OK) and stat.S_ISREG((old := os.stat(target)).st_mode):
        flush(partial)  # or a power cut could take both the old content and the new
        lost = attributes.copy_attributes(target, old, partial)
        if check:
            check()
    rename(partial, target, check)
    return lost


def rename(partial: str, target: str, check: Callable[[], None] | None = None) -> None:
    """Publish a file under a name that is known to be free."""
    try:
        os.replace(partial, target)
    except FileNotFoundError:
        missing, folder = list[str](), os.path.dirname(target)
        while folder and not os.path.isdir(folder) and folder not in missing[-1:]:
            missing.append(folder)
            folder = os.path.dirname(folder)
        if not missing:
            raise
        for folder in reversed(missing):  # `os.makedirs` recurses, and fails on a deep tree
            Path(folder).mkdir(exist_ok=True)
        rename(partial, target, check)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with workspace(Path(target)) as nearer:  # the target's folder is on another disk
            publish(str(shutil.copy2(partial, nearer / "partial")), target, check)
        os.unlink(partial)
