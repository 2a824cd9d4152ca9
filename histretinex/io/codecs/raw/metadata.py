"""Find the EXIF and XMP in camera RAW files, which each maker keeps in another place."""

import io
import struct

from histretinex.io import exif
from histretinex.io.boxes import boxes
from histretinex.io.codecs.jpeg import segments as jpeg_segments
from histretinex.io.ifd import (
    EXIF,
    GPS,
    INTEROPERABILITY,
    LONG,
    ORIENTATION,
    SHORT,
    Tag,
    TagReader,
    numeric,
)
from histretinex.io.metadata import Metadata, without_properties

_CANON = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48")
_XMP_BOX = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_PANASONIC_JPEG, _XMP, _COLOUR_SPACE = 46, 700, 40961
# Tags that describe the sensor's data, and not the developed picture: its orientation,
# its size, its mosaic, the maker's notes and the camera's gamut.
_SENSOR = (ORIENTATION, 40962, 40963, 41730, 37500, INTEROPERABILITY, _COLOUR_SPACE)
_TIFF_EP = {33434, 33437, 34850, 34855, 36867, 36868, *range(37377, 37387)}
# XMP's orientation, and the settings that a RAW developer would apply a second time.
_SENSOR_XMP = rb"tiff:Orientation|crs:\w+"


def read_metadata(data: bytes) -> Metadata:
    """Return the metadata that applies to the developed, upright picture, without damaged tags."""
    if data.startswith(b"FUJIFILM"):
        start, length = struct.unpack(">II", data[84:92].ljust(8, b"\0"))
        found, xmp = _in_jpeg(data[start : start + length])
    elif data[4:12] == b"ftypcrx ":
        found, xmp = _in_boxes(data)
    else:
        minolta = data.find(b"\0TTW", 0, 1 << 12) if data.startswith(b"\0MRM") else -1
        found, xmp = _in_directories(data[minolta + 8 :] if minolta > 0 else data)
    tags = exif.without((tag for tag in found.tags if tag.code in exif.DESCRIPTIVE), *_SENSOR)
    srgb = numeric(_COLOUR_SPACE, SHORT, 1)
    tags = [t._replace(children=(*(t.children or ()), srgb)) if t.code == EXIF else t for t in tags]
    return Metadata(exif=exif.build(tags, found.order), xmp=without_properties(xmp, _SENSOR_XMP))


def _in_jpeg(preview: bytes) -> tuple[exif.Parsed, bytes]:
    metadata = jpeg_segments.read_metadata(jpeg_segments.split(preview).segments, [])
    return exif.parse(metadata.exif), metadata.xmp


def _in_directories(data: bytes) -> tuple[exif.Parsed, bytes]:
    """Read TIFF and its variants. Panasonic's own directory has less than that of its preview."""
    reader = TagReader(io.BytesIO(data))
    tags = {tag.code: tag for tag in reader.directory()} if data[:2] in (b"II", b"MM") else {}
    xmp = tags[_XMP].value if _XMP in tags else b""
    if data.startswith(b"IIU\0") and _PANASONIC_JPEG in tags:
        tags |= {tag.code: tag for tag in _in_jpeg(tags[_PANASONIC_JPEG].value)[0].tags}
    # TIFF/EP has in the first directory what EXIF has in its own: the exposure, the date and more.
    loose = {code: tag for code, tag in tags.items() if code in _TIFF_EP}
    if loose:
        own = {tag.code: tag for tag in tags[EXIF].children or ()} if EXIF in tags else {}
        tags[EXIF] = Tag(EXIF, LONG, b"", tuple((loose | own).values()))
    return exif.Parsed(list(tags.values()), reader.variant.order, []), xmp


def _in_boxes(data: bytes) -> tuple[exif.Parsed, bytes]:
    """Read CR3, which has a small TIFF for each directory, in a box of Canon's own."""
    top = [(name, content) for name, content in boxes(data) if name in (b"moov", b"uuid")]
    blocks: dict[bytes, bytes] = {}
    for name, content in boxes(dict(top).get(b"moov", b"")):
        if name == b"uuid" and content.startswith(_CANON):
            blocks = dict(boxes(content, len(_CANON)))
    first = exif.parse(blocks.get(b"CMT1", b""))
    tags = exif.without(first.tags, EXIF, GPS)
    for code, name in (EXIF, b"CMT2"), (GPS, b"CMT4"):
        if children := exif.parse(blocks.get(name, b"")).tags:
            tags.append(Tag(code, LONG, b"", tuple(children)))
    xmp = next((content[16:] for _, content in top if content.startswith(_XMP_BOX)), b"")
    return first._replace(tags=tags), xmp
