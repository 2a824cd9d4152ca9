"""Identify a local file, and detect that it has changed."""

import hashlib
import os
import stat
import sys
import zlib
from collections.abc import Callable
from operator import methodcaller
from pathlib import Path
from typing import NamedTuple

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


def file_info(path: str, follow: bool = True) -> FileInfo:
    """Describe a file. Without `follow`, describe a symbolic link itself."""
    found = os.stat(path, follow_symlinks=follow)
    stamp = f"{found.st_size}:{found.st_mtime_ns}"
    # The time of the last change also moves when another of a file's hard links is replaced.
    state = f"{stamp}:{found.st_ctime_ns if found.st_nlink < 2 else ''}"
    # Some network drives number no files.
    own = f"{found.st_dev}:{found.st_ino}" if found.st_ino else ascii(os.path.realpath(path))
    return FileInfo(found.st_size, stamp, state, own, stat.S_ISREG(found.st_mode))


def same_file(one: str | Path, other: str | Path) -> bool:
    """Tell whether two paths lead to one existing local file."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        return False


def crc_of(path: str | Path) -> int:
    """Compute the CRC-32 of a local file."""
    crc = 0
    with open(path, "rb") as file:
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return crc


def size_in(stamp: str) -> str:
    """Return the part of a stamp that gives the file's size."""
    return stamp.partition(":")[0]


def checksum(path: str) -> str:
    """Compute the SHA-256 of a local file."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
