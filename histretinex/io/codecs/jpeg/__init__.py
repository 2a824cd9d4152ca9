"""JPEG, through simplejpeg."""

from typing import BinaryIO

import numpy as np
import simplejpeg  # type: ignore[import-untyped]

from histretinex.io import colour, samples
from histretinex.io.codecs.jpeg.pixels import decode, frame_header
from histretinex.io.codecs.jpeg.segments import (
    APP0,
    END,
    MPF,
    Parts,
    join,
    read_metadata,
    segments_for,
    split,
)
from histretinex.io.picture import Frame, Picture, SizeCheck

_QUALITY = 95
_SUBSAMPLINGS = {b"\x21\x11\x11": "422", b"\x22\x11\x11": "420"}


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read the main picture. Previews, gain maps and second views are dropped, with a note."""
    parts = split(file.read())
    header = frame_header(parts.segments)
    check_size(header.width * header.height)
    picture, lost = Picture("jpeg", []), list[str]()
    pixels = samples.to_full_range(decode(parts, header, picture), (1 << header.bits) - 1)
    frame = Frame(pixels, read_metadata(parts.segments, lost))
    frame.encoding["subsampling"] = _SUBSAMPLINGS.get(header.components[1::3], "444")
    if samples.channels(pixels) == 4:
        frame.cmyk, frame.pixels = pixels, colour.cmyk_to_rgb(pixels)
    _note_trailer(parts, frame.metadata.xmp, picture)
    picture.note_dropped("what holds only in the old file", lost)
    picture.frames.append(frame)
    return picture


def _note_trailer(parts: Parts, xmp: bytes, picture: Picture) -> None:
    if pictures := any(segment.is_a(MPF) for segment in parts.segments):
        picture.note("dropped the embedded gain map, preview or second view")
    if b"MotionPhoto=" in xmp or b"MicroVideo=" in xmp or b"ftyp" in parts.trailer:
        picture.note("dropped the embedded motion clip")
    elif not (pictures and parts.trailer.rstrip(b"\0").endswith(END)):
        picture.note_trailer(parts.trailer)


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write baseline JPEG, with the chroma subsampling that the source had."""
    frame = picture.frames[0]
    pixels, space = frame.pixels, "RGB"
    subsampling = frame.encoding.get("subsampling", "444")
    if frame.cmyk is not None:
        pixels, space = 255 - colour.rgb_to_cmyk(pixels, frame.cmyk), "CMYK"
    elif pixels.ndim == 2:
        pixels, space, subsampling = pixels[..., np.newaxis], "GRAY", "Gray"
    data = simplejpeg.encode_jpeg(
        np.ascontiguousarray(pixels), quality or _QUALITY, space, subsampling, fastdct=False
    )
    body = memoryview(data)[2:]
    if jfif := body[1] == APP0:  # the encoder's JFIF segment knows no density
        body = body[2 + int.from_bytes(body[2:4]) :]
    return join(segments_for(frame.metadata, picture, jfif)) + body
