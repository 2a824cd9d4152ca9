"""JPEG. Pillow reads the header; simplejpeg, which reports damaged data, codes the pixels."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import simplejpeg  # type: ignore[import-untyped]
from PIL.JpegImagePlugin import JpegImageFile, get_sampling

from histretinex.errors import FileError
from histretinex.io import colour
from histretinex.io.codecs._pillow import metadata_of
from histretinex.io.metadata import EXIF_PREFIX, Metadata, fresh_photoshop_resources
from histretinex.io.picture import Admit, Picture, Pixels, Still

_QUALITY = 95
_SPACES = {"L": "GRAY", "RGB": "RGB", "CMYK": "CMYK"}
_SUBSAMPLINGS = {0: "444", 1: "422", 2: "420"}

_APP0, _APP1, _APP2, _APP13, _COMMENT = 0xE0, 0xE1, 0xE2, 0xED, 0xFE
_SEGMENT_SIZE = 65533
_XMP = b"http://ns.adobe.com/xap/1.0/\0"
_EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
_ICC = b"ICC_PROFILE\0"
_PHOTOSHOP = b"Photoshop 3.0\0"


def read(path: Path, admit: Admit) -> Picture:
    """Read the main picture. Previews, gain maps and second views are left behind."""
    with path.open("rb") as file:
        header = JpegImageFile(file)
        admit(header.width * header.height)
        file.seek(0)
        data = file.read()
    picture = Picture("jpeg", [])
    pixels = _decode(data, header.mode, picture)
    frame = Still(pixels, replace(metadata_of(header.info), native=tuple(_native(header))))
    frame.storage["subsampling"] = _SUBSAMPLINGS.get(get_sampling(header), "444")
    if header.mode == "CMYK":
        frame.inks, frame.pixels = pixels, colour.inks_to_rgb(pixels)
    if "mp" in header.info:
        picture.note("dropped the embedded gain map, preview or second view")
    if b"MotionPhoto=" in frame.metadata.xmp or b"MicroVideo=" in frame.metadata.xmp:
        picture.note("dropped the embedded motion clip")
    picture.frames.append(frame)
    return picture


def _decode(data: bytes, mode: str, picture: Picture) -> Pixels:
    try:
        pixels: Pixels = simplejpeg.decode_jpeg(data, _SPACES[mode], strict=True)
    except ValueError as error:
        if "Premature end" in str(error):
            raise FileError("it is truncated: the JPEG data ends early") from error
        if "extraneous bytes" in str(error):
            picture.note(f"decoded despite stray data, so check the result ({error})")
        elif "Corrupt" in str(error):
            raise FileError(f"it is damaged ({error})") from error
        # What is left is unusual, not broken: rare subsampling, or a sloppy header.
        return np.array(JpegImageFile(io.BytesIO(data)))
    if mode == "CMYK":
        return 255 - pixels  # Adobe's convention, which every reader follows
    return pixels[..., 0] if mode == "L" else pixels


def _native(header: JpegImageFile) -> Iterator[tuple[int, bytes]]:
    resources = b""
    for name, content in header.applist:
        if name == "COM":
            yield _COMMENT, content
        elif name == "APP1" and content.startswith(_EXTENDED_XMP):
            yield _APP1, content
        elif name == "APP13" and content.startswith(_PHOTOSHOP):
            resources += content.removeprefix(_PHOTOSHOP)
    for part in _split(fresh_photoshop_resources(resources), len(_PHOTOSHOP)):
        yield _APP13, _PHOTOSHOP + part


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write baseline JPEG, with the chroma subsampling that the source had."""
    frame = picture.frames[0]
    pixels, space = frame.pixels, "RGB"
    subsampling = frame.storage.get("subsampling", "444")
    if frame.inks is not None:
        pixels, space = 255 - colour.rgb_to_inks(pixels, frame.inks), "CMYK"
    elif pixels.ndim == 2:
        pixels, space, subsampling = pixels[..., np.newaxis], "GRAY", "Gray"
    data = simplejpeg.encode_jpeg(
        np.ascontiguousarray(pixels), quality or _QUALITY, space, subsampling, fastdct=False
    )
    segments = list(_segments(frame.metadata, picture))
    body = memoryview(data)[2:]
    if body[1] == _APP0:  # the encoder's JFIF segment knows no density
        segments.insert(0, (_APP0, _jfif(frame.metadata.dpi)))
        body = body[2 + int.from_bytes(body[2:4]) :]
    packed = [struct.pack(">BBH", 0xFF, code, len(part) + 2) + part for code, part in segments]
    return b"".join([b"\xff\xd8", *packed, body])


def _jfif(dpi: tuple[float, float] | None) -> bytes:
    density = [min(max(round(value), 1), 0xFFFF) for value in dpi or (1, 1)]
    return struct.pack(">5sHBHHH", b"JFIF", 0x0101, bool(dpi), *density, 0)


def _segments(metadata: Metadata, picture: Picture) -> Iterator[tuple[int, bytes]]:
    exif, xmp = metadata.exif, metadata.xmp
    if len(EXIF_PREFIX + exif) > _SEGMENT_SIZE:
        picture.note("dropped EXIF other than the orientation: it is too long for JPEG")
        exif = metadata.stripped().exif
    if exif:
        yield _APP1, EXIF_PREFIX + exif
    if len(_XMP + xmp) > _SEGMENT_SIZE:
        picture.note("dropped XMP: it is too long for JPEG")
    elif xmp:
        yield _APP1, _XMP + xmp
    parts = _split(metadata.icc, len(_ICC) + 2)
    for number, part in enumerate(parts, start=1):
        yield _APP2, _ICC + bytes([number, len(parts)]) + part
    yield from metadata.native


def _split(content: bytes, overhead: int) -> list[bytes]:
    step = _SEGMENT_SIZE - overhead
    return [content[start : start + step] for start in range(0, len(content), step)]
