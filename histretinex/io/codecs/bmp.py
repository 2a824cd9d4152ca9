"""BMP, through Pillow, except for writing alpha."""

import io
import struct
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile

from histretinex.io import samples
from histretinex.io.codecs import pillow
from histretinex.io.picture import Picture, Pixels, SizeCheck

_INCHES_PER_METRE = 39.3701


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read a BMP."""
    data = file.read()
    image, header = BmpImageFile(io.BytesIO(data)), data[:122]
    picture = Picture("bmp", pillow.read_frames(image, check_size))
    if image.mode == "1":
        picture.frames[0].max_value = 1
    if header[14] == 124 and header[70:74] in (b"DEBM", b"KNIL"):  # embedded or linked
        picture.note("dropped the ICC profile")
    elif header[14] >= 108 and header[70:74] == bytes(4) and any(header[74:]):
        picture.note("dropped the gamma and primaries that the BMP stated")
    if (end := int.from_bytes(header[2:6], "little")) > int.from_bytes(header[10:14], "little"):
        picture.note_trailer(data[end:])
    return picture


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write an uncompressed BMP."""
    frame = picture.frames[0]
    dpi = frame.metadata.dpi or (0, 0)
    if samples.split_alpha(frame.pixels)[1] is not None:
        return _with_alpha(samples.as_rgb(frame.pixels), dpi)
    if frame.max_value == 1:
        image = Image.fromarray(frame.pixels > 127)
    elif frame.palette:
        image = Image.fromarray(frame.palette.indices.astype(np.uint8))
        image.putpalette(frame.palette.colours[:, :3].tobytes())
    else:
        image = Image.fromarray(frame.pixels)
    return pillow.save(picture, "BMP", image, dpi=dpi)


def _with_alpha(rgba: Pixels, dpi: tuple[float, float]) -> bytes:
    """Write a version 4 header. Readers ignore the alpha under the older one that Pillow writes."""
    height, width, _ = rgba.shape
    density = [round(value * _INCHES_PER_METRE) for value in dpi]
    info = struct.pack("<IiiHHII2i8x", 108, width, height, 1, 32, 3, rgba.size, *density)
    masks = struct.pack("<4I4s48x", 0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs")
    start = 14 + len(info) + len(masks)
    rows = np.take(rgba[::-1], [2, 1, 0, 3], axis=-1).tobytes()
    return struct.pack("<2sI4xI", b"BM", start + rgba.size, start) + info + masks + rows
