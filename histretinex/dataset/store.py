"""The interface to files: stat, read, and write atomically. This one is for the local disk.

`sources` lists local folders, and `remote` has the store for fsspec addresses.
"""

import hashlib
import os
import stat
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from operator import methodcaller
from pathlib import Path
from typing import BinaryIO, NamedTuple

from histretinex.dataset.task import Task
from histretinex.io import atomic, disks

# As `os.fsencode` and `os.fsdecode`, without their checks, which would slow the coordinator.
_CODING = sys.getfilesystemencoding(), sys.getfilesystemencodeerrors()
encode_path: Callable[[str], bytes] = methodcaller("encode", *_CODING)
decode_path: Callable[[bytes], str] = methodcaller("decode", *_CODING)


class FileInfo(NamedTuple):
    """What is known of a file without reading it."""

    size: int
    stamp: str  # the size with the modification time or the ETag, to detect a change
    state: str  # as `stamp`, but also changes with a save that restores the old time
    identity: str  # is the same under all of the file's names
    is_file: bool  # False for a folder, a pipe or a device


class Store:
    """The local disk."""

    def stat(self, path: str, follow: bool = True) -> FileInfo:
        """Describe a file. Without `follow`, describe a symbolic link itself."""
        found = os.stat(path, follow_symlinks=follow)
        stamp = f"{found.st_size}:{found.st_mtime_ns}"
        # The time of the last change also moves when another of a file's hard links is replaced.
        state = f"{stamp}:{found.st_ctime_ns if found.st_nlink < 2 else ''}"
        # Some network drives number no files.
        own = f"{found.st_dev}:{found.st_ino}" if found.st_ino else ascii(os.path.realpath(path))
        return FileInfo(found.st_size, stamp, state, own, stat.S_ISREG(found.st_mode))

    def read_start(self, path: str, size: int) -> bytes:
        """Read the first bytes of a file."""
        with self.open(path) as file:
            return file.read(size)

    def open(self, path: str) -> BinaryIO:
        """Open a file for reading."""
        return disks.open_regular(path)

    def local_path(self, path: str) -> AbstractContextManager[Path]:
        """Give a local path to a file's content, for a reader that seeks in a large one."""
        return nullcontext(Path(path))

    def write(self, task: Task, content: bytes | Callable[[Path], object]) -> str:
        """Store a task's output, given as bytes or as a function that writes it. Return its stamp.

        On a disk it stays under its temporary name, for the coordinator to rename.
        """
        path = Path(task.partial)
        if isinstance(content, bytes):
            path.write_bytes(content)
        else:
            content(path)
        if task.replaces and os.path.exists(task.target):
            atomic.flush(task.partial)  # here, so that the coordinator need not wait
        return self.stat(task.partial).stamp


DISK = Store()


def same_file(one: str | Path, other: str | Path) -> bool:
    """Tell whether two paths lead to one existing local file."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        return False


def checksum(path: str) -> str:
    """Compute the SHA-256 of a local file."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
