"""Reaching files: listing, facts about one, reading, and writing whole or not at all."""

import hashlib
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from histretinex.dataset import sources
from histretinex.dataset.task import Task
from histretinex.io import atomic, disks


class Facts(NamedTuple):
    """What is known of a file without reading it."""

    size: int
    stamp: str  # changes when the file does
    state: str  # also changes with a save that puts the old time back
    identity: str  # is the same under all of the file's names
    ordinary: bool  # False for a folder, a pipe or a device


class Store:
    """The local disk."""

    def find(self, inputs: list[Path], output: Path) -> Iterator[sources.Found]:
        """List the files that the inputs stand for."""
        return sources.find(inputs, output)

    def stat(self, path: str, follow: bool = True) -> Facts:
        """Look at a file, or without `follow` at a link itself."""
        found = os.stat(path, follow_symlinks=follow)
        stamp = f"{found.st_size}:{found.st_mtime_ns}"
        # The time of the last change also moves when another of a file's hard links is replaced.
        state = f"{stamp}:{found.st_ctime_ns if found.st_nlink < 2 else ''}"
        # Some network drives number no files.
        own = f"{found.st_dev}:{found.st_ino}" if found.st_ino else ascii(os.path.realpath(path))
        return Facts(found.st_size, stamp, state, own, stat.S_ISREG(found.st_mode))

    def open(self, path: str) -> BinaryIO:
        """Open a file for reading."""
        return disks.open_ordinary(path)

    @contextmanager
    def writing(self, task: Task) -> Iterator[str]:
        """Give the local path at which to write a task's output. It is not visible yet."""
        yield task.partial
        if task.replaces and os.path.exists(task.target):
            atomic.flush(task.partial)  # here, so that the coordinator need not wait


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
