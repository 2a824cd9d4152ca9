"""`max_pixels` bounds what is decoded, whatever a file's first header says."""

import io
import struct

import pytest
import tifffile
from PIL import Image

from histretinex.errors import FileError
from histretinex.io import Picture, decode_picture
from histretinex.io.codecs.png import chunks as png_chunks
from tests.io.kinds import dim


def saved(format, mode="RGB", **options):
    Image.fromarray(dim()).convert(mode).save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def gif(*places):
    frames = (b"," + struct.pack("<4HB", at, at, 1, 1, 0) + b"\2\2\x44\1\0" for at in places)
    return b"GIF89a" + struct.pack("<HHB2x6x", 1, 1, 0x80) + b"".join(frames) + b";"


def png_behind(name):
    chunks = list(png_chunks.parse(saved("PNG", "P"), Picture("png", [])))
    return png_chunks.assemble([(name, struct.pack(">II", 1, 1) + chunks[0][1][8:]), *chunks])


def huge_tile():
    tifffile.imwrite(file := io.BytesIO(), dim(1)[:4, :4], tile=(2048, 2048), compression="zlib")
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: gif(0, 2000, 2000), "12,012,003 pixels"),
        (lambda: gif(*[0] * 101), "101 pixels"),
        (lambda: png_behind(b"IHDR"), "one header"),
        (lambda: png_behind(b"teXt"), "one header"),
        (huge_tile, "4,194,304 pixels"),
    ],
)
def test_a_small_first_header_lets_nothing_large_through(make, said):
    with pytest.raises(FileError, match=said):
        decode_picture(io.BytesIO(make()), max_pixels=100)


def test_what_is_at_the_limit_passes():
    assert len(decode_picture(io.BytesIO(gif(*[0] * 100)), max_pixels=100).frames) == 100
