"""Locks on files, which a network's file system may refuse, or grant to all who ask."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO


def try_lock(file: BinaryIO) -> bool:
    """Lock a file until it is closed or the process dies. Return whether that was granted."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (OSError, ImportError):
        return False
    return True


def is_held(path: Path) -> bool:
    """Tell whether `try_lock` would be refused."""
    try:
        with path.open("rb+") as file:
            return not try_lock(file)
    except FileNotFoundError:
        return False


def supports_fcntl_locks(scratch: Path) -> bool:
    """Test POSIX record locks on a new file. SQLite opens no database without them."""
    if sys.platform != "win32":
        with suppress(ImportError), scratch.open("wb") as file:
            import fcntl

            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
