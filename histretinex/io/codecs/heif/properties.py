"""Read a HEIF picture's properties, and add metadata to one: AVIF libraries expose neither."""

import struct
from collections.abc import Iterator

from histretinex.io.boxes import Box, boxes, pack
from histretinex.io.metadata import Metadata

# For each EXIF orientation: quarter turns anticlockwise, and then the axis of a mirror.
_TURNS = {3: 2, 5: 1, 6: 3, 7: 3, 8: 1}
_MIRRORS = {2: 1, 4: 0, 5: 0, 7: 0}
_ESSENTIAL = 0x80
_VERSION_0 = bytes(4)
_LOCATION = struct.Struct(">HHHII")  # item, file, number of extents, offset, length


def primary_properties(data: bytes) -> list[Box]:
    """Return the properties of the main picture, as opposed to its alpha or its gain map."""
    meta = dict(boxes(dict(boxes(data)).get(b"meta", b""), 4))
    if b"pitm" not in meta:
        return []
    described = dict(boxes(meta[b"iprp"]))
    properties = list(boxes(described[b"ipco"]))
    indices = _associations(described[b"ipma"]).get(int.from_bytes(meta[b"pitm"][4:]), [])
    return [properties[index - 1] for index in indices if index]


def _associations(ipma: bytes, marked: bool = False) -> dict[int, list[int]]:
    """Map each item's number to the indices of its properties, which count from 1.

    The top bit of an index says that the property is essential. It is kept only if `marked`.
    """
    item_size, index_size = 4 if ipma[0] else 2, 2 if ipma[3] & 1 else 1
    mask = (1 << 8 * index_size - (not marked)) - 1  # the mark is the top bit
    found, at = {}, 8
    while at < len(ipma):
        item, count = int.from_bytes(ipma[at : at + item_size]), ipma[at + item_size]
        first = at + item_size + 1
        at = first + count * index_size
        found[item] = [
            int.from_bytes(ipma[start : start + index_size]) & mask
            for start in range(first, at, index_size)
        ]
    return found


def with_metadata(data: bytes, metadata: Metadata) -> bytes:
    """Add ICC, orientation, EXIF and XMP to a still AVIF that libavif wrote without any."""
    top = dict(boxes(data))
    meta = dict(boxes(top[b"meta"], 4))
    primary = int.from_bytes(meta[b"pitm"][4:])
    meta[b"iprp"] = _with_properties(meta[b"iprp"], primary, metadata)
    places = list(_LOCATION.iter_unpack(meta[b"iloc"][8:]))
    payload = b""
    for kind, content in _items(metadata):
        item = len(places) + 1
        places.append((item, 0, 1, len(data) + len(payload), len(content)))
        payload += content
        entry = pack([(b"infe", struct.pack(">B3xH2x", 2, item) + kind)])
        meta[b"iinf"] = _VERSION_0 + item.to_bytes(2) + meta[b"iinf"][6:] + entry
        link = pack([(b"cdsc", struct.pack(">HHH", item, 1, primary))])
        meta[b"iref"] = meta.get(b"iref", _VERSION_0) + link

    def assemble(shift: int) -> bytes:
        moved = (_LOCATION.pack(*place[:3], place[3] + shift, place[4]) for place in places)
        locations = meta[b"iloc"][:6] + len(places).to_bytes(2) + b"".join(moved)
        return _VERSION_0 + pack((meta | {b"iloc": locations}).items())

    grown = assemble(len(assemble(0)) - len(top[b"meta"]))
    return pack((top | {b"meta": grown, b"mdat": top[b"mdat"] + payload}).items())


def _items(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
    """Yield the type (with an empty name) and the content of each item of metadata."""
    if metadata.exif:
        yield b"Exif\0", bytes(4) + metadata.exif
    if metadata.xmp:
        yield b"mime\0application/rdf+xml\0", metadata.xmp


def _with_properties(iprp: bytes, primary: int, metadata: Metadata) -> bytes:
    described = dict(boxes(iprp))
    properties = list(boxes(described[b"ipco"]))
    owned = _associations(described[b"ipma"], marked=True)
    if metadata.icc:
        properties.append((b"colr", b"prof" + metadata.icc))
        owned[primary].append(len(properties))
    for name, values in ((b"irot", _TURNS), (b"imir", _MIRRORS)):
        if metadata.orientation in values:
            properties.append((name, bytes([values[metadata.orientation]])))
            for indices in owned.values():  # the alpha turns with the colour
                indices.append(_ESSENTIAL | len(properties))
    entries = (item.to_bytes(2) + bytes([len(own), *own]) for item, own in owned.items())
    return pack(
        [(b"ipco", pack(properties)), (b"ipma", described[b"ipma"][:8] + b"".join(entries))]
    )
