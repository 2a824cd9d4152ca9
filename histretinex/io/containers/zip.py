"""Zip. A member that is not replaced is copied as it is stored, even if damaged or encrypted.

`zipfile` reads the directory. The headers are written here, because it would recode the names
and drop the fields that only a member's local header has.
"""

import bz2
import copy
import io
import lzma
import posixpath
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from histretinex.errors import FileError
from histretinex.io.containers.member import (
    Member,
    Replacement,
    Section,
    check_unpacked,
    copy_bytes,
    renamed,
)

# The records, flags and extra fields of PKWARE's APPNOTE.TXT.
_LOCAL = struct.Struct("<4s3H4s3L2H")
_CENTRAL = struct.Struct("<4s4B4H3L5H2L")
_END = struct.Struct("<4s4H2LH")
_END_64, _END_64_LOCATOR = struct.Struct("<4sQ2H2L4Q"), struct.Struct("<4sLQL")
_ENCRYPTED, _LZMA_END_MARKER, _DESCRIPTOR, _UTF8 = 0x1, 0x2, 0x8, 0x800
_ZIP64, _UNICODE_PATH = 0x0001, 0x7075
_MAX_16, _MAX_32 = 0xFFFF, 0xFFFF_FFFF
_ZIP64_FROM = _MAX_32  # the least size or offset that needs the larger fields
_UNBOUNDED = (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)  # one read of zipfile's may unpack to any size
_READABLE = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, *_UNBOUNDED)


def members(path: Path, note: Callable[[str], None]) -> Iterator[Member]:
    """Yield the files. A `place` is the number of the entry."""
    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        entries = archive.infolist()
        if sum(info.compress_size for info in entries) > path.stat().st_size:
            raise FileError("it is damaged: its members overlap")
        for info in entries:
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                check_unpacked(info.filename, info.file_size)
        for number, info in enumerate(entries):
            name, encrypted = _unpacked_name(info), info.flag_bits & _ENCRYPTED
            if name.endswith("/") or info.external_attr >> 28 == 0o12:  # a folder or a link
                continue
            opener: Any = partial(archive.open, info)
            if info.compress_type in _UNBOUNDED and not encrypted:
                opener = partial(_BoundedReader, file, info)
            checked = info.compress_type in _READABLE and not encrypted
            yield Member(name, name, number, info.file_size, opener, must_read=checked)


def _unpacked_name(info: zipfile.ZipInfo) -> str:
    """Return the name that a user sees after unpacking, whichever way it is stored."""
    name, stored = info.orig_filename, _stored_name(info)
    if not info.flag_bits & _UTF8:
        field = dict(_fields(info.extra)).get(_UNICODE_PATH, b"")
        current = field[1:5] == zlib.crc32(stored).to_bytes(4, "little")
        with suppress(UnicodeError):  # text in an old code page is seldom valid UTF-8
            name = (field[5:] if current else stored).decode()
    return name.replace("\\", "/")


def _stored_name(info: zipfile.ZipInfo) -> bytes:
    return info.orig_filename.encode("utf-8" if info.flag_bits & _UTF8 else "cp437")


class _BoundedReader(io.RawIOBase):
    """Reads a member in bzip2 or LZMA, and unpacks no more than is asked for."""

    def __init__(self, file: IO[bytes], info: zipfile.ZipInfo) -> None:
        _read_local_header(file, info)
        packed: Any = Section(file, info.compress_size)
        unpacked: Any
        if info.compress_type == zipfile.ZIP_BZIP2:
            unpacked = bz2.BZ2File(packed)
        else:
            bits, window = struct.unpack("<4xBL", packed.read(9))
            options = {"lc": bits % 9, "lp": bits // 9 % 5, "pb": bits // 45}
            options |= {"id": lzma.FILTER_LZMA1, "dict_size": min(window, info.file_size + 4096)}
            unpacked = lzma.LZMAFile(packed, format=lzma.FORMAT_RAW, filters=[options])  # noqa: SIM115
        self._content, self._info = Section(unpacked, info.file_size), info
        self._crc = self._size = 0

    def read(self, size: int = -1) -> bytes:
        data = self._content.read(size)
        self._crc, self._size = zlib.crc32(data, self._crc), self._size + len(data)
        if self._size == self._info.file_size and self._crc != self._info.CRC:
            raise FileError("it is damaged: Bad CRC-32")
        return data


def rewrite(path: Path, target: Path, replacements: Iterator[Replacement]) -> None:
    """Copy the zip. A picture is compressed by the method that it had."""
    coming = next(replacements, None)  # first, so that `members` has checked the file
    with zipfile.ZipFile(path) as old, path.open("rb") as source, target.open("wb") as file:
        entries, directory = old.infolist(), []
        starts = sorted([*(info.header_offset for info in entries), old.start_dir])
        ends = dict(zip(starts, starts[1:], strict=False))  # noqa: RUF007
        taken = {info.orig_filename for info in entries}
        copy_bytes(source, file, starts[0])  # such as the program of a self-extracting archive
        for number, info in enumerate(entries):
            offset = file.tell()
            if coming and coming.place == number:
                name = renamed(info.orig_filename, coming.suffix, taken) if coming.suffix else None
                info = _write_picture(source, file, info, name, coming.data)
                coming = next(replacements, None)
            else:
                source.seek(info.header_offset)
                copy_bytes(source, file, ends[info.header_offset] - info.header_offset)
            directory.append(_central_record(info, offset))
        start = file.tell()
        file.writelines(directory)
        file.write(_end_records(len(entries), start, file.tell(), old.comment))


def _write_picture(
    source: IO[bytes], file: IO[bytes], old: zipfile.ZipInfo, name: str | None, data: bytes
) -> zipfile.ZipInfo:
    """Write a member with new content, and perhaps a new name. Return its entry."""
    version, modified, extra = _read_local_header(source, old)
    new, packed = copy.copy(old), _compress(data, old)
    new.CRC, new.compress_size, new.file_size = zlib.crc32(data), len(packed), len(data)
    new.flag_bits &= ~_DESCRIPTOR
    if new.compress_type == zipfile.ZIP_LZMA:
        new.flag_bits |= _LZMA_END_MARKER
    changes: dict[int, bytes | None] = {_ZIP64: None}
    if name:
        stem, shown = posixpath.splitext(old.orig_filename)[0], _unpacked_name(old)
        shown = posixpath.splitext(shown)[0] + name.removeprefix(stem)
        new.orig_filename = name
        checksum = zlib.crc32(_stored_name(new)).to_bytes(4, "little")
        changes[_UNICODE_PATH] = b"\1" + checksum + shown.encode()
    stored = _stored_name(new)
    extra, new.extra = _changed(extra, changes), _changed(old.extra, changes)
    first = b"PK\3\4", version, new.flag_bits, new.compress_type, modified
    file.write(_LOCAL.pack(*first, new.CRC, len(packed), len(data), len(stored), len(extra)))
    file.writelines([stored, extra, packed])
    return new


def _compress(data: bytes, like: zipfile.ZipInfo) -> bytes:
    if like.compress_type == zipfile.ZIP_STORED:
        return data
    # Deflating a JPEG anew takes as long as enhancing it, and gains nothing.
    futile = like.compress_type == zipfile.ZIP_DEFLATED
    futile &= like.compress_size > 0.9 * like.file_size
    with zipfile.ZipFile(made := io.BytesIO(), "w") as alone:
        alone.writestr("picture", data, like.compress_type, 0 if futile else None)
    _read_local_header(made, info := alone.infolist()[0])
    return made.read(info.compress_size)


def _read_local_header(file: IO[bytes], info: zipfile.ZipInfo) -> tuple[int, bytes, bytes]:
    """Go to a member's data. Return its header's version, time and extra fields."""
    file.seek(info.header_offset)
    magic, version, _, _, modified, *_, name_size, extra_size = _LOCAL.unpack(file.read(30))
    if magic != b"PK\3\4":
        raise FileError("it is damaged: a member's header is missing")
    return version, modified, file.read(name_size + extra_size)[name_size:]


def _central_record(info: zipfile.ZipInfo, offset: int) -> bytes:
    numbers = info.file_size, info.compress_size, offset
    size, packed, offset = (_MAX_32 if one >= _ZIP64_FROM else one for one in numbers)
    name, extra = _stored_name(info), _changed(info.extra, {_ZIP64: None})
    if large := [one for one in numbers if one >= _ZIP64_FROM]:
        extra = struct.pack(f"<2H{len(large)}Q", _ZIP64, 8 * len(large), *large) + extra
    year, month, day, hour, minute, second = info.date_time
    fixed = _CENTRAL.pack(
        *(b"PK\1\2", info.create_version, info.create_system),
        *(max(info.extract_version, 45 * bool(large)), info.reserved),
        *(info.flag_bits, info.compress_type),
        *(hour << 11 | minute << 5 | second // 2, (year - 1980) << 9 | month << 5 | day),
        *(info.CRC, packed, size, len(name), len(extra), len(info.comment)),
        *(0, info.internal_attr, info.external_attr, offset),
    )
    return fixed + name + extra + info.comment


def _end_records(count: int, start: int, end: int, comment: bytes) -> bytes:
    """Return what follows a directory of `count` entries that lies from `start` to `end`."""
    size, records = end - start, b""
    if count >= _MAX_16 or end >= _ZIP64_FROM:
        records = _END_64.pack(b"PK\6\6", 44, 45, 45, 0, 0, count, count, size, start)
        records += _END_64_LOCATOR.pack(b"PK\6\7", 0, end, 1)
    count, size, start = min(count, _MAX_16), min(size, _MAX_32), min(start, _MAX_32)
    return records + _END.pack(b"PK\5\6", 0, 0, count, count, size, start, len(comment)) + comment


def _fields(extra: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start + 4 <= len(extra):
        code, size = struct.unpack_from("<HH", extra, start)
        yield code, extra[start + 4 : start + 4 + size]
        start += 4 + size


def _changed(extra: bytes, changes: dict[int, bytes | None]) -> bytes:
    """Give some of the extra fields that are there new content, or drop them for None."""
    fields = ((code, changes.get(code, content)) for code, content in _fields(extra))
    return b"".join(
        struct.pack("<HH", code, len(content)) + content
        for code, content in fields
        if content is not None
    )
