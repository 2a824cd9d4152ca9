"""A picture looks the same afterwards, however its file codes light."""

import imagecodecs
import numpy as np
import pytest
import tifffile

import histretinex as hr
from histretinex.io import read_picture
from histretinex.io.codecs.png.chunks import assemble
from histretinex.io.samples import as_type
from tests.io.video import clips
from tests.pictures import room

CODED = (room(0.3, (48, 64)) / 255).astype(np.float32, order="C")
SRGB = {"whitepoint": (0.3127, 0.329, 1), "primaries": (0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1)}


def png(path, pixels, *chunks):
    data = bytes(imagecodecs.png_encode(pixels))
    path.write_bytes(data[:33] + assemble(chunks)[8:-12] + data[33:])


def profile(**curve):
    return imagecodecs.cms_profile("rgb", **SRGB, **curve)


def iccp(icc):
    return b"iCCP", b"a\0\0" + imagecodecs.zlib_encode(icc)


def gama(gamma):
    return b"gAMA", round(100_000 / gamma).to_bytes(4)


TABLE = np.linspace(0, 65535, 64).astype(np.uint16)
WAYS = {
    "gAMA.png": (1, lambda path, x: png(path, x, gama(1))),
    "gAMA 1.4.png": (1.4, lambda path, x: png(path, x, gama(1.4))),
    "gAMA overruled.png": (2.2, lambda path, x: png(path, x, gama(1), (b"sRGB", b"\0"))),
    "cICP.png": (1, lambda path, x: png(path, x, (b"cICP", bytes([1, 8, 0, 1])))),
    "profile.png": (1, lambda path, x: png(path, x, iccp(profile(gamma=1.0)))),
    "table.tif": (
        1,
        lambda path, x: tifffile.imwrite(path, x, iccprofile=profile(transferfunction=TABLE)),
    ),
    "declared.jxl": (1, lambda path, x: path.write_bytes(imagecodecs.jpegxl_encode(x))),
}


@pytest.mark.parametrize("name", WAYS)
def test_the_result_is_that_of_the_usual_coding(tmp_path, name):
    gamma, write = WAYS[name]
    write(path := tmp_path / name, stored := as_type(CODED ** (2.2 / gamma), np.uint16))
    result = tmp_path / f"out{path.suffix}"
    hr.enhance_files(path, result, strength=0)
    assert np.array_equal(read_picture(result).pixels, stored)
    hr.enhance_files(path, result)
    shown = as_type(read_picture(result).pixels, np.float32) ** (gamma / 2.2)
    assert np.abs(shown - hr.enhance(CODED)).mean() < 1 / 255
    assert read_picture(result).frames[0].gamma == read_picture(path).frames[0].gamma
    hr.enhance_files(path, tmp_path / "out.bmp")  # which can say nothing of its coding
    assert np.abs(read_picture(tmp_path / "out.bmp").pixels / 255 - shown).mean() < 4 / 255


def test_a_grey_profile_and_an_avif_say_it_too(tmp_path):
    grey = imagecodecs.cms_profile("gray", gamma=1.0)
    tifffile.imwrite(tmp_path / "a.tif", CODED[..., 0], iccprofile=grey)
    deep = as_type(CODED, np.uint16) >> 4
    (tmp_path / "a.avif").write_bytes(imagecodecs.avif_encode(deep, bitspersample=12, transfer=8))
    for path in tmp_path.iterdir():
        assert read_picture(path).frames[0].gamma == pytest.approx(1, abs=0.01)


def test_linear_video_is_handed_over_as_a_display_shows_it(tmp_path):
    plain, linear = (
        clips.frames_handed_over(clips.make_clip(tmp_path / f"{n}.mp4", color_trc=n))[5]
        for n in (1, 8)
    )
    assert (linear / 65535).mean() == pytest.approx(((plain / 255) ** (1 / 2.2)).mean(), abs=0.01)
