"""Our parsers on cut and altered files: a result or our own error, in bounded work and memory."""

import sys
import tracemalloc
import zlib
from contextlib import suppress

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from histretinex.errors import FileError
from histretinex.io import encode_picture, exif, read_picture
from histretinex.io.codecs.raw.metadata import read_metadata
from histretinex.io.files import substitute_format
from histretinex.io.formats import FORMATS
from tests.io import kinds, test_metadata
from tests.io.codecs.test_raw import CONTAINERS, WHOLE

pytestmark = pytest.mark.filterwarnings("ignore")  # what the libraries say of such files

SMALL = kinds.dim(size=(8, 8))
TAGS = {"exif": test_metadata.exif(), "xmp": test_metadata.XMP}
WRITERS = {
    "a.jpg": kinds.by_pillow(SMALL, comment="a", progressive=True, **TAGS),
    "a.png": kinds.by_pillow(SMALL, "P", dpi=(9, 9), transparency=1, **TAGS),
    "a.tif": kinds.by_pillow(SMALL, dpi=(9, 9), exif=TAGS["exif"]),
    "stack.tif": lambda path: tifffile.imwrite(
        path, SMALL.T, imagej=True, metadata={"Ranges": (0.0, 1.0)}, extratags=[(42113, 2, 0, "0")]
    ),
    "a.avif": kinds.by_pillow(SMALL, **TAGS),
    "a.heic": lambda path: kinds.write_heic(path, **TAGS),
    "a.jxl": kinds.verbatim(SMALL, imagecodecs.jpegxl_encode(SMALL, usecontainer=True)),
    "a.gif": kinds.by_pillow(SMALL, "P", comment="a"),
    "a.webp": kinds.by_pillow(SMALL, **TAGS),
    "a.ppm": kinds.by_pillow(SMALL),
    "a.pgm": kinds.verbatim(SMALL, b"P2 # a\n3 2 15\n0 5 15\n1 2 3\n"),
}
MOST_BYTES, MOST_CALLS = 64 << 20, 500_000
# Lengths and offsets are where parsers go wrong, so extreme numbers are frequent.
EXTREMES = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\0\0\0\1", b"\1", b"99999999"]
CHANGES = st.lists(
    st.tuples(st.integers(0, 2000), st.sampled_from(EXTREMES) | st.binary(min_size=1, max_size=2)),
    max_size=4,
)
CUTS = st.none() | st.integers(0, 2000)


def altered(data, changes, cut):
    changed = bytearray(data)
    for place, content in changes:
        changed[place % len(data) : place % len(data) + len(content)] = content
    start = 8
    while data.startswith(b"\x89PNG") and start < len(data):  # or only its checksums are tried
        end = start + 8 + int.from_bytes(data[start : start + 4])
        changed[end : end + 4] = zlib.crc32(changed[start + 4 : end]).to_bytes(4)
        start = end + 4
    return bytes(changed[: cut and cut % len(data)])


def within_bounds(work):
    """Calls are counted in place of time, which depends on the machine."""
    calls = 0

    def count(*_):
        nonlocal calls
        calls += 1
        if calls > MOST_CALLS:
            pytest.fail("it does not end")

    tracemalloc.start()
    sys.setprofile(count)
    try:
        work()
    finally:
        sys.setprofile(None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < MOST_BYTES


@pytest.mark.parametrize("name", WRITERS)
def test_a_picture(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    data = path.read_bytes()

    def convert():
        picture = read_picture(path, max_pixels=100_000)
        assert picture.pixels.dtype in (np.uint8, np.uint16, np.float16, np.float32, np.float64)
        with path.open("rb") as file:
            substitute = substitute_format(file, FORMATS[picture.format])
        for target in {substitute, FORMATS["tiff"]}:
            assert encode_picture(picture, target)

    def attempt():
        with suppress(FileError):
            convert()

    convert()

    @settings(max_examples=60)
    @given(CHANGES, CUTS)
    def check(changes, cut):
        path.write_bytes(altered(data, changes, cut))
        within_bounds(attempt)

    check()


@given(st.sampled_from(list(CONTAINERS.values())), CHANGES, CUTS)
@settings(max_examples=100)
def test_the_metadata_of_a_raw_file_is_never_an_error(data, changes, cut):
    within_bounds(lambda: read_metadata(altered(data, changes, cut)))


@given(CHANGES, CUTS)
def test_what_is_left_of_exif_is_written_as_it_was_read(changes, cut):
    tags, order, _ = exif.parse(altered(WHOLE, changes, cut))
    again = exif.parse(exif.build(tags, order))
    assert (len(again.tags), again.damaged) == (len(tags), [])
    assert sum(tag.size for tag in again.tags) == sum(tag.size for tag in tags)


def test_directories_that_point_at_each_other_end():
    def directory(target):
        pointer = b"\x69\x87\4\0\1\0\0\0" + target.to_bytes(4, "little")
        return (300).to_bytes(2, "little") + pointer * 300 + bytes(4)

    size = len(directory(0))
    block = b"II*\0\x08\0\0\0" + b"".join(directory(8 + size * n) for n in (1, 2, 3, 0))
    within_bounds(lambda: exif.parse(block))
