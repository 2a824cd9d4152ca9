"""Tar, plain or compressed. All but the pictures and their sizes is copied block for block.

The headers are read here, because `tarfile` reads a long name of any size into memory, takes the
times in GNU's incremental headers for a folder, and takes a damaged header for the archive's end.
"""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from histretinex.errors import FileError
from histretinex.io.containers.member import (
    MAX_BYTES,
    Member,
    Replacement,
    Section,
    check_unpacked,
    copy_bytes,
    renamed,
)

_SIGNATURES = {b"\x1f\x8b\x08": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_BLOCK = tarfile.BLOCKSIZE
_ZEROS = bytes(_BLOCK)
_NAME, _SIZE, _CHECKSUM, _TYPE = slice(100), slice(124, 136), slice(148, 156), slice(156, 157)
_LINK, _MAGIC, _PREFIX = slice(157, 257), slice(257, 263), slice(345, 500)
_SPARSE_MAP, _SPARSE_SIZE = slice(386, 500), slice(483, 495)
_PAX, _LONG_NAME, _LONG_LINK, _SPARSE = (b"x", b"X"), b"L", b"K", b"S"
_FILES, _LINKS, _WITHOUT_DATA = b"0\x007S", b"12", b"123456"
_MAX_HEADER_BYTES = 8 << 20  # all the headers of one member
_MAX_PADDING = (1 << 20) + 2 * _BLOCK  # tar pads to its record size, which is seldom over 1 MiB


@dataclass
class _Entry:
    """A member's headers. `start`, `data` and `end` are offsets in the unpacked archive."""

    start: int
    data: int
    extensions: list[tuple[bytes, bytes]]  # each header before its own, with that one's content
    header: bytes
    sparse_blocks: bytes  # in which GNU's own format continues the list of holes

    def __post_init__(self) -> None:
        self.type, self.records = self.header[_TYPE], dict[bytes, bytes]()
        name, link = _text(self.header[_NAME]), _text(self.header[_LINK])
        if self.header[_MAGIC] == b"ustar\0" and (prefix := _text(self.header[_PREFIX])):
            name = prefix + b"/" + name
        for header, content in self.extensions:
            if header[_TYPE] in _PAX:
                self.records.update(_pax_records(content))
            elif header[_TYPE] == _LONG_NAME:
                name = _text(content)
            else:
                link = _text(content)
        name = self.records.get(b"GNU.sparse.name") or self.records.get(b"path") or name
        self.name = name.decode(errors="surrogateescape")
        self.link = (self.records.get(b"linkpath") or link).decode(errors="surrogateescape")
        stored = int(self.records.get(b"size") or _number(self.header[_SIZE]))
        if stored < 0:
            raise ValueError(f"{self.name} has a negative size")
        self.stored = 0 if self.type in _WITHOUT_DATA else stored
        self.end = self.data + self.stored + -self.stored % _BLOCK
        whole = self.records.get(b"GNU.sparse.realsize") or self.records.get(b"GNU.sparse.size")
        self.is_sparse = self.type == _SPARSE or whole is not None
        self.size = _number(self.header[_SPARSE_SIZE]) if self.type == _SPARSE else stored
        self.size = int(whole or self.size)


def members(path: Path, note: Callable[[str], None]) -> Iterator[Member]:
    """Yield the ordinary files. A `place` is an `_Entry`."""
    compressed = _compression(path) is not None
    with _unpacked(path) as file:
        for entry in _entries(file, note):
            if entry.type in _FILES:
                if compressed:
                    check_unpacked(entry.name, entry.stored)
                opener: Any = partial(Section, file, entry.stored)
                if entry.is_sparse:
                    opener = partial(_open_sparse, file, entry)
                yield Member(entry.name, entry.name, entry, entry.size, opener)


def rewrite(path: Path, target: Path, replacements: Iterator[Replacement]) -> None:
    """Copy the tar, compressed as it was."""
    taken, linked = set[str](), set[str]()
    with _unpacked(path) as old, target.open("wb") as file, _packing(file, path) as new:
        for entry, data, suffix in replacements:
            copy_bytes(old, new, entry.start - old.tell())
            old.seek(entry.end)
            if suffix and not taken:
                taken, linked = _names(path)
            name = entry.name
            if suffix and name.rpartition("/")[2] not in linked:
                name = renamed(name, suffix, taken)
            new.write(_new_headers(entry, name, len(data)))
            new.write(data)
            new.write(bytes(-len(data) % _BLOCK))
        shutil.copyfileobj(old, new)


def _names(path: Path) -> tuple[set[str], set[str]]:
    """Return the names of all members, and the last part of each name that a link leads to."""
    taken, linked = set(), set()
    with _unpacked(path) as file:
        for entry in _entries(file, lambda _: None):
            taken.add(entry.name)
            if entry.type in _LINKS:
                linked.add(entry.link.rpartition("/")[2])
    return taken, linked


def _entries(file: IO[bytes], note: Callable[[str], None]) -> Iterator[_Entry]:
    """Read to the end of the file, since tars that were joined have their ends in the middle."""
    zeros = leftover = 0  # bytes since the last member
    while block := file.read(_BLOCK):
        start = file.tell() - len(block)
        if block == _ZEROS[: len(block)]:
            zeros += len(block)
        elif not _is_header(block) and zeros >= 2 * _BLOCK:  # POSIX allows anything after the end
            leftover += len(block)
        elif leftover or not _is_header(block):
            raise FileError(f"it is damaged or no tar: a header before byte {file.tell():,} is bad")
        else:
            zeros, entry = 0, _read_entry(file, start, block)
            yield entry
            if file.tell() < entry.end:
                file.seek(entry.end - 1)
                if not file.read(1):
                    raise FileError(f"it is damaged: it ends within its member {entry.name}")
    if not file.tell():
        raise FileError("it is empty")
    if not zeros:
        note("it lacks a tar's closing blocks, as does its output; it may have been cut short")
    elif leftover > tarfile.RECORDSIZE:
        note("the data after its closing blocks is no tar; it was copied, and may be damaged")
    elif zeros > _MAX_PADDING:
        note("it ends in over 1 MiB of zeros; it may be an unfinished download")


def _read_entry(file: IO[bytes], start: int, header: bytes) -> _Entry:
    def read(size: int) -> bytes:
        if not 0 <= size <= _MAX_HEADER_BYTES - (file.tell() - start):
            raise FileError(f"it is damaged: the headers at byte {start:,} take over 8 MiB")
        return Section(file, size + -size % _BLOCK).read()[:size]

    extensions, sparse_blocks = [], []
    while header[_TYPE] in (*_PAX, _LONG_NAME, _LONG_LINK):
        extensions.append((header, read(_number(header[_SIZE]))))
        if not _is_header(header := read(_BLOCK)):
            raise FileError(f"it is damaged: a header before byte {file.tell():,} is bad")
    continues = header[_TYPE] == _SPARSE and header[482]
    while continues:
        sparse_blocks.append(read(_BLOCK))
        continues = sparse_blocks[-1][504]
    return _Entry(start, file.tell(), extensions, header, b"".join(sparse_blocks))


def _open_sparse(file: IO[bytes], entry: _Entry) -> IO[bytes]:
    """Have `tarfile` fill the holes, in a copy of this member alone."""
    if entry.stored > MAX_BYTES // 8:
        raise FileError("it is a sparse file of over 128 MiB; pack it without --sparse")
    blocks = [header + _padded(content) for header, content in entry.extensions]
    stored = file.read(entry.stored)
    alone = io.BytesIO(b"".join([*blocks, entry.header, entry.sparse_blocks, _padded(stored)]))
    archive: Any = tarfile.TarFile(fileobj=alone)
    return archive.extractfile(archive.next())  # type: ignore[no-any-return]


def _new_headers(entry: _Entry, name: str, size: int) -> bytes:
    """Return a picture's headers with a new size and name, and all else as it was."""
    header, extensions = bytearray(entry.header), entry.extensions
    stale: tuple[bytes, ...] = (b"size",)
    records: list[tuple[bytes, bytes]] = []
    if name != entry.name or entry.is_sparse:
        stale += (b"path", b"GNU.sparse")
        extensions = [one for one in extensions if one[0][_TYPE] != _LONG_NAME]
        encoded = name.encode(errors="surrogateescape")
        header[_NAME] = encoded[:100].ljust(100, b"\0")
        if header[_MAGIC] == b"ustar\0":
            header[_PREFIX] = bytes(155)
        if len(encoded) > 100:
            records = [(b"path", encoded)]
    if entry.type == _SPARSE:
        header[_TYPE], header[_SPARSE_MAP] = tarfile.REGTYPE, bytes(114)
    if records and header[_MAGIC] != b"ustar\0" and not entry.records:  # GNU's own format
        long_name = tarfile.TarInfo("././@LongLink")
        long_name.type = _LONG_NAME
        extensions = [*extensions, (long_name.tobuf(tarfile.GNU_FORMAT), encoded + b"\0")]
    elif records or any(key.startswith(stale) for key in entry.records):
        records += [pair for pair in entry.records.items() if not pair[0].startswith(stale)]
        pax = tarfile.TarInfo("././@PaxHeader")
        pax.type = tarfile.XHDTYPE
        extensions = [one for one in extensions if one[0][_TYPE] not in _PAX]
        if records:
            extensions.append((pax.tobuf(tarfile.USTAR_FORMAT), _pax_content(records)))
    blocks = [_with_size(first, len(content)) + _padded(content) for first, content in extensions]
    return b"".join([*blocks, _with_size(header, size)])


def _with_size(header: bytes | bytearray, size: int) -> bytes:
    new = bytearray(header)
    new[_SIZE], new[_CHECKSUM] = b"%011o\0" % size, b" " * 8
    new[_CHECKSUM] = b"%06o\0 " % sum(new)
    return bytes(new)


def _is_header(block: bytes) -> bool:
    """Test a block's checksum. Some old programs summed signed bytes."""
    with suppress(ValueError):
        rest = block[: _CHECKSUM.start] + b" " * 8 + block[_CHECKSUM.stop :]
        excess = sum(rest) - _number(block[_CHECKSUM])
        return len(block) == _BLOCK and (not excess or excess == 256 * sum(b > 127 for b in rest))
    return False


def _number(field: bytes) -> int:
    """Read octal digits, or GNU's binary form for large numbers."""
    if field[:1] == b"\x80":
        return int.from_bytes(field[1:])
    return int(_text(field).strip() or b"0", 8)


def _text(field: bytes) -> bytes:
    return field.partition(b"\0")[0]


def _padded(content: bytes) -> bytes:
    return content + bytes(-len(content) % _BLOCK)


def _pax_records(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Split lines of the form "LENGTH KEY=VALUE", in which the length counts the whole line."""
    start = 0
    while content[start : start + 1].strip(b"\0"):
        space = content.index(b" ", start)
        end = start + int(content[start:space])
        if not space < end <= len(content):
            raise ValueError("an extended header is malformed")
        key, _, value = content[space + 1 : end - 1].partition(b"=")
        yield key, value
        start = end


def _pax_content(records: list[tuple[bytes, bytes]]) -> bytes:
    lines = []
    for record in records:
        line = b" %b=%b\n" % record
        digits = len(str(len(line) + len(str(len(line)))))
        lines.append(b"%d%b" % (len(line) + digits, line))
    return b"".join(lines)


def _compression(path: Path) -> Any:
    with path.open("rb") as file:
        start = file.read(tarfile.BLOCKSIZE)
    found = (module for signature, module in _SIGNATURES.items() if start.startswith(signature))
    return None if start[257:262] == b"ustar" else next(found, None)


def _unpacked(path: Path) -> IO[bytes]:
    module = _compression(path)
    return module.open(path) if module else path.open("rb")


def _packing(file: IO[bytes], like: Path) -> AbstractContextManager[Any]:
    """Compress at the quickest level, as pictures gain nothing from a slower one."""
    module = _compression(like)
    if module is gzip:
        return gzip.GzipFile("", "wb", 1, file, mtime=0)  # no name or time, for equal bytes
    if module is lzma:
        return lzma.LZMAFile(file, "wb", preset=0)
    return bz2.BZ2File(file, "wb", compresslevel=1) if module else nullcontext(file)
