"""Decide which tags of a TIFF page are copied: all but those listed here."""

import re
from fractions import Fraction

from histretinex.io import exif
from histretinex.io.codecs.tiff import stacks
from histretinex.io.ifd import BYTE, RATIONAL, SHORT, TEXT, UNDEFINED, Tag, name_of, numeric
from histretinex.io.metadata import Metadata, NativeBlock, without_photoshop_thumbnails
from histretinex.io.picture import Picture

NODATA = 42113
# How the samples are stored and where. The writer makes these tags afresh.
LAYOUT = {256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, 320}
LAYOUT |= {322, 323, 324, 325, 330, 338, 339, 347, *range(512, 522), 529, 530, 531, 532}
LAYOUT |= {32995, 32996, 32997, 32998, 50674}
_EXTREMES = {280, 281, 340, 341}  # the least and the greatest of the old samples
# These hold offsets into the old file (Zeiss LSM, MetaMorph, Olympus SIS, Hamamatsu), a signature
# of it (C2PA), or its pixels once more (Photoshop's layers).
_NOT_PORTABLE = {34412, 33628, 33630, 33631, 33560, 33471, 65426, 65432, 52545, 37724}
_XMP, _PHOTOSHOP, _ICC, _GDAL = 700, 34377, 34675, 42112
_RESOLUTION = (282, 283, 296)
_DROPPED_SILENTLY = {254, 255, 297, *_RESOLUTION}  # no other format misses them
_STATISTICS = re.compile(rb'(?:(?<![ \t])[ \t]++)?<Item name="STATISTICS_[^<>]*>[^<>]*</Item>\n?')


def read_metadata(tags: list[Tag], order: str, picture: Picture) -> Metadata:
    """Collect a page's metadata, and note the tags that cannot be carried over."""
    lost = [name_of(tag.code) for tag in tags if tag.code in _NOT_PORTABLE]
    kept = exif.movable(stacks.without_display_ranges(tags, order), lost)
    picture.note_dropped("tags that hold only in the old file", lost)
    values = {tag.code: tag.value for tag in tags}
    shared: dict[int, Tag] = {}
    native = []
    for tag in map(_without_statistics, kept):
        if tag.code in LAYOUT or tag.code in _EXTREMES or tag.code in (*_NOT_PORTABLE, _XMP, _ICC):
            continue
        if tag.code in exif.DESCRIPTIVE and not stacks.describes_stack(tag):
            shared.setdefault(tag.code, tag)
        missed = shared.get(tag.code) is not tag and tag.code not in _DROPPED_SILENTLY
        if tag.code != _PHOTOSHOP or tag.value:
            native.append(NativeBlock(name_of(tag.code) if missed else "", tag.code, tag))
    block = exif.build(list(shared.values()), order)
    dpi = exif.resolution(tags)
    return Metadata(values.get(_ICC, b""), block, values.get(_XMP, b""), dpi, tuple(native))


def _without_statistics(tag: Tag) -> Tag:
    if tag.code == _PHOTOSHOP:
        return tag._replace(value=without_photoshop_thumbnails(tag.value), kind=BYTE)
    if tag.code == _GDAL and tag.kind == TEXT:
        return tag._replace(value=_STATISTICS.sub(b"", tag.value))
    return tag


def tags_for(metadata: Metadata, picture: Picture) -> list[Tag]:
    """Return the tags that store the metadata, whichever format it was read from."""
    tags: list[Tag] = [native.content for native in metadata.native]
    if not tags:
        found, _, lost = exif.parse(metadata.exif)
        tags = [tag for tag in exif.movable(found, lost) if tag.code not in LAYOUT]
        picture.note_dropped("EXIF that cannot be moved into a TIFF", lost)
        if metadata.dpi or all(tag.code not in _RESOLUTION for tag in tags):
            tags = [tag for tag in tags if tag.code not in _RESOLUTION] + _resolution(metadata.dpi)
    for code, kind, value in (_ICC, UNDEFINED, metadata.icc), (_XMP, BYTE, metadata.xmp):
        if value:
            tags = [*(tag for tag in tags if tag.code != code), Tag(code, kind, value)]
    return tags


def _resolution(dpi: tuple[float, float] | None) -> list[Tag]:
    """Make the resolution tags, which TIFF requires. Unit 1 means that the size is unknown."""
    across, down = (Fraction(min(dots, 1e6)).limit_denominator(1000) for dots in dpi or (1, 1))
    return [
        numeric(282, RATIONAL, *across.as_integer_ratio()),
        numeric(283, RATIONAL, *down.as_integer_ratio()),
        numeric(296, SHORT, 2 if dpi else 1),
    ]
