"""What would be misread is refused, with the cause."""

import struct
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from histretinex.errors import FileError, MissingExtraError
from histretinex.io import read_picture
from tests.io import kinds
from tests.io.kinds import dim

WRITERS = kinds.KINDS | {
    "a.heic": kinds.write_heic,
    "a.dng": kinds.write_dng,
    **{f"moving{suffix}": kinds.write_animation for suffix in (".gif", ".png", ".webp", ".avif")},
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    data = path.read_bytes()
    needed = len(data) - 12 * name.endswith(".png")  # its closing chunk holds no pixel
    for share in (0.1, 0.5, 0.9):
        path.write_bytes(data[: int(needed * share)])
        with pytest.raises(FileError):
            read_picture(path)


@pytest.mark.parametrize("name", WRITERS)
def test_the_pixel_limit_holds(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    pixels = sum(
        frame.pixels.shape[0] * frame.pixels.shape[1] for frame in read_picture(path).frames
    )
    read_picture(path, max_pixels=pixels)
    with pytest.raises(FileError, match=f"{pixels:,} pixels, .* raise --max-pixels"):
        read_picture(path, max_pixels=pixels - 1)


def test_the_limit_is_checked_from_the_header(tmp_path):
    header = b"\x89PNG\r\n\x1a\n" + struct.pack(">I4sIIBB", 13, b"IHDR", 50_000, 50_000, 8, 2)
    (tmp_path / "a.png").write_bytes(header)
    with pytest.raises(FileError, match="2,500,000,000 pixels"):
        read_picture(tmp_path / "a.png")


@pytest.mark.parametrize(
    "name", ["colour.jpg", "colour.bmp", "lossy.webp", "alpha.avif", "still.gif"]
)
def test_pillows_own_limit_does_not_apply(tmp_path, monkeypatch, name):
    expected = WRITERS[name](tmp_path / name)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert read_picture(tmp_path / name).pixels.shape == expected.shape


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_a_hole_in_the_middle_is_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (96, 96, 3), np.uint8)).save(path)
    data = path.read_bytes()
    path.write_bytes(data[:2000] + data[3000:])
    with pytest.raises(FileError, match=r"damaged|truncated"):
        read_picture(path)


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"<html>", "none of the picture")])
def test_what_is_no_picture_is_refused(tmp_path, content, cause):
    (tmp_path / "a.jpg").write_bytes(content)
    with pytest.raises(FileError, match=cause):
        read_picture(tmp_path / "a.jpg")


@pytest.mark.parametrize(("transfer", "name"), [(16, "PQ"), (18, "HLG")])
def test_hdr_is_refused(tmp_path, transfer, name):
    deep = dim(3, np.uint16)
    avif = imagecodecs.avif_encode(deep >> 6, bitspersample=10, primaries=9, transfer=transfer)
    (tmp_path / "a.avif").write_bytes(avif)
    kinds.write_heic(tmp_path / "a.heic", deep, transfer_characteristics=transfer)
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"cICP", bytes([9, transfer, 0, 1]))
    Image.fromarray(dim()).save(tmp_path / "a.png", pnginfo=chunks)
    profile = bytes(128) + struct.pack(
        ">I4sII4s4x4B", 1, b"cicp", 144, 12, b"cicp", 9, transfer, 0, 1
    )
    Image.fromarray(dim()).save(tmp_path / "a.jpg", icc_profile=profile)
    for path in tmp_path.iterdir():
        with pytest.raises(FileError, match=f"HDR .{name}"):
            read_picture(path)


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (np.full((4, 4), 7.5, np.float32), "run from 7.5 to 7.5"),
        (np.full((4, 4), np.nan, np.float32), "NaN"),
        (np.zeros((4, 4), np.int16), "int16"),
        (np.zeros((4, 4), np.uint32), "uint32"),
        (np.zeros((4, 4, 6), np.uint8), "6 bands"),
    ],
)
def test_a_tiff_that_is_no_photograph_is_refused(tmp_path, pixels, cause):
    layout = {"planarconfig": "contig"} if pixels.ndim == 3 else {}
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="minisblack", **layout)
    with pytest.raises(FileError, match=cause):
        read_picture(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("a.heic", "pillow_heif", "heic"), ("a.dng", "rawpy", "raw")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=rf"histretinex\[{extra}\]"):
        read_picture(tmp_path / name)
