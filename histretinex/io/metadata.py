"""A frame's metadata, and removing the parts that describe the old pixels, such as thumbnails.

EXIF is edited in place. Parsing and rewriting it would move the maker notes, whose inner offsets
only the camera's maker knows.
"""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

EXIF_PREFIX = b"Exif\0\0"
ORIENTATION = 274
_THUMBNAIL_OFFSET, _THUMBNAIL_LENGTH = 513, 514

# Previews, and pointers to the gain maps and clips that phones append to a picture.
_STALE_XMP = (
    rb"(?:xmp|xap):Thumbnails|hdrgm:\w+|HDRGainMap:\w+|G?Container:Directory"
    rb"|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
)
_XMP_ORIENTATION = re.compile(rb"(tiff:Orientation(?:=[\"']|>))[2-8]")
_STALE_RESOURCES = (1033, 1036)  # Photoshop's two kinds of thumbnail


class NativeBlock(NamedTuple):
    """A tag, segment, chunk or box that only its own format can hold.

    `name` is for the note of its loss, and empty if other formats say the same in their own way.
    """

    name: str
    code: Any
    content: Any


@dataclass(frozen=True)
class Metadata:
    """The metadata of one frame.

    Attributes
    ----------
    exif : bytes
        A TIFF structure, without `EXIF_PREFIX`.
    native : tuple of NativeBlock
        Comments, IPTC and the like, in a form that only the format they came from understands.
    """

    icc: bytes = b""
    exif: bytes = b""
    xmp: bytes = b""
    dpi: tuple[float, float] | None = None
    native: tuple[NativeBlock, ...] = ()

    @property
    def orientation(self) -> int:
        """The EXIF orientation, from 1 to 8. A missing or invalid one counts as 1."""
        with suppress(struct.error):
            value = _read_directory(self.exif, _first_directory(self.exif))[0].get(ORIENTATION, 1)
            return value if 1 <= value <= 8 else 1
        return 1

    def without_stale(self) -> "Metadata":
        """Drop whatever shows or describes the pixels as they were."""
        exif = _without_thumbnail(self.exif.removeprefix(EXIF_PREFIX))
        return replace(self, exif=exif, xmp=without_properties(self.xmp, _STALE_XMP))

    def upright(self) -> "Metadata":
        """Reset the orientation, for pixels that have been turned as it says."""
        xmp = _XMP_ORIENTATION.sub(rb"\g<1>1", self.xmp)
        if self.orientation == 1:
            return replace(self, xmp=xmp)
        order, start = _byte_order(self.exif), _first_directory(self.exif)
        edited = bytearray(self.exif)
        for at in range(start + 2, min(_read_directory(self.exif, start)[1], len(edited) - 11), 12):
            if struct.unpack_from(order + "H", edited, at)[0] == ORIENTATION:
                struct.pack_into(order + "HIHH", edited, at + 2, 3, 1, 1, 0)
        return replace(self, exif=bytes(edited), xmp=xmp)

    def stripped(self) -> "Metadata":
        """Keep only what the picture needs to look right: its ICC profile and orientation."""
        if self.orientation == 1:
            return Metadata(icc=self.icc)
        exif = struct.pack(">4sIHHHIHHI", b"MM\0*", 8, 1, ORIENTATION, 3, 1, self.orientation, 0, 0)
        return Metadata(icc=self.icc, exif=exif)


def without_properties(xmp: bytes, names: bytes) -> bytes:
    """Remove the elements and attributes whose names match a regular expression, in linear time."""
    if not xmp:
        return xmp
    last_closed = {found[1]: found.start() for found in re.finditer(rb"</(%b)>" % names, xmp)}
    opening = re.compile(
        rb"<(%b)(?:\s[^<>]*+|/)?>|\s(?:%b)=(?:\"[^\"]*\"|'[^']*')" % (names, names)
    )
    kept, start, at = [], 0, 0
    while found := opening.search(xmp, at):
        at = found.end()
        if found[1] and not found[0].endswith(b"/>"):
            if last_closed.get(found[1], -1) < at:
                continue
            at = xmp.index(closing := b"</%b>" % found[1], at) + len(closing)
        kept.append(xmp[start : found.start()])
        start = at
    return b"".join([*kept, xmp[start:]])


def without_photoshop_thumbnails(block: bytes) -> bytes:
    """Drop the thumbnails from Photoshop's image resources, which also hold IPTC."""
    kept, start = [], 0
    while block[start : start + 4] == b"8BIM" and start + 12 <= len(block):
        size_at = start + 6 + (block[start + 6] + 2) // 2 * 2
        end = size_at + 4 + (int.from_bytes(block[size_at : size_at + 4]) + 1) // 2 * 2
        if int.from_bytes(block[start + 4 : start + 6]) not in _STALE_RESOURCES:
            kept.append(block[start:end])
        start = end
    return b"".join(kept) + (block[start:] if block[start:].strip(b"\0") else b"")


def _byte_order(exif: bytes) -> str:
    return "<" if exif.startswith(b"II") else ">"


def _first_directory(exif: bytes) -> int:
    return int(struct.unpack_from(_byte_order(exif) + "I", exif, 4)[0])


def _read_directory(exif: bytes, start: int) -> tuple[dict[int, int], int]:
    """Return the integer entries of a directory, and where its link to the next one is."""
    order = _byte_order(exif)
    link = start + 2 + 12 * struct.unpack_from(order + "H", exif, start)[0]
    entries = {
        tag: struct.unpack_from(order + ("H" if kind == 3 else "I"), value)[0]
        for tag, kind, _, value in struct.iter_unpack(order + "HHI4s", exif[start + 2 : link])
    }
    return entries, link


def _without_thumbnail(exif: bytes) -> bytes:
    edited = bytearray(exif)
    # Damaged EXIF is no reason to refuse a picture: it is passed on as far as it was edited.
    with suppress(struct.error):
        _, link = _read_directory(exif, _first_directory(exif))
        (second,) = struct.unpack_from(_byte_order(exif) + "I", exif, link)
        edited[link : link + 4] = bytes(4)
        entries = _read_directory(exif, second)[0] if second else {}
        start = entries.get(_THUMBNAIL_OFFSET, 0)
        end = start + entries.get(_THUMBNAIL_LENGTH, 0)
        if exif[start : start + 2] == b"\xff\xd8":
            edited[start:end] = bytes(end - start if end < len(exif) else 0)
    return bytes(edited)
