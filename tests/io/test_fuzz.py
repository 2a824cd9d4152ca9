"""Our own parsers on damaged data: each gives a result or a `FileError`, and keeps its laws."""

import io
import re
from contextlib import suppress
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from histretinex.errors import FileError
from histretinex.io import decode_picture, encode_picture, exif, formats
from histretinex.io.boxes import boxes, pack
from histretinex.io.codecs.heif.properties import primary_properties
from histretinex.io.codecs.jpeg import segments
from histretinex.io.codecs.raw import metadata as raw_metadata
from histretinex.io.metadata import Metadata, without_properties
from tests.io.kinds import dim

XMP = b'<x:xmpmeta><a hdrgm:b="1"><hdrgm:c>2</hdrgm:c><dc:title>t</dc:title></a></x:xmpmeta>'
EDGES = st.sampled_from([b"\0", b"\1", b"\xff", b"\0\0\0\0", b"\0\0\0\1", b"\xff\xff\xff\xff"])
quick = settings(max_examples=120)


@cache
def tags():
    block = Image.Exif()
    block.update({271: "Maker", 274: 6, 282: 72.0, 283: 72.0})
    block.get_ifd(34665).update({36867: "2020:01:01 00:00:00", 37500: b"note" * 9})
    return block.tobytes()[6:]


@cache
def sound(format):
    picture = Image.fromarray(dim(size=(8, 16)))
    picture.save(file := io.BytesIO(), format, exif=b"Exif\0\0" + tags(), xmp=XMP, comment=b"hi")
    return file.getvalue()


@st.composite
def damaged(draw, data):
    """The data with some bytes overwritten, put in or taken out, and perhaps cut short."""
    changed = bytearray(data)
    for _ in range(draw(st.integers(1, 4))):
        at, new = draw(st.integers(0, len(data))), draw(EDGES | st.binary(max_size=4))
        changed[at : at + draw(st.sampled_from([len(new)] * 4 + [0, 3]))] = new
    return bytes(changed[: draw(st.none() | st.none() | st.integers(0, len(data)))])


@pytest.mark.parametrize("format", ["JPEG", "TIFF", "AVIF", "PNG", "WEBP", "GIF"])
@quick
@given(data=st.data())
def test_a_damaged_file_is_refused_or_gives_a_sound_one(format, data):
    try:
        picture = decode_picture(io.BytesIO(data.draw(damaged(sound(format)))), max_pixels=4096)
        written = encode_picture(picture, formats.FORMATS["tiff" if format == "TIFF" else "jpeg"])
    except FileError:
        return
    assert sum(frame.pixels[..., 0].size for frame in picture.frames) <= 4096
    assert decode_picture(io.BytesIO(written)).pixels.shape[:2] == picture.pixels.shape[:2]


@quick
@given(st.data())
def test_jpeg_segments(data):
    parts = segments.split(data.draw(damaged(sound("JPEG"))))
    again = segments.split(segments.join(parts.segments))
    assert again.segments == parts.segments
    metadata = segments.read_metadata(parts.segments, [])
    assert 1 <= metadata.without_stale().orientation <= 8


@quick
@given(st.data())
def test_tiff_tags(data):
    block = data.draw(damaged(tags()))
    found, order, _ = exif.parse(block)
    rebuilt = exif.parse(exif.build(found, order))
    assert (sorted(tag.code for tag in found), []) == ([t.code for t in rebuilt.tags], rebuilt[2])
    assert len(exif.shortened(block, 100)[0]) <= 110
    assert Metadata(exif=block).without_stale().upright().orientation == 1
    assert raw_metadata.read_metadata(block).orientation == 1


@quick
@given(st.data())
def test_heif_boxes(data):
    file = data.draw(damaged(sound("AVIF")))
    found = list(boxes(file))
    assert sum(8 + len(content) for _, content in found) <= len(file)
    assert list(boxes(pack(found))) == found
    with suppress(KeyError, IndexError):  # which the reader turns into a refusal
        assert all(content in file for _, content in primary_properties(file))


PIECES = [b"<s:a>", b"</s:a>", b"<s:b x='1'>", b"</s:b>", b"<s:a/>", b' s:a="1"', b"<k>", b"</k>"]
BY_BACKTRACKING = re.compile(
    rb"<(s:\w+)(?:\s[^<>]*)?(?:/>|(?<!/)>.*?</\1>)|\ss:\w+=(?:\"[^\"]*\"|'[^']*')", re.DOTALL
)


@quick
@given(st.lists(st.sampled_from([*PIECES, b"<", b">", b"/", b'"', b"text"]), max_size=12))
def test_xmp(pieces):
    xmp = b"".join(pieces)
    assert without_properties(xmp, rb"s:\w+") == BY_BACKTRACKING.sub(b"", xmp)


def test_xmp_with_a_great_many_unclosed_tags():
    """Searching on from each would take hours."""
    xmp = b"".join(b"<hdrgm:a><hdrgm:b%d>" % number for number in range(100_000))
    assert Metadata(xmp=b"<hdrgm:a>1</hdrgm:a>" + xmp).without_stale().xmp == xmp
