"""Each maker's container, built as its layout is published, gives the camera, date and place."""

import io
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from histretinex.errors import FileError
from histretinex.io import read_picture
from histretinex.io.codecs.raw.metadata import read_metadata
from tests.io import kinds
from tests.io.kinds import dim

DATE, PLACE = {36867: "2024:01:02 03:04:05"}, {1: "N"}


def block(entries):
    tags = Image.Exif()
    tags.endian = "<"
    tags.update(entries)
    return tags.tobytes()[6:]


def box(name, content):
    return (8 + len(content)).to_bytes(4) + name + content


WHOLE = block({271: "Maker", 274: 6, 0x8769: DATE | {37500: b"notes"}, 0x8825: PLACE})
Image.fromarray(dim()).save(PREVIEW := io.BytesIO(), "JPEG", exif=b"Exif\0\0" + WHOLE)
JPEG = PREVIEW.getvalue()
CANON = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48") + b"".join(
    box(name, block(entries))
    for name, entries in {b"CMT1": {271: "Maker", 274: 6}, b"CMT2": DATE, b"CMT4": PLACE}.items()
)
CONTAINERS = {
    "orf": b"IIRO" + WHOLE[4:],
    "rw2": b"IIU\0" + struct.pack("<IHHHIII", 8, 1, 46, 7, len(JPEG), 26, 0) + JPEG,
    "raf": b"FUJIFILMCCD-RAW 0201".ljust(84) + struct.pack(">II8x", 100, len(JPEG)) + JPEG,
    "cr3": box(b"ftyp", b"crx \0\0\0\1") + box(b"moov", box(b"uuid", CANON)),
    "mrw": b"\0MRM\0\0\0\0\0TTW" + len(WHOLE).to_bytes(4) + WHOLE,
    "tiff/ep": block({271: "Maker", 0x8825: PLACE} | DATE),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_the_exif_is_found(name):
    tags = Image.Exif()
    tags.load(read_metadata(CONTAINERS[name]).exif)
    assert (tags[271], tags.get(274), tags.get_ifd(0x8825)) == ("Maker", None, PLACE)
    assert tags.get_ifd(0x8769) == DATE | {40961: 1}


def test_a_jpeg_xl_dng_is_named_as_such(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.dng") as writer:
        writer.write(dim(), subifds=1, subfiletype=1, extratags=[(50706, 1, 4, (1, 7, 0, 0))])
        writer.write(dim(1, "u2", (64, 64)), photometric="cfa", compression=52546, tile=(64, 64))
    with pytest.raises(FileError, match=r"left dark.*JPEG XL"):
        read_picture(tmp_path / "a.dng")


@pytest.mark.parametrize("name", ["a.DNG", "a.tif"])
def test_raw_is_developed_to_16_bits(tmp_path, name):
    kinds.write_dng(tmp_path / name)
    picture = read_picture(tmp_path / name)
    assert (picture.format, picture.pixels.shape) == ("raw", (64, 96, 3))
    assert picture.pixels.dtype == np.uint16
    assert 0 < picture.pixels[:, :20].mean() < picture.pixels[:, -20:].mean()
