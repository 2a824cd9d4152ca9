"""The member types and helpers that all kinds of container share."""

import io
import posixpath
import shutil
from collections.abc import Callable
from typing import IO, Any, NamedTuple

from histretinex.errors import FileError
from histretinex.io import formats

MAX_BYTES = 1 << 30
"""The most that a compressed member may unpack to, and the most that is read as one picture."""


class Member(NamedTuple):
    """A file in an archive, or a cell of bytes in a table. Its name is never used as a path."""

    name: str  # of the file or the column
    label: str  # tells it from the others, in a message
    place: Any  # by which `rewrite` finds it
    size: int
    open: Callable[[], IO[bytes]]  # valid until the next member is listed
    is_cell: bool = False
    left_dark: str = ""  # why pictures that it holds cannot be replaced; it is then not opened
    must_read: bool = False  # whether it is read to its end, for its checksum, even if no picture


class Replacement(NamedTuple):
    """New content for a member. `suffix` is its new extension, or "" if its name stays."""

    place: Any
    data: bytes
    suffix: str


class Section(io.RawIOBase):
    """The next `size` bytes of an open file, as a file that cannot seek."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._left = file, size

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        size = self._left if size < 0 else min(size, self._left)
        if len(data := self._file.read(size)) < size:
            raise FileError("it is truncated: a member ends early")
        self._left -= size
        return data


def check_unpacked(name: str, size: int) -> None:
    """Refuse a container from the header of a member that would unpack to too much."""
    if size > MAX_BYTES:
        raise FileError(
            f"its member {name} unpacks to {size:,} bytes, more than the limit of {MAX_BYTES:,}; "
            "if it is genuine, store it without compression"
        )


def renamed(name: str, suffix: str, taken: set[str]) -> str:
    """Give a member a new extension, as a loose file would get it, and add that to `taken`."""
    stem, old = posixpath.splitext(name)
    choices = [stem + suffix] * bool(formats.by_suffix(old)) + [name + suffix]
    taken.add(new := next((one for one in choices if one not in taken), name))
    return new


def copy_bytes(source: IO[bytes], target: IO[bytes], count: int) -> None:
    """Copy so many bytes, a little at a time."""
    shutil.copyfileobj(Section(source, count), target, 1 << 20)
