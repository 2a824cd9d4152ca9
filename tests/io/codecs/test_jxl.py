"""JPEG XL, against libjxl's own programs."""

import subprocess

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps

from histretinex.errors import FileError
from histretinex.io import read_picture
from histretinex.io.colour import profile_for, to_srgb
from histretinex.io.samples import as_type
from tests.conformance.needs import need_program
from tests.io.kinds import dim, rewrite, write_animation
from tests.io.test_linear import profile
from tests.io.test_metadata import photo


def run(program, *arguments):
    done = subprocess.run([need_program(program), *arguments], capture_output=True, check=True)
    return done.stdout.decode()


def cjxl(source, *options):
    run("cjxl", source, target := source.with_suffix(".jxl"), "-e", "3", *options)
    return target


def levels(one, other):
    return 255 * np.abs(as_type(one, float) - as_type(other, float)).mean()


@pytest.mark.parametrize("distance", ["0", "1"])
@pytest.mark.parametrize(("channels", "dtype"), [(1, "u1"), (2, "u2"), (3, "u2"), (4, "u1")])
def test_pixels_survive_and_stay_srgb(tmp_path, channels, dtype, distance):
    pixels = dim(channels, dtype)
    if channels == 2:  # cjxl 0.7 keeps 8 bits of alpha
        pixels[..., 1] = pixels[..., 1] // 257 * 257
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    result, notes = rewrite(cjxl(tmp_path / "a.png", "-d", distance))
    run("djxl", result, tmp_path / "b.png")
    found = imagecodecs.imread(tmp_path / "b.png")
    assert (found.shape, found.dtype, notes) == (pixels.shape, dtype, [])
    assert levels(found, pixels) <= 1.5 * int(distance)
    assert "sRGB transfer" in run("jxlinfo", result)


def test_a_recompressed_jpeg_keeps_its_metadata_and_is_upright(tmp_path):
    source = photo(tmp_path)
    picture = read_picture(cjxl(source))
    metadata = picture.frames[0].metadata
    assert levels(picture.pixels, np.array(ImageOps.exif_transpose(Image.open(source)))) < 1
    assert (metadata.orientation, b"Maker" in metadata.exif, b"Dusk" in metadata.xmp) == (1, 1, 1)


def test_a_turned_photo_is_written_upright(tmp_path):
    source = photo(tmp_path)
    found = imagecodecs.imread(rewrite(source, "jxl")[0])
    assert levels(found, np.array(ImageOps.exif_transpose(Image.open(source)))) < 1.5


ODD = profile(transferfunction=(np.linspace(0, 1, 9) ** 2 * 65535).astype(np.uint16))


@pytest.mark.parametrize("icc", [ODD, profile_for(12)], ids=["profile", "P3"])
def test_other_colours_arrive_in_srgb(tmp_path, icc):
    Image.fromarray(dim()).save(tmp_path / "a.png", icc_profile=icc)
    result, [note] = rewrite(cjxl(tmp_path / "a.png", "-d", "0.5"))
    assert levels(imagecodecs.imread(result), to_srgb(dim(), icc)) < 1.5
    assert "to sRGB" in note


def test_a_profile_out_of_reach_is_named(tmp_path):
    Image.fromarray(dim()).save(tmp_path / "a.png", icc_profile=ODD)
    assert "dropped its ICC profile" in read_picture(cjxl(tmp_path / "a.png", "-d", "0")).notes[0]


def test_what_would_be_misread_is_refused(tmp_path):
    write_animation(tmp_path / "a.png")
    with pytest.raises(FileError, match="animated JPEG XL"):
        read_picture(cjxl(tmp_path / "a.png"))
    Image.fromarray(dim()).save(tmp_path / "b.ppm")
    with pytest.raises(FileError, match="HDR"):
        read_picture(cjxl(tmp_path / "b.ppm", "-x", "color_space=RGB_D65_202_Rel_PeQ"))
