"""Stacks as microscopy programs describe them: ImageJ's, OME's, MetaMorph's and tifffile's."""

import json
import math
import re
import struct
from collections.abc import Iterator

import numpy as np
from tifffile import TiffPage

from histretinex.errors import FileError
from histretinex.io.ifd import TEXT, Tag, numeric
from histretinex.io.picture import Picture, Pixels

IMAGEJ = b"ImageJ="
_DESCRIPTION, _PLANES, _IMAGEJ_SIZES, _IMAGEJ_EXTRAS = 270, 33629, 50838, 50839
_SHAPED = b'{"shape"'
# What a description must no longer say: the display range, the bits in use, and that only the
# first slice has a directory.
_STALE = re.compile(rb'(?<=\n)(?:min|max)=.*\n| SignificantBits="\d+"|, "truncated": true')


def describes_stack(tag: Tag) -> bool:
    """Tell whether a tag gives the axes and the scale, which mean nothing outside a TIFF."""
    ome = tag.value.rstrip(b"\0 \r\n").endswith(b"OME>")
    return tag.code == _DESCRIPTION and (ome or tag.value.startswith((IMAGEJ, _SHAPED)))


def count_slices(page: TiffPage, picture: Picture) -> int:
    """Count the slices that share one directory, as those of ImageJ's stacks over 4 GB do."""
    count = 1
    if found := re.search(r"\nimages=(\d+)", page.imagej_description or ""):
        count = int(found[1])
    elif _PLANES in page.tags:
        count = page.tags[_PLANES].count
    elif '"truncated": true' in (page.shaped_description or ""):
        count = math.prod(json.loads(page.shaped_description or "")["shape"]) // page.size
    if count <= 1:
        return 1
    room = (page.parent.filehandle.size - page.dataoffsets[0]) // page.nbytes
    if not page.is_final or room < 2:  # a slice that was saved with the tags of its stack
        picture.note(f"its description counts {count} slices, of which only one can be found")
        return 1
    if room < count:
        raise FileError(f"it is truncated: it holds {room} of the {count} slices of its stack")
    return count


def slices(page: TiffPage, count: int) -> Iterator[Pixels]:
    """Yield the samples of each slice, with all five of tifffile's axes."""
    yield page.asarray(squeeze=False, maxworkers=1)
    for index in range(1, count):
        file = page.parent.filehandle
        file.seek(page.dataoffsets[0] + index * page.nbytes)
        stored = np.dtype(page.dtype).newbyteorder(page.parent.byteorder)
        yield file.read_array(stored, page.size).reshape(page.shaped)


def without_display_ranges(tags: list[Tag], order: str) -> list[Tag]:
    """Drop the display ranges, under which the brightened stack would open burnt out."""
    tags = [
        Tag(tag.code, TEXT, _STALE.sub(b"", tag.value)) if describes_stack(tag) else tag
        for tag in tags
    ]
    found = {tag.code: tag for tag in tags}
    if _IMAGEJ_SIZES not in found or _IMAGEJ_EXTRAS not in found:
        return tags
    rest = [tag for tag in tags if tag.code not in (_IMAGEJ_SIZES, _IMAGEJ_EXTRAS)]
    try:
        return rest + _without_ranges(found[_IMAGEJ_SIZES], found[_IMAGEJ_EXTRAS], order)
    except (struct.error, IndexError):
        return tags


def _without_ranges(sizes: Tag, extras: Tag, order: str) -> list[Tag]:
    """Remove the "rang" blocks from ImageJ's two metadata tags.

    `extras` is a list of (type, count) and then that many blocks of each type. `sizes` has the
    length of that list and of each block.
    """
    lengths, data = sizes.numbers, extras.value
    index, blocks, start, at = [data[:4]], [], lengths[0], 1
    for kind, count in struct.iter_unpack(order + "II", data[4 : lengths[0]]):
        wanted = kind.to_bytes(4) != b"rang"
        index += [struct.pack(order + "II", kind, count)] * wanted
        for length in lengths[at : at + count]:
            blocks += [data[start : start + length]] * wanted
            start += length
        at += count
    parts = [b"".join(index), *blocks]
    sizes = numeric(sizes.code, sizes.kind, *map(len, parts))
    return [sizes, extras._replace(value=b"".join(parts))] if blocks else []
