"""Read and write the image file directories (IFDs) of TIFF, BigTIFF and EXIF, as raw tags.

Libraries decode each value and encode it again, which changes text that is not ASCII and drops
the tags that they do not know.
"""

import os
import struct
from collections.abc import Iterable
from typing import IO, NamedTuple

import numpy as np

BYTE, TEXT, SHORT, LONG, RATIONAL, UNDEFINED, LONG8 = 1, 2, 3, 4, 5, 7, 16
ORIENTATION, EXIF, GPS, INTEROPERABILITY = 274, 34665, 34853, 40965

# For each type, the bytes in a number and the numbers in a value. 129 is EXIF 3's UTF-8.
_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 1, 7: 1, 8: 2, 9: 4, 10: 4, 11: 4, 12: 8, 13: 4}
_WIDTHS |= {16: 8, 17: 8, 18: 8, 129: 1}
_FRACTIONS, _POINTER_TYPES = (5, 10), (13, 18)
_POINTERS = (EXIF, GPS, INTEROPERABILITY, 400)  # the last is TIFF-FX's global parameters
_SUB_PICTURES = 330
_DEEPEST = 3
_SPARE_BYTES = 1 << 22


class Tag(NamedTuple):
    """A tag's number, the TIFF type of its value, and that value as little-endian bytes.

    A tag that points to a directory, such as EXIF's or GPS's, has that directory's tags as
    `children`, and no value.
    """

    code: int
    kind: int
    value: bytes
    children: "tuple[Tag, ...] | None" = None

    @property
    def numbers(self) -> list[int]:
        """The value as unsigned integers, two for each fraction."""
        return list(np.frombuffer(self.value, f"<u{_WIDTHS[self.kind]}").tolist())

    @property
    def size(self) -> int:
        """The bytes in the value, or in the values of the children."""
        return len(self.value) + sum(12 + child.size for child in self.children or ())


class Entry(NamedTuple):
    """A tag as its directory stores it, at `offset`. `field` is its value, or where that is."""

    offset: int
    code: int
    kind: int
    length: int
    field: bytes


class Table(NamedTuple):
    """A directory's entries, and the offset of its link to the next directory."""

    entries: list[Entry]
    link: int


def numeric(code: int, kind: int, *numbers: int) -> Tag:
    """Make a tag of unsigned integers."""
    return Tag(code, kind, np.array(numbers, f"<u{_WIDTHS[kind]}").tobytes())


def name_of(code: int) -> str:
    """Name a tag for a note."""
    from tifffile import TIFF

    name = TIFF.TAGS.get(code, None)
    return f"{name} ({code})" if name else f"tag {code}"


class TiffVariant(NamedTuple):
    """The byte order, "<" or ">", and whether offsets have 64 bits."""

    order: str = "<"
    big: bool = False

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def length(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def header(self) -> bytes:
        """The start of a file whose first directory follows at once."""
        fields = ("HHHQ", 43, 8, 0, 16) if self.big else ("HI", 42, 8)
        return (b"II" if self.order == "<" else b"MM") + struct.pack(
            self.order + fields[0], *fields[1:]
        )

    def swapped(self, kind: int, value: bytes) -> bytes:
        """Convert a value between this byte order and little-endian."""
        if self.order == "<" or _WIDTHS[kind] == 1:
            return value
        return np.frombuffer(value, f"u{_WIDTHS[kind]}").byteswap().tobytes()

    def pack(self, tags: Iterable[Tag], start: int, following: int = 0) -> bytes:
        """Lay out a directory and its values, to stand at the even offset `start`."""
        ordered, room = sorted(tags, key=lambda tag: tag.code), self.offset.size
        table = [self.length.pack(len(ordered))]
        end = start + self.length.size + len(ordered) * self.entry.size + room
        values = bytearray()
        for code, kind, value, children in ordered:
            place = self.offset.pack(end + len(values))
            if children is not None:
                table.append(self.entry.pack(code, LONG8 if self.big else LONG, 1, place))
                values += self.pack(children, end + len(values))
                continue
            stored, count = self.swapped(kind, value), len(value) // _value_size(kind)
            table.append(self.entry.pack(code, kind, count, place if len(value) > room else stored))
            if len(value) > room:
                values += stored + bytes(len(stored) % 2)
        return b"".join([*table, self.offset.pack(following), values])


class TagReader:
    """Reads directories, from the offset `first` on. What is damaged is listed in `damaged`.

    The number after the byte order is not checked, since RAW formats put their own there.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._size = file, file.seek(0, os.SEEK_END)
        self._bytes_left = 8 * self._size + _SPARE_BYTES  # values may overlap, but not without end
        self.damaged: list[str] = []
        self._seen: set[int] = set()
        file.seek(0)
        header = file.read(16).ljust(16, b"\0")
        order = "<" if header.startswith(b"II") else ">"
        self.variant = TiffVariant(order, header[2:4] in (b"+\0", b"\0+"))
        self.first = self.variant.offset.unpack_from(header, self.variant.offset.size)[0]

    def directory(self, start: int | None = None) -> list[Tag]:
        """Read the directory at an offset, or else the first, with those that it points to."""
        self._seen.clear()
        return self._directory(self.first if start is None else start, 0)

    def table(self, start: int) -> Table:
        """List a directory's entries without reading their values, as far as the file goes.

        Raises `EOFError` if no directory can be at that offset.
        """
        length, entry = self.variant.length, self.variant.entry
        if start < 8:
            raise EOFError
        (count,) = length.unpack(self._bytes(start, length.size))
        start += length.size
        whole = min(count, (self._size - start) // entry.size)
        rows = enumerate(entry.iter_unpack(self._bytes(start, whole * entry.size)))
        entries = [Entry(start + index * entry.size, *row) for index, row in rows]
        return Table(entries, start + count * entry.size)

    def following(self, table: Table) -> int:
        """Return the offset of the next directory, or 0. Raises `EOFError` if the link is cut."""
        return int(self.variant.offset.unpack(self._bytes(table.link, self.variant.offset.size))[0])

    def integer(self, entry: Entry) -> int:
        """Read the value of an entry that holds one SHORT or one LONG."""
        code = "H" if entry.kind == SHORT else "I"
        return int(struct.unpack_from(self.variant.order + code, entry.field)[0])

    def _directory(self, start: int, depth: int) -> list[Tag]:
        try:
            if start in self._seen or depth > _DEEPEST:
                raise EOFError
            self._seen.add(start)
            table = self.table(start)
            if table.link > self._size:
                raise EOFError
        except EOFError:
            self.damaged.append("a directory of tags")
            return []
        tags = []
        for _, code, kind, count, field in table.entries:
            try:
                tags.append(self._tag(code, kind, count, field, depth + 1))
            except EOFError:
                self.damaged.append(f"tag {code}")
        return tags

    def _tag(self, code: int, kind: int, count: int, field: bytes, depth: int) -> Tag:
        if kind not in _WIDTHS:
            raise EOFError
        size = count * _value_size(kind)
        if size > len(field):
            field = self._bytes(self.variant.offset.unpack(field)[0], size)
        tag = Tag(code, kind, self.variant.swapped(kind, field[:size]))
        if count == 1 and code != _SUB_PICTURES and (code in _POINTERS or kind in _POINTER_TYPES):
            start = tag.numbers[0]
            return Tag(code, LONG, b"", tuple(self._directory(start, depth) if start else ()))
        return tag

    def _bytes(self, start: int, size: int) -> bytes:
        if start + size > self._size or size > self._bytes_left:
            raise EOFError
        self._bytes_left -= size
        self._file.seek(start)
        return self._file.read(size)


def _value_size(kind: int) -> int:
    return _WIDTHS[kind] * (2 if kind in _FRACTIONS else 1)
