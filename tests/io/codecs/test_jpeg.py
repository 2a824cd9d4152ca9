"""JPEGs that are unfinished, sloppy, or hold more than one picture."""

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from histretinex.errors import FileError
from tests.io.kinds import dim, rewrite
from tests.io.test_blemishes import NOISY, saved
from tests.io.test_metadata import ICC

JPEGS = {
    "baseline": saved("JPEG"),
    "progressive": saved("JPEG", progressive=True),
    "restarts": saved("JPEG", restart_marker_blocks=2),
    "cmyk": saved("JPEG", "CMYK"),
    "12 bits": bytes(imagecodecs.jpeg8_encode(NOISY.astype("u2") * 16, 90, bitspersample=12)),
}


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


def test_a_phone_jpeg_with_a_second_image_is_one_picture(tmp_path):
    extra = [Image.fromarray(dim(1, size=(6, 10)))]
    Image.fromarray(dim()).save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=extra)
    path, notes = rewrite(tmp_path / "a.jpg")
    assert (Image.open(path).format, Image.open(path).size) == ("JPEG", (40, 24))
    assert "gain map" in notes[0]


def test_a_profile_longer_than_a_jpeg_segment_is_kept(tmp_path):
    long = ICC + bytes(150_000)
    Image.fromarray(dim()).save(tmp_path / "a.jpg", icc_profile=long, comment="hello")
    with Image.open(rewrite(tmp_path / "a.jpg")[0]) as image:
        assert (image.info["icc_profile"], image.info["comment"]) == (long, b"hello")
