"""Zip. A member that is not replaced is copied as it is stored, even if damaged or encrypted."""

import struct
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from histretinex.errors import FileError
from histretinex.io.containers.member import (
    Member,
    Replacement,
    check_unpacked,
    copy_bytes,
    renamed,
)

_UTF8, _ZIP64, _UNICODE_PATH = 0x800, 0x0001, 0x7075


class _Entry(zipfile.ZipInfo):
    """A copy of an entry that keeps the bytes of its name, which zipfile would recode as UTF-8."""

    def __init__(self, old: zipfile.ZipInfo, name: str | None = None) -> None:
        for slot in zipfile.ZipInfo.__slots__:
            if hasattr(old, slot):
                setattr(self, slot, getattr(old, slot))
        self._utf8 = old.flag_bits & _UTF8
        self._name = (name or old.orig_filename).encode("utf-8" if self._utf8 else "cp437")
        self.filename = name or old.filename
        self.extra = _without(old.extra, _ZIP64, _UNICODE_PATH if name else _ZIP64)

    def _encodeFilenameFlags(self) -> tuple[bytes, int]:
        return self._name, self.flag_bits | self._utf8


def members(path: Path) -> Iterator[Member]:
    """Yield the files. A `place` is the number of the entry."""
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
        if sum(info.compress_size for info in entries) > path.stat().st_size:
            raise FileError("it is damaged: its members overlap")
        for info in entries:  # zipfile bounds what one read unpacks for these two methods alone
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                check_unpacked(info.filename, info.file_size)
        for number, info in enumerate(entries):
            if not info.is_dir() and info.external_attr >> 28 != 0o12:  # nor a link
                opener = partial(archive.open, info)
                yield Member(info.filename, info.filename, number, info.file_size, opener)


def rewrite(path: Path, target: Path, replacements: Iterator[Replacement]) -> None:
    """Copy the zip. A picture is compressed by the method that it had."""
    coming = next(replacements, None)  # first, so that `members` has checked the file
    with (
        zipfile.ZipFile(path) as old,
        path.open("rb") as source,
        target.open("wb") as file,
        zipfile.ZipFile(file, "w") as new,
    ):
        entries, new.comment = old.infolist(), old.comment
        starts = sorted([*(info.header_offset for info in entries), old.start_dir])
        ends = dict(zip(starts, starts[1:], strict=False))  # noqa: RUF007
        taken = {info.orig_filename for info in entries}
        for number, info in enumerate(entries):
            if coming and coming.place == number:
                name = renamed(info.orig_filename, coming.suffix, taken) if coming.suffix else None
                # Deflating a JPEG anew takes as long as enhancing it, and gains nothing.
                futile = info.compress_type == zipfile.ZIP_DEFLATED
                futile &= info.compress_size > 0.9 * info.file_size
                new.NameToInfo.clear()  # or it warns of a name that the old file had twice
                new.writestr(entry := _Entry(info, name), coming.data, None, 0 if futile else None)
                entry.external_attr, coming = info.external_attr, next(replacements, None)
                continue
            new.filelist.append(entry := _Entry(info))
            entry.header_offset = file.tell()
            source.seek(info.header_offset)
            copy_bytes(source, file, ends[info.header_offset] - info.header_offset)
            new.start_dir = file.tell()


def _without(extra: bytes, *codes: int) -> bytes:
    """Drop some of an entry's extra fields."""
    kept, start = [], 0
    while start + 4 <= len(extra):
        code, size = struct.unpack_from("<HH", extra, start)
        kept += [extra[start : start + 4 + size]] * (code not in codes)
        start += 4 + size
    return b"".join(kept)
