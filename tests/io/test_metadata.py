import struct

import numpy as np
import pytest
from PIL import ExifTags, Image, ImageCms, ImageOps

from histretinex.io import read_picture
from histretinex.io.formats import FORMATS
from histretinex.io.metadata import Metadata
from tests.io.kinds import dim, rewrite

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><dc:title>Dusk</dc:title></x:xmpmeta>'
TAGS = ExifTags.Base
TAGGED = ["jpeg", "png", "tiff", "webp", "avif"]


def exif(orientation=6):
    tags = Image.Exif()
    tags[TAGS.Orientation], tags[TAGS.Make] = orientation, "Maker"
    tags[ExifTags.IFD.Exif] = {TAGS.DateTimeOriginal: "2020:01:02 03:04:05"}
    tags[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N"}
    return tags.tobytes()


def photo(folder, orientation=6):
    path = folder / "a.jpg"
    Image.fromarray(dim()).save(
        path, exif=exif(orientation), icc_profile=ICC, xmp=XMP, dpi=(300, 150)
    )
    return path


def assert_described(path, orientation=6):
    with Image.open(path) as image:
        tags = image.getexif()
        assert (tags.get(TAGS.Orientation, 1), tags[TAGS.Make]) == (orientation, "Maker")
        assert tags.get_ifd(ExifTags.IFD.Exif)[TAGS.DateTimeOriginal] == "2020:01:02 03:04:05"
        assert tags.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitudeRef] == "N"
        assert (image.info["icc_profile"], image.info["xmp"]) == (ICC, XMP)


@pytest.mark.parametrize("target", TAGGED)
def test_metadata_goes_into_each_format_and_stays_there(tmp_path, target):
    path, notes = rewrite(photo(tmp_path), target)
    path, later_notes = rewrite(path)
    assert_described(path)
    assert read_picture(path).pixels.shape == dim().shape  # as stored, so that labels still fit
    assert later_notes == []
    if FORMATS[target].can_hold("dpi"):
        assert Image.open(path).info["dpi"] == pytest.approx((300, 150), abs=0.1)
    else:
        assert "DPI" in notes[0]


@pytest.mark.parametrize("orientation", range(9))
def test_a_format_without_the_tag_gets_upright_pixels(tmp_path, orientation):
    source = photo(tmp_path, orientation)
    expected = ImageOps.exif_transpose(Image.open(source))
    assert np.array_equal(Image.open(rewrite(source, "bmp")[0]), expected)


@pytest.mark.parametrize("target", TAGGED)
def test_stripping_leaves_what_the_picture_needs_to_look_right(tmp_path, target):
    path, _ = rewrite(photo(tmp_path), target, strip_metadata=True)
    assert not any(word in path.read_bytes() for word in (b"Maker", b"2020:", b"Dusk"))
    with Image.open(path) as image:
        assert (image.getexif()[TAGS.Orientation], image.info["icc_profile"]) == (6, ICC)


def test_the_exif_thumbnail_is_dropped(tmp_path):
    thumbnail = b"\xff\xd8 the dark original \xff\xd9"
    first = struct.pack("<HHHIII", 1, TAGS.Orientation, 3, 1, 6, 26)
    second = struct.pack("<HHHIIHHIII", 2, 513, 4, 1, 56, 514, 4, 1, len(thumbnail), 0)
    block = b"Exif\0\0II*\0\x08\0\0\0" + first + second + thumbnail
    Image.fromarray(dim()).save(tmp_path / "a.jpg", exif=block)
    assert Image.open(tmp_path / "a.jpg").getexif().get_ifd(ExifTags.IFD.IFD1)
    path, _ = rewrite(tmp_path / "a.jpg")
    assert thumbnail not in path.read_bytes()
    assert not Image.open(path).getexif().get_ifd(ExifTags.IFD.IFD1)
    assert Image.open(path).getexif()[TAGS.Orientation] == 6


def test_xmp_no_longer_points_at_a_gain_map_or_thumbnail():
    xmp = b'<d hdrgm:Version="1.0" a="b"><xmp:Thumbnails><i>x</i></xmp:Thumbnails><e/></d>'
    assert Metadata(xmp=xmp).without_stale().xmp == b'<d a="b"><e/></d>'


def test_damaged_exif_is_no_reason_to_fail(tmp_path):
    Image.fromarray(dim()).save(tmp_path / "a.png", exif=b"Exif\0\0II*\0\xff\xff\xff\x7f")
    assert Image.open(rewrite(tmp_path / "a.png")[0]).size == (40, 24)
