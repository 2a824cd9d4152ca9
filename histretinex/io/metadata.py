"""A frame's metadata, and removing the parts that describe the old pixels, such as thumbnails."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from histretinex.io import exif
from histretinex.io.ifd import ORIENTATION, SHORT, numeric

EXIF_PREFIX = b"Exif\0\0"

# Previews, and pointers to the gain maps and clips that phones append to a picture.
_STALE_XMP = (
    rb"(?:xmp|xap):Thumbnails|hdrgm:\w+|HDRGainMap:\w+|G?Container:Directory"
    rb"|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
)
_XMP_ORIENTATION = re.compile(rb"(tiff:Orientation(?:=[\"']|>))[2-8]")
_STALE_RESOURCES = (1033, 1036)  # Photoshop's two kinds of thumbnail


class NativeBlock(NamedTuple):
    """A tag, segment, chunk or box that only its own format can hold.

    `name` is shown in the note if another format drops the block. It is empty if that needs no
    note, as other formats store the same thing. `code` and `content` are the format's own.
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
        return exif.orientation(self.exif) if self.exif else 1

    def without_stale(self) -> "Metadata":
        """Drop whatever shows or describes the pixels as they were."""
        block = self.exif and exif.without_thumbnail(self.exif.removeprefix(EXIF_PREFIX))
        return replace(self, exif=block, xmp=without_properties(self.xmp, _STALE_XMP))

    def upright(self) -> "Metadata":
        """Reset the orientation, for pixels that have been turned as it says."""
        xmp = _XMP_ORIENTATION.sub(rb"\g<1>1", self.xmp)
        return replace(self, exif=exif.upright(self.exif), xmp=xmp)

    def stripped(self) -> "Metadata":
        """Keep only what the picture needs to look right: its ICC profile and orientation."""
        if self.orientation == 1:
            return Metadata(icc=self.icc)
        tag = numeric(ORIENTATION, SHORT, self.orientation)
        return Metadata(icc=self.icc, exif=exif.build([tag], ">"))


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
