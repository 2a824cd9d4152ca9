"""A file with every pixel gives them all, with a note. One that lacks any is refused."""

import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from histretinex.errors import FileError
from histretinex.io import read_picture
from tests.io.kinds import dim

NOISY = dim() + np.random.default_rng(0).integers(0, 30, (24, 40, 3), np.uint8)


def saved(format, mode="RGB", **options):
    Image.fromarray(NOISY).convert(mode).save(file := io.BytesIO(), format, **options)
    return file.getvalue()


JPEGS = {
    "baseline": saved("JPEG"),
    "progressive": saved("JPEG", progressive=True),
    "restarts": saved("JPEG", restart_marker_blocks=2),
    "cmyk": saved("JPEG", "CMYK"),
    "12 bits": bytes(imagecodecs.jpeg8_encode(NOISY.astype("u2") * 16, 90, bitspersample=12)),
}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "a").write_bytes(data)
        return read_picture(tmp_path / "a")

    return read


@pytest.mark.parametrize("end", [b"", b"\xff", bytes(500), b"\xff" * 500])
@pytest.mark.parametrize("kind", JPEGS)
def test_a_jpeg_without_its_end_marker(read, kind, end):
    picture = read(JPEGS[kind][:-2] + end)
    assert np.array_equal(picture.pixels, read(JPEGS[kind]).pixels)
    assert picture.notes == ["the JPEG lacks its end marker, but every pixel is there"]


@pytest.mark.parametrize("padding", [b"", bytes(5000)], ids=["cut", "unwritten"])
@pytest.mark.parametrize("kind", JPEGS)
def test_a_jpeg_that_lacks_data_is_refused(read, kind, padding):
    data = JPEGS[kind]
    for length in [
        *range(4, len(data) - 8, 13),
        data.rindex(b"\xff\xda"),
        data.rindex(b"\xff\xc4"),
    ]:
        with pytest.raises(FileError):
            read(data[:length] + padding)


def test_a_sloppy_jpeg_header_hides_no_damage(read):
    data = JPEGS["baseline"]
    scan = data.index(b"\xff\xda")
    sloppy = data[:11] + b"\x09" + data[12:20] + b"stray" + data[20 : scan + 11] + bytes(3)
    assert np.array_equal(read(sloppy + data[scan + 14 :]).pixels, read(data).pixels)
    with pytest.raises(FileError, match="damaged"):
        read(sloppy + data[scan + 14 : -60] + data[-2:])


@pytest.mark.parametrize(
    ("format", "change", "note"),
    [
        ("PNG", lambda data: data[:-12], "lacks its last chunk"),
        ("PNG", lambda data: data + b"more", "trailer"),
        ("PNG", lambda data: data[:33] + b"\0\0\0\1tEXta...." + data[33:], "damaged: tEXt"),
        ("GIF", lambda data: data[:-1], "lacks its end marker"),
        ("BMP", lambda data: data + b"more", "trailer"),
        ("WEBP", lambda data: data + b"more", "trailer"),
    ],
)
def test_other_formats(read, format, change, note):
    picture = read(change(saved(format)))
    assert np.array_equal(picture.pixels, read(saved(format)).pixels)
    assert [note in said for said in picture.notes] == [True]


def test_a_png_cut_between_two_chunks_of_pixels_is_refused(read):
    data = bytes(imagecodecs.png_encode(np.tile(NOISY, (8, 8, 1)), 0))
    with pytest.raises(FileError):
        read(data[: data.rindex(b"IDAT") - 4])
