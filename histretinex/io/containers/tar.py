"""Tar, plain or compressed. All but the pictures and their headers is copied block for block."""

import bz2
import gzip
import lzma
import shutil
import tarfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, Any, Self

from histretinex.errors import FileError
from histretinex.io.containers.member import (
    Member,
    Replacement,
    check_unpacked,
    copy_bytes,
    renamed,
)

_SIGNATURES = {b"\x1f\x8b\x08": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}


class _StrictInfo(tarfile.TarInfo):
    """tarfile takes a damaged header for the end, which would leave all after it dark."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(archive)
        except (tarfile.InvalidHeaderError, tarfile.TruncatedHeaderError) as error:  # type: ignore[attr-defined]
            raise FileError(
                f"it is damaged or no tar, at byte {archive.offset:,}: {error}"
            ) from None


def members(path: Path) -> Iterator[Member]:
    """Yield the ordinary files. A `place` is the header, and the offset at which the data ends."""
    compressed = _compression(path) is not None
    for archive, info in _entries(path):
        if info.isreg():
            if compressed or info.issparse():
                check_unpacked(info.name, info.size)
            opener: Any = partial(archive.extractfile, info)
            yield Member(info.name, info.name, (info, archive.offset), info.size, opener)


def rewrite(path: Path, target: Path, replacements: Iterator[Replacement]) -> None:
    """Copy the tar, compressed as it was."""
    taken, linked = set[str](), set[str]()
    with _unpacked(path) as old, target.open("wb") as file, _packing(file, path) as new:
        for (info, end), data, suffix in replacements:
            copy_bytes(old, new, info.offset - old.tell())
            old.seek(end)
            if suffix and not taken:
                for _, other in _entries(path):
                    taken.add(other.name)
                    if other.islnk() or other.issym():
                        linked.add(other.linkname.rpartition("/")[2])
            if suffix and info.name.rpartition("/")[2] not in linked:
                info.name = renamed(info.name, suffix, taken)
            info.size, info.type = len(data), tarfile.REGTYPE
            stale = ("size", "path", "GNU.sparse")
            info.pax_headers = {
                k: v for k, v in info.pax_headers.items() if not k.startswith(stale)
            }
            new.write(info.tobuf(tarfile.PAX_FORMAT, "utf-8"))
            new.write(data)
            new.write(bytes(-len(data) % tarfile.BLOCKSIZE))
        shutil.copyfileobj(old, new)


def _entries(path: Path) -> Iterator[tuple[tarfile.TarFile, tarfile.TarInfo]]:
    """Zeros are passed over, as tars that were joined end to end have them in the middle."""
    settings: dict[str, Any] = {"tarinfo": _StrictInfo, "ignore_zeros": True, "encoding": "utf-8"}
    with _unpacked(path) as file, tarfile.TarFile(fileobj=file, **settings) as archive:
        while info := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]
            yield archive, info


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
