"""PBM, PGM and PPM, at any depth. Pillow would cut 16-bit colour to 8 bits."""

import math
import re
from typing import BinaryIO

import numpy as np

from histretinex.errors import FileError
from histretinex.io import samples
from histretinex.io.metadata import Metadata, NativeBlock
from histretinex.io.picture import Frame, Picture, Pixels, SizeCheck, white

_COMMENT = rb"#[^\r\n]*"
_NUMBER = rb"(?:\s|#[^\r\n]*+)+(\d+)"
_BITMAP = re.compile(rb"P([14])" + _NUMBER * 2 + rb"\s")
_TONES = re.compile(rb"P([2356])" + _NUMBER * 3 + rb"\s")


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read the plain or the binary form."""
    start = file.read(1 << 16)
    header = _BITMAP.match(start) or _TONES.match(start)
    if not header:
        raise FileError("its PNM header is damaged")
    kind, width, height, max_value = (*map(int, header.groups()), 1)[:4]
    if not 0 < max_value <= 0xFFFF:
        raise FileError(f"its PNM header gives {max_value} as the value of white")
    check_size(width * height)
    file.seek(header.end())
    body = file.read()
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    if kind == 4:
        stored = np.unpackbits(_shaped(np.frombuffer(body, "u1"), (height, -(-width // 8))), axis=1)
        stored, rest = stored[:, :width], body[stored.size // 8 :]
    elif kind > 4:
        dtype = _stored_type(max_value)
        stored = _shaped(np.frombuffer(body, dtype, len(body) // dtype.itemsize), shape)
        rest = body[stored.nbytes :]
    else:
        text, mark, rest = re.sub(_COMMENT, b"", body).partition(b"P")
        words = re.findall(rb"\d" if kind == 1 else rb"\d+", text)
        stored, rest = _shaped(np.array([int(word) for word in words]), shape), mark + rest
    pixels = samples.to_full_range(stored == 0 if kind in (1, 4) else stored.copy(), max_value)
    comments = tuple(NativeBlock("comment", None, text) for text in re.findall(_COMMENT, header[0]))
    frame = Frame(pixels, Metadata(native=comments), max_value=max_value)
    frame.encoding["bitmap"] = kind in (1, 4)
    picture = Picture("pnm", [frame])
    if re.match(rb"\s*P[1-6]\s", rest):
        picture.note("kept the first of the pictures in the file")
    else:
        picture.note_trailer(rest)
    return picture


def _shaped(values: Pixels, shape: tuple[int, ...]) -> Pixels:
    if values.size < math.prod(shape):
        raise FileError("it is truncated: the PNM data ends early")
    return values[: math.prod(shape)].reshape(shape)


def _stored_type(max_value: int) -> np.dtype[np.generic]:
    return np.dtype("u1" if max_value < 256 else ">u2")


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write the binary form, with the source's value of white."""
    frame = picture.frames[0]
    height, width = frame.pixels.shape[:2]
    stored = samples.from_full_range(frame.pixels, frame.max_value)
    size = b"".join(text + b"\n" for *_, text in frame.metadata.native) + b"%d %d" % (width, height)
    if frame.encoding.get("bitmap"):
        return b"P4\n%b\n" % size + samples.pack_rows(1 - stored, 1).tobytes()
    max_value = frame.max_value or white(stored.dtype)
    header = b"P%d\n%b\n%d\n" % (5 if stored.ndim == 2 else 6, size, max_value)
    return header + stored.astype(_stored_type(max_value)).tobytes()
