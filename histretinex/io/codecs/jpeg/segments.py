"""Split a JPEG into segments (ITU-T T.81, annex B), and read and write its metadata.

Every segment of metadata is copied to the output, except those in `_STALE` and `_NOT_PORTABLE`.
"""

import re
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from histretinex.io import exif
from histretinex.io.metadata import EXIF_PREFIX, Metadata, NativeBlock, without_photoshop_thumbnails
from histretinex.io.picture import Picture

START, END = b"\xff\xd8", b"\xff\xd9"
SCAN, APP0 = 0xDA, 0xE0
_APP1, _APP2, _APP8, _APP11, _APP13, _APP14, _COMMENT = 0xE1, 0xE2, 0xE8, 0xEB, 0xED, 0xEE, 0xFE
_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")  # restart markers belong to the scan
_SIZE = 65533
_XMP = b"http://ns.adobe.com/xap/1.0/\0"
_ICC = b"ICC_PROFILE\0"
_PHOTOSHOP = b"Photoshop 3.0\0"
_JFIF = b"JFIF\0"
MPF = (_APP2, b"MPF\0")
_CODING = ((_APP14, b"Adobe"), (_APP8, b"SPIFF\0"))
# Thumbnails, and the index and the settings of the pictures that follow the main one.
_STALE = (*_CODING, (APP0, b"JFXX\0"), MPF, (_APP2, b"urn:iso:std:iso:ts:21496"))
_NOT_PORTABLE = {
    (_APP2, b"FPXR\0"): "FlashPix data with its preview (APP2 FPXR)",
    (_APP11, b"JP"): "content credentials or other JUMBF boxes (APP11)",
    (_APP11, b"HDR_RI"): "the HDR layer (APP11)",
}


class Segment(NamedTuple):
    """A marker's code and content. A scan's header also has the coded data, in `scan`."""

    code: int
    content: bytes
    scan: bytes = b""

    def is_a(self, kind: tuple[int, bytes]) -> bool:
        return self.code == kind[0] and self.content.startswith(kind[1])

    @property
    def codes_pixels(self) -> bool:
        """Whether the decoder needs it."""
        return self.code < APP0 or self.is_a(_CODING[0])


class Parts(NamedTuple):
    """A file's segments, whether the end marker follows them, and the bytes after that."""

    segments: list[Segment]
    ended: bool
    trailer: bytes


def split(data: bytes) -> Parts:
    """Split a JPEG into segments, up to any damage. Stray bytes between segments are skipped."""
    segments, marker = list[Segment](), _MARKER.search(data, len(START))
    while marker:
        code, start = marker[0][1], marker.end()
        end = start + int.from_bytes(data[start : start + 2])
        if marker[0] == END:
            return Parts(segments, True, data[start:])
        if marker[0] == START or code < 0xC0 or not start + 2 <= end <= len(data):
            return Parts(segments, False, data[marker.start() :])
        marker = _MARKER.search(data, end)
        scan = data[end : marker.start() if marker else None] if code == SCAN else b""
        segments.append(Segment(code, data[start + 2 : end], scan))
    return Parts(segments, False, b"")


def join(segments: Iterable[Segment]) -> bytes:
    """Join the start marker and the segments into bytes, without the end marker."""
    parts = [START]
    for code, content, scan in segments:
        parts += [struct.pack(">BBH", 0xFF, code, len(content) + 2), content, scan]
    return b"".join(parts)


def read_metadata(segments: list[Segment], lost: list[str]) -> Metadata:
    """Collect the metadata, and add to `lost` the names of segments that cannot be carried over."""
    block, xmp, resources, dpi, icc, native = bytearray(), b"", [], None, [], []
    for segment in segments:
        code, content, _ = segment
        if segment.codes_pixels or any(map(segment.is_a, _STALE)):
            continue
        if bound := [name for kind, name in _NOT_PORTABLE.items() if segment.is_a(kind)]:
            lost += bound
        elif segment.is_a((_APP1, b"Exif\0")):
            if block and content[6:10] in (b"II*\0", b"MM\0*"):
                lost.append("a second block of EXIF")
            else:
                block += content[len(EXIF_PREFIX) :]
        elif segment.is_a((_APP1, _XMP)) and not xmp:
            xmp = content[len(_XMP) :]
        elif segment.is_a((_APP2, _ICC)):
            icc.append(content[len(_ICC) :])
        elif segment.is_a((_APP13, _PHOTOSHOP)):
            resources.append(content[len(_PHOTOSHOP) :])
        elif segment.is_a((APP0, _JFIF)):
            unit, *density = struct.unpack(">BHH", content[7:12].ljust(5, b"\0"))
            if unit in (1, 2) and all(density):
                dpi = density[0] * 2.54 ** (unit - 1), density[1] * 2.54 ** (unit - 1)
            without_thumbnail = content[:12].ljust(14, b"\0")
            native.append(NativeBlock("", code, without_thumbnail))
        else:
            native.append(NativeBlock(_name(segment), code, content))
    for part in _pieces(without_photoshop_thumbnails(b"".join(resources)), len(_PHOTOSHOP)):
        native.append(NativeBlock("IPTC and Photoshop (APP13)", _APP13, _PHOTOSHOP + part))
    profile = b"".join(part[2:] for part in sorted(icc, key=lambda part: part[:1]))
    dpi = dpi or exif.resolution(exif.parse(bytes(block)).tags)
    return Metadata(profile, bytes(block), xmp, dpi, tuple(native))


def _name(segment: Segment) -> str:
    if segment.code == _COMMENT:
        return "comment"
    maker = re.match(rb"[A-Za-z][\w :/.-]{2,40}", segment.content)
    return f"APP{segment.code - APP0}" + (f" {maker[0].decode()}" if maker else "")


def segments_for(metadata: Metadata, picture: Picture, jfif: bool) -> Iterator[Segment]:
    """Yield the segments that store the metadata, whichever format it was read from.

    `jfif` says whether to begin with a JFIF segment, which a CMYK file must not have.
    """
    native = [Segment(code, content) for _, code, content in metadata.native]
    own = [segment for segment in native if segment.is_a((APP0, _JFIF))]
    if jfif:
        yield own[0] if own else jfif_segment(metadata.dpi)
    block, xmp = metadata.exif, metadata.xmp
    if len(EXIF_PREFIX + block) > _SIZE:
        block, lost = exif.shortened(block, _SIZE - len(EXIF_PREFIX))
        picture.note_dropped("the part of the EXIF that is too long for JPEG", lost)
    if block:
        yield Segment(_APP1, EXIF_PREFIX + block)
    if len(_XMP + xmp) > _SIZE:
        picture.note("dropped XMP: it is too long for JPEG")
    elif xmp:
        yield Segment(_APP1, _XMP + xmp)
    parts = _pieces(metadata.icc, len(_ICC) + 2)
    for number, part in enumerate(parts, start=1):
        yield Segment(_APP2, _ICC + bytes([number, len(parts)]) + part)
    yield from (segment for segment in native if not segment.is_a((APP0, _JFIF)))


def jfif_segment(dpi: tuple[float, float] | None) -> Segment:
    """Make the segment that gives the density, and says that three channels are YCbCr."""
    density = [min(max(round(value), 1), 0xFFFF) for value in dpi or (1, 1)]
    return Segment(APP0, struct.pack(">5sHBHHH", _JFIF, 0x0101, bool(dpi), *density, 0))


def _pieces(content: bytes, overhead: int) -> list[bytes]:
    step = _SIZE - overhead
    return [content[start : start + step] for start in range(0, len(content), step)]
