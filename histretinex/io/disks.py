"""Open regular files only, and explain the errors of a full or read-only disk."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

_FULL = (errno.ENOSPC, errno.EDQUOT)
# Python maps these vaguely.
_WINDOWS_CODES = {19: errno.EROFS, 39: errno.ENOSPC, 1295: errno.EDQUOT}
_AGAIN = "and run the same again, which goes on from here"


def open_regular(path: str | os.PathLike[str]) -> BinaryIO:
    """Open a file for reading, but refuse a named pipe or a device, which might never end."""
    if not stat.S_ISREG(os.stat(path).st_mode):  # noqa: PTH116
        raise OSError(errno.EINVAL, "it is a folder, a pipe or a device", os.fspath(path))
    return open(path, "rb")  # noqa: PTH123


def full_or_read_only(error: BaseException | None) -> int | None:
    """Return the error's number if it, or its cause, says that a disk is full or read-only."""
    if error is None:
        return None
    code = _WINDOWS_CODES.get(getattr(error, "winerror", 0), getattr(error, "errno", None))
    return code if code in (*_FULL, errno.EROFS) else full_or_read_only(error.__cause__)


def write_error(folder: str | os.PathLike[str], code: int | None) -> OSError:
    """Return the error that ends a run which cannot write to a folder."""
    if code in _FULL:
        message = (
            f"the disk is full, or the quota is used up, at {folder}; free some space {_AGAIN}"
        )
        return OSError(errno.ENOSPC, message)
    if code == errno.EROFS:
        return OSError(code, f"the disk is read-only at {folder}; make it writable {_AGAIN}")
    cause = os.strerror(code or errno.EIO)
    return OSError(
        code, f"cannot write to {folder}: {cause}; choose a folder that you can write to"
    )


@contextmanager
def writing_to(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Turn an `OSError` in the block into one that names the folder, not a temporary file."""
    try:
        yield
    except OSError as error:
        raise write_error(folder, full_or_read_only(error) or error.errno) from error
