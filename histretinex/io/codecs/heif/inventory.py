"""List the parts of a HEIC or an AVIF that their decoders ignore, for the notes of losses."""

import struct
from collections.abc import Iterator

from histretinex.io.boxes import boxes
from histretinex.io.codecs.heif.properties import primary_properties

_BOXES = (b"ftyp", b"meta", b"mdat", b"moov", b"free", b"skip")
_PICTURES = (b"av01", b"hvc1", b"avc1", b"jpeg", b"unci", b"grid", b"iden", b"iovl")
# The coding, the size, the colours and the orientation.
_PROPERTIES = {b"av1C", b"hvcC", b"avcC", b"a1op", b"a1lx", b"lsel", b"ispe", b"pixi", b"colr"}
_PROPERTIES |= {b"irot", b"imir"}
_NAMES = {
    b"tmap": "gain map",
    b"mpvd": "motion clip",
    b"clap": "crop",
    b"pasp": "pixel aspect ratio",
    b"clli": "light levels",
    b"udes": "description",
}


def unread_parts(data: bytes, cropped: bool) -> Iterator[str]:
    """Name the boxes, items and properties that the decoder ignores.

    `cropped` says that it applies the file's crop, which is then no loss.
    """
    top = dict(boxes(data))
    yield from (_name(name) for name in top if name not in _BOXES)
    meta = dict(boxes(top.get(b"meta", b""), 4))
    yield from (_name(name) for name in meta if name in (b"xml ", b"bxml", b"uuid"))
    for kind, rest in _items(meta.get(b"iinf", b"")).values():
        if kind not in (*_PICTURES, b"Exif") and b"application/rdf+xml" not in rest:
            yield _name(kind)
    for name, content in primary_properties(data):
        idle = (name == b"pasp" and content[:4] == content[4:]) or (name == b"clap" and cropped)
        if name not in _PROPERTIES and not idle:
            yield _name(name)


def has_further_pictures(data: bytes) -> bool:
    """Tell whether there is a picture besides the main one, its alpha and its thumbnails."""
    meta = dict(boxes(dict(boxes(data)).get(b"meta", b""), 4))
    properties = boxes(dict(boxes(meta.get(b"iprp", b""))).get(b"ipco", b""))
    if any(name == b"auxC" and b"alpha" not in content for name, content in properties):
        return True
    links, parts = meta.get(b"iref", bytes(4)), {int.from_bytes(meta.get(b"pitm", b"")[4:])}
    size, code = (4, ">I") if links[0] else (2, ">H")
    for name, content in boxes(links, 4):
        if name == b"dimg":
            parts.update(item for (item,) in struct.iter_unpack(code, content[size + 2 :]))
        elif name in (b"thmb", b"auxl"):
            parts.add(int.from_bytes(content[:size]))
    items = _items(meta.get(b"iinf", b""))
    return any(kind in _PICTURES and item not in parts for item, (kind, _) in items.items())


def _items(iinf: bytes) -> dict[int, tuple[bytes, bytes]]:
    """Map each item's number to its type, and to its name and what follows that."""
    found = {}
    for _, entry in boxes(iinf, 8 if iinf[:1] == b"\1" else 6):
        end = 8 if entry[:1] == b"\3" else 6
        found[int.from_bytes(entry[4:end])] = entry[end + 2 : end + 6], entry[end + 6 :]
    return found


def _name(code: bytes) -> str:
    text = code.decode() if code.replace(b" ", b"").isalnum() else "a trailer"
    return f"{_NAMES[code]} ({text})" if code in _NAMES else text.strip()
