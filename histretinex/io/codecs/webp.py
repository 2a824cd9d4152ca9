"""WebP, still or animated."""

import io
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
from PIL.WebPImagePlugin import WebPImageFile

from histretinex.errors import FileError
from histretinex.io.codecs import _pillow
from histretinex.io.metadata import Metadata
from histretinex.io.picture import Admit, Picture, Still

_QUALITY = 90


def read(path: Path, admit: Admit) -> Picture:
    """Read a WebP file. Only animations go through Pillow, which refuses large panoramas."""
    data = path.read_bytes()
    if len(data) < (end := 8 + _number(data[4:8])):
        raise FileError("it is truncated: the WebP data ends early")
    chunks = dict(_chunks(data, end))
    admit(_area(chunks))
    if b"ANIM" in chunks:
        image = WebPImageFile(io.BytesIO(data))
        frames = _pillow.read_frames(image, admit)
        picture = Picture("webp", frames, image.info["loop"] if len(frames) > 1 else None)
    else:
        icc, exif, xmp = (chunks.get(name, b"") for name in (b"ICCP", b"EXIF", b"XMP "))
        picture = Picture("webp", [Still(imagecodecs.webp_decode(data), Metadata(icc, exif, xmp))])
    picture.frames[0].storage["lossy"] = b"VP8 " in chunks
    return picture


def _chunks(data: bytes, end: int) -> Iterator[tuple[bytes, bytes]]:
    start = 12
    while start < end:
        name, size = data[start : start + 4], _number(data[start + 4 : start + 8])
        if name == b"ANMF":  # a frame's own chunks follow its position and timing
            size = 16
        yield name, data[start + 8 : start + 8 + size]
        start += 8 + size + size % 2


def _area(chunks: dict[bytes, bytes]) -> int:
    if extended := chunks.get(b"VP8X"):
        return (_number(extended[4:7]) + 1) * (_number(extended[7:10]) + 1)
    if lossless := chunks.get(b"VP8L"):
        bits = _number(lossless[1:5])
        return ((bits & 0x3FFF) + 1) * ((bits >> 14 & 0x3FFF) + 1)
    lossy = chunks.get(b"VP8 ", b"")
    return (_number(lossy[6:8]) & 0x3FFF) * (_number(lossy[8:10]) & 0x3FFF)


def _number(field: bytes) -> int:
    return int.from_bytes(field, "little")


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write WebP. A lossless source stays lossless, unless a quality is given."""
    lossless = quality is None and not picture.frames[0].storage.get("lossy", True)
    data = _pillow.save(
        picture,
        "WEBP",
        quality=quality or _QUALITY,
        lossless=lossless,
        exact=lossless,
        loop=picture.plays or 0,
    )
    if picture.animated and WebPImageFile(io.BytesIO(data)).n_frames < len(picture.frames):
        picture.note("merged frames that look the same, adding up their durations")
    return data
