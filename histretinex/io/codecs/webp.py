"""WebP, still or animated."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import imagecodecs
from PIL.WebPImagePlugin import WebPImageFile

from histretinex.errors import FileError
from histretinex.io import samples
from histretinex.io.codecs import pillow
from histretinex.io.metadata import Metadata, NativeBlock
from histretinex.io.picture import Frame, Picture, SizeCheck

_QUALITY = 90
_KNOWN = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ")


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read a WebP file. Only animations go through Pillow, which refuses large panoramas."""
    data = file.read()
    if len(data) < (end := 8 + _number(data[4:8])):
        raise FileError("it is truncated: the WebP data ends early")
    chunks = dict(_chunks(data, end))
    check_size(_area(dict(reversed(list(_chunks(data, end))))))  # libwebp goes by the first of each
    if b"ANIM" in chunks:
        image = WebPImageFile(io.BytesIO(data))
        frames = pillow.read_frames(image, check_size)
        picture = Picture("webp", frames, image.info["loop"] if len(frames) > 1 else None)
    else:
        icc, exif, xmp = (chunks.get(name, b"") for name in (b"ICCP", b"EXIF", b"XMP "))
        picture = Picture("webp", [Frame(imagecodecs.webp_decode(data), Metadata(icc, exif, xmp))])
    first = picture.frames[0]
    first.encoding["lossy"] = b"VP8 " in chunks
    if len(background := chunks.get(b"ANIM", b"")[:4]) == 4:
        first.encoding["background"] = (*background[2::-1], background[3])
    others = (chunk for chunk in _chunks(data, end) if chunk[0] not in _KNOWN)
    native = tuple(NativeBlock(ascii(name)[2:-1], name, content) for name, content in others)
    first.metadata = replace(first.metadata, native=native)
    picture.note_trailer(data[end:])
    return picture


def _chunks(data: bytes, end: int) -> Iterator[tuple[bytes, bytes]]:
    start = 12
    while start + 8 <= end:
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
    lossless = quality is None and not picture.frames[0].encoding.get("lossy", True)
    data = pillow.save(
        picture,
        "WEBP",
        quality=quality or _QUALITY,
        lossless=lossless,
        exact=lossless,
        loop=picture.plays or 0,
        background=picture.frames[0].encoding.get("background", (0, 0, 0, 0)),
    )
    if picture.animated and WebPImageFile(io.BytesIO(data)).n_frames < len(picture.frames):
        picture.note("merged frames that look the same, adding up their durations")
    return _with_chunks(data, picture.frames[0])


def _with_chunks(data: bytes, frame: Frame) -> bytes:
    """Append the chunks of other programs, which only the extended form of the file may have."""
    if not frame.metadata.native:
        return data
    body = data[12:]
    if not body.startswith(b"VP8X"):
        flags = 0x10 * (samples.channels(frame.pixels) == 4)
        size = b"".join((side - 1).to_bytes(3, "little") for side in frame.pixels.shape[1::-1])
        body = _chunk(b"VP8X", flags.to_bytes(4, "little") + size) + body
    body += b"".join(_chunk(name, content) for _, name, content in frame.metadata.native)
    return _chunk(b"RIFF", b"WEBP" + body)


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + len(content).to_bytes(4, "little") + content + bytes(len(content) % 2)
