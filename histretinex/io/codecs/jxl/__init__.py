"""JPEG XL, through imagecodecs, which codes the pixels and knows no metadata."""

from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from histretinex.io import colour, samples
from histretinex.io.boxes import Box, boxes, pack
from histretinex.io.codecs.jpeg import segments as jpeg_segments
from histretinex.io.codecs.jxl.header import SRGB, StreamHeader, patched, read_header
from histretinex.io.metadata import Metadata, NativeBlock
from histretinex.io.picture import Frame, Picture, Pixels, SizeCheck

_QUALITY, _EFFORT = 90, 5
_BARE = b"\xff\x0a"
_OPENING = [(b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl ")]
# Boxes that are not copied: the file's structure, an index, and the data to rebuild a source JPEG.
_STALE = (b"JXL ", b"ftyp", b"jxll", b"jxlc", b"jxlp", b"jxli", b"jbrd", b"free")
_NOT_PORTABLE = {
    b"jumb": "content credentials or other JUMBF (jumb)",
    b"jhgm": "the gain map (jhgm)",
}
_MAX_METADATA = 16 << 20
_UNREAD_COLOURS = "dropped its ICC profile or primaries, which imagecodecs does not give"


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read a still picture. It comes upright, as from every JPEG XL decoder."""
    data, picture = file.read(), Picture("jxl", [])
    stream, parts = _split(data)
    header = read_header(stream)
    check_size(header.width * header.height)
    colour.refuse_hdr(header.transfer)
    linear = header.transfer == colour.LINEAR or (header.xyb and header.icc)
    if deepened := header.xyb and header.icc and header.bits == 8:
        # The decoder then gives linear sRGB, in which 8 bits would leave nothing of the shadows.
        stream, header.bits = patched(stream, header.places["depth"], 2, 2), 12
    frame = Frame(_decode(stream, header), _read_metadata(parts, picture))
    frame.gamma = 1.0 if linear else header.gamma and colour.non_display_gamma(header.gamma)
    if deepened:
        frame.pixels, frame.gamma = colour.to_srgb_curve(frame.pixels, 1.0, np.uint8), None
    elif frame.pixels.dtype == np.uint16:
        frame.max_value = (1 << header.bits) - 1
    recompressed = b"jbrd" in dict(parts)
    frame.encoding["lossy"] = header.xyb or recompressed
    frame.metadata = replace(frame.metadata, icc=_profile(data, header, recompressed, picture))
    picture.frames.append(frame)
    return picture


def _split(data: bytes) -> tuple[bytes, list[Box]]:
    """Return the codestream, and the boxes around it."""
    if data.startswith(_BARE):
        return data, []
    parts = list(boxes(data))
    pieces = (part[4 * (name == b"jxlp") :] for name, part in parts if name in (b"jxlc", b"jxlp"))
    return b"".join(pieces), parts


def _decode(stream: bytes, header: StreamHeader) -> Pixels:
    pixels: Pixels = imagecodecs.jpegxl_decode(stream, numthreads=1)
    if pixels.dtype.kind == "f":
        if header.xyb and -0.1 < pixels.min() <= pixels.max() < 1.25:  # the coding's own overshoot
            pixels = pixels.clip(0, 1)
        samples.check_range(pixels)
    else:
        pixels = samples.to_full_range(pixels, (1 << header.bits) - 1)
    return samples.unpremultiply(pixels) if header.premultiplied else pixels


def _profile(data: bytes, header: StreamHeader, recompressed: bool, picture: Picture) -> bytes:
    if header.icc and recompressed:
        jpeg = jpeg_segments.split(bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)))
        return jpeg_segments.read_metadata(jpeg.segments, []).icc
    if header.icc and header.xyb:
        picture.note("converted the colours of its ICC profile to sRGB")
    elif header.icc or header.custom:
        picture.note(_UNREAD_COLOURS)
    if header.primaries == 1:
        return b""
    return colour.profile_for(header.primaries, header.transfer) or b""


def _read_metadata(parts: list[Box], picture: Picture) -> Metadata:
    block, xmp, native, lost = b"", b"", [], []
    for name, content in parts:
        inner = content[:4] if name == b"brob" else name
        if inner in _NOT_PORTABLE:
            lost.append(_NOT_PORTABLE[inner])
        elif inner == b"Exif":
            block = _unpacked(name, content)
            block = block[4 + int.from_bytes(block[:4]) :]
        elif inner == b"xml " and not xmp:
            xmp = _unpacked(name, content)
        elif name not in _STALE:
            native.append(NativeBlock(ascii(inner)[2:-1], name, content))
    picture.note_dropped("what holds only in the old file", lost)
    return Metadata(exif=block, xmp=xmp, native=tuple(native)).upright()


def _unpacked(name: bytes, content: bytes) -> bytes:
    if name != b"brob":
        return content
    return bytes(imagecodecs.brotli_decode(content[4:], out=_MAX_METADATA))


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write sRGB. A lossless source stays lossless, unless a quality is given."""
    frame = picture.frames[0]
    lossless = quality == 100 or (quality is None and not frame.encoding.get("lossy", True))
    pixels, gamma = frame.pixels, frame.gamma
    if frame.metadata.icc:
        picture.note("converted the colours to sRGB, as imagecodecs writes no ICC profile")
        pixels, gamma = colour.to_srgb(pixels, frame.metadata.icc), None
    # imagecodecs declares 8 bits to be sRGB, and all else to be linear.
    deep = pixels.dtype != np.uint8
    if gamma and not (deep and gamma == 1):
        pixels, gamma = colour.to_srgb_curve(pixels, gamma, pixels.dtype), None
    max_value = frame.max_value if deep and lossless and pixels.dtype.kind == "u" else None
    if deep and not gamma and not lossless:  # lossy coding stores light, whatever is declared
        pixels = colour.to_linear(pixels)
    data = imagecodecs.jpegxl_encode(
        np.ascontiguousarray(
            samples.from_full_range(pixels, max_value), "f4" if pixels.itemsize > 4 else None
        ),
        None if lossless else quality or _QUALITY,
        lossless=lossless,
        effort=_EFFORT,
        bitspersample=max_value and max_value.bit_length(),
        numthreads=1,
    )
    stream, parts = _split(bytes(data))
    if deep and not gamma:
        stream = patched(stream, read_header(stream).places["transfer"], 4, SRGB - 2)
    level = [box for box in parts if box[0] == b"jxll"]
    metadata = frame.metadata
    shared = [(b"Exif", metadata.exif and bytes(4) + metadata.exif), (b"xml ", metadata.xmp)]
    native = [(name, part) for _, name, part in metadata.native]
    described = [*level, *(box for box in shared if box[1]), *native]
    return pack([*_OPENING, *described, (b"jxlc", stream)]) if described else stream
