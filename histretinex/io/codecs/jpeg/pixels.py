"""Decode a JPEG, accepting defects that cost no pixel and refusing all others.

simplejpeg raises where libjpeg would only warn. It gets only the segments that code pixels, so that
damaged metadata cannot make it fail.
"""

import io
import struct
from typing import NamedTuple

import numpy as np
import simplejpeg  # type: ignore[import-untyped]

from histretinex.errors import FileError
from histretinex.io.codecs.jpeg.segments import APP0, END, SCAN, Parts, Segment, jfif_segment, join
from histretinex.io.picture import Picture, Pixels

_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SEQUENTIAL, _PROGRESSIVE, _LOSSLESS, _ARITHMETIC = (0xC0, 0xC1), (0xC2, 0xCA), 0xC3, 0xC9
_SPACES = {1: "GRAY", 3: "RGB", 4: "CMYK"}
_FILLER = bytes(range(1, 255)) * 16  # no marker in it, and more than one block can take
_TRUNCATED = "it is truncated: the JPEG data ends early"


class FrameHeader(NamedTuple):
    """A JPEG's start-of-frame segment. `process` is its marker, which names the kind of coding.

    `components` has three bytes for each: its number, its sampling factors and its table.
    """

    process: int
    bits: int
    height: int
    width: int
    components: bytes


def frame_header(segments: list[Segment]) -> FrameHeader:
    """Read the segment that gives the size."""
    for code, content, _ in segments:
        if code in _FRAMES:
            if len(content) not in (9, 15, 18):
                break  # the decoder would go by this one, and not by any that follows
            bits, height, width = struct.unpack_from(">BHH", content)
            return FrameHeader(code, bits, height, width, content[6:])
        if code == 0xF7:
            raise FileError("it is JPEG-LS, which histretinex does not read; convert it to PNG")
    raise FileError("it is truncated or damaged: it has no JPEG frame header")


def decode(parts: Parts, header: FrameHeader, picture: Picture) -> Pixels:
    """Return the samples as they are stored, but with Adobe's inversion of CMYK undone."""
    coding = [
        _with_valid_scan_header(segment, header)
        for segment in parts.segments
        if segment.codes_pixels
    ]
    if any(segment.is_a((APP0, b"JFIF\0")) for segment in parts.segments):
        coding.insert(0, jfif_segment(None))
    data = join(coding)
    if parts.ended:
        return _decode_ended(data, header, picture)
    if _has_every_scan(coding, header):
        # Zeros at the end would decode as pixels. More than one is a part that was never written.
        bare = data.rstrip(b"\0")
        for attempt in dict.fromkeys([bare, data[: len(bare) + 1]]):
            if (pixels := _decode_unended(attempt, header)) is not None:
                picture.note("the JPEG lacks its end marker, but every pixel is there")
                return pixels
    raise FileError(_TRUNCATED)


def _with_valid_scan_header(segment: Segment, header: FrameHeader) -> Segment:
    """Correct the progressive fields of a sequential scan, which some phones leave at zero."""
    if segment.code == SCAN and header.process in _SEQUENTIAL:
        return segment._replace(content=segment.content[:-3] + b"\0\x3f\0")
    return segment


def _has_every_scan(segments: list[Segment], header: FrameHeader) -> bool:
    """Tell whether each coefficient of each component is coded down to its last bit."""
    wanted = {(number, index) for number in header.components[::3] for index in range(64)}
    for content in (segment.content for segment in segments if segment.code == SCAN):
        first, last, bits = content[-3:] if header.process in _PROGRESSIVE else (0, 63, 0)
        if not bits & 15:
            wanted -= {(n, index) for n in content[1:-3:2][:4] for index in range(first, last + 1)}
    return not wanted


def _decode_ended(data: bytes, header: FrameHeader, picture: Picture) -> Pixels:
    """Decode a file that has its end marker."""
    try:
        return _decode_strictly(data, header)
    except ValueError as error:
        if "extraneous bytes" in str(error):
            picture.note(f"decoded despite stray data, so check the result ({error})")
        elif _is_damage(error):
            raise FileError(f"it is damaged ({error})") from error
    # What is left is unusual, not broken: rare subsampling, or more than 8 bits.
    pixels = _decode_leniently(data, header)
    if header.process < _ARITHMETIC and not _is_complete(pixels, data, header):
        raise FileError(_TRUNCATED)
    return pixels


def _decode_unended(data: bytes, header: FrameHeader) -> Pixels | None:
    """Decode a file without its end marker. Return None if pixels are missing too."""
    try:
        if header.process < _ARITHMETIC:  # the arithmetic decoder never reports an early end
            return _decode_strictly(data, header)
    except ValueError as error:
        if _is_damage(error):
            return None
    pixels = _decode_leniently(data, header)
    return pixels if _is_complete(pixels, data, header) else None


def _is_damage(error: ValueError) -> bool:
    return "Corrupt" in str(error) or "Premature end" in str(error)


def _is_complete(pixels: Pixels, data: bytes, header: FrameHeader) -> bool:
    """Test for truncation: the picture is complete if appending data changes no pixel."""
    return np.array_equal(pixels, _decode_leniently(data.rstrip(b"\xff") + _FILLER, header))


def _decode_strictly(data: bytes, header: FrameHeader) -> Pixels:
    if header.bits != 8 or header.process == _LOSSLESS:
        raise ValueError("simplejpeg does not decode this kind")
    space = _SPACES[len(header.components) // 3]
    pixels: Pixels = simplejpeg.decode_jpeg(data + END, space, strict=True)
    if space == "CMYK":
        return 255 - pixels  # Adobe's convention, which every reader follows
    return pixels[..., 0] if space == "GRAY" else pixels


def _decode_leniently(data: bytes, header: FrameHeader) -> Pixels:
    if header.bits != 8 or header.process == _LOSSLESS:
        import imagecodecs

        return imagecodecs.jpeg8_decode(data + END)
    from PIL.JpegImagePlugin import JpegImageFile

    return np.array(JpegImageFile(io.BytesIO(data + END)))
