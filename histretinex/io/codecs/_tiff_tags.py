"""Moving EXIF between the tags of a TIFF file and the block in which other formats keep it."""

import io
import struct
from collections.abc import Iterator
from typing import IO, Any

from PIL import Image
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from histretinex.io.metadata import EXIF_PREFIX, ORIENTATION, Metadata

# Document name, description, make, model, page name, software, date, artist, computer, copyright.
_TEXT_TAGS = (269, 270, 271, 272, 285, 305, 306, 315, 316, 33432)
_EXIF, _GPS = 34665, 34853
_INTEROPERABILITY, _MAKER_NOTE = 40965, 37500  # both hold offsets that would go stale
_DAMAGE = (OSError, SyntaxError, ValueError, TypeError, KeyError, struct.error)


def read_exif(file: IO[bytes], offset: int | None = None, upright: bool = False) -> bytes:
    """Gather the descriptive tags of the directory at `offset`. Damaged tags give nothing."""
    source, exif = Image.Exif(), Image.Exif()
    try:
        file.seek(0)
        header = file.read(4)
        if header[2:] not in (b"*\0", b"\0*", b"+\0"):
            return b""
        source.endian = "<" if header.startswith(b"II") else ">"
        source.bigtiff = b"+" in header
        file.seek(0)
        source.load_from_fp(file, offset)
        for tag in _TEXT_TAGS if upright else (*_TEXT_TAGS, ORIENTATION):
            if tag in source:
                exif[tag] = source[tag]
        for tag, entries in _directories(source):
            exif[tag] = entries
        return exif.tobytes().removeprefix(EXIF_PREFIX) if len(exif) else b""
    except _DAMAGE:
        return b""


def _directories(exif: Image.Exif) -> Iterator[tuple[int, dict[int, Any]]]:
    for tag in (_EXIF, _GPS):
        entries = dict(exif.get_ifd(tag)) if tag in exif else {}
        entries.pop(_INTEROPERABILITY, None)
        entries.pop(_MAKER_NOTE, None)
        if entries:
            yield tag, entries


class PageTags:
    """The EXIF of one page, on its way into a little-endian TIFF.

    tifffile writes no EXIF or GPS directory. It is given a placeholder tag for each, numbered one
    lower so that the tags stay sorted, and `link` turns that into the real one afterwards.
    """

    def __init__(self, metadata: Metadata) -> None:
        exif = Image.Exif()
        self.text: dict[int, bytes] = {}
        self.directories: dict[int, dict[int, Any]] = {}
        self.orientation = metadata.orientation
        try:
            exif.load(metadata.exif)
            self.directories = dict(_directories(exif))
            for tag in _TEXT_TAGS:
                if isinstance(value := exif.get(tag), str):
                    self.text[tag] = value.encode("latin-1", "replace")
        except _DAMAGE:
            pass

    def extratags(self) -> Iterator[tuple[int, int, int, Any, bool]]:
        """Yield the tags for tifffile to write."""
        for tag, text in self.text.items():
            yield tag, 2, 0, text, False
        if self.orientation != 1:
            yield ORIENTATION, 3, 1, self.orientation, False
        for tag in self.directories:
            yield tag - 1, 4, 1, 0, False

    def link(self, file: io.BytesIO, page: Any) -> None:
        """Append the directories to a finished file, and point the page's tags at them."""
        for tag, entries in self.directories.items():
            directory = ImageFileDirectory_v2(prefix=b"II", group=tag)
            directory.update(entries)
            file.write(bytes(file.seek(0, io.SEEK_END) % 2))
            start = file.tell()
            file.write(directory.tobytes(start))
            file.seek(page.tags[tag - 1].offset)
            file.write(struct.pack("<HHII", tag, 4, 1, start))
