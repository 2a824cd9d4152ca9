"""Assemble a TIFF. tifffile compresses each page, and this module writes the directories.

All directories come first and all samples after them, unbroken, which ImageJ relies on.
"""

import io
from itertools import accumulate
from typing import Any, NamedTuple

from tifffile import COMPRESSION, imwrite

from histretinex.io.codecs.tiff.stacks import IMAGEJ
from histretinex.io.codecs.tiff.tags import LAYOUT
from histretinex.io.ifd import LONG, LONG8, Tag, TagReader, TiffVariant, numeric
from histretinex.io.picture import Pixels

_STRIPS, _TILES, _COMPRESSION = (273, 279), (324, 325), 259  # offsets and lengths of each
_CLASSIC_LIMIT = 2**32


class Page(NamedTuple):
    """A compressed page whose place in the file is not yet known.

    `lengths` are the byte counts of its strips or tiles, and `codes` the numbers of the two tags
    that will hold their offsets and their lengths.
    """

    tags: list[Tag]
    codes: tuple[int, int]
    lengths: list[int]
    data: memoryview

    def directory(self, variant: TiffVariant, start: int, following: int, data_start: int) -> bytes:
        kind = LONG8 if variant.big else LONG
        offsets = accumulate(self.lengths[:-1], initial=data_start)
        places = numeric(self.codes[0], kind, *offsets), numeric(self.codes[1], kind, *self.lengths)
        return variant.pack([*self.tags, *places], start, following)


def compress(stored: Pixels, order: str, tags: list[Tag], **layout: Any) -> Page:
    """Compress one page. `layout` goes to tifffile, and `tags` replace those that it writes."""
    file = io.BytesIO()
    layout["byteorder"] = order
    imwrite(file, stored, metadata=None, maxworkers=1, **layout)
    own = {tag.code: tag for tag in TagReader(file).directory() if tag.code in LAYOUT}
    codes = _TILES if _TILES[0] in own else _STRIPS
    offsets, lengths = (own.pop(code).numbers for code in codes)
    given = {tag.code for tag in tags}
    merged = [tag for tag in own.values() if tag.code not in given] + tags
    return Page(merged, codes, lengths, file.getbuffer()[offsets[0] : offsets[0] + sum(lengths)])


def assemble(pages: list[Page], order: str) -> bytes:
    """Join the pages, as a BigTIFF only if they need it."""
    listed, variant = pages, TiffVariant(order)
    starts = _starts(listed, variant)
    if starts[-1] + sum(len(page.data) for page in pages) >= _CLASSIC_LIMIT:
        if _is_plain_imagej(pages[0]):  # ImageJ opens no BigTIFF, and counts the slices itself
            listed = pages[:1]
        else:
            variant = TiffVariant(order, big=True)
        starts = _starts(listed, variant)
    links = [*starts[1:-1], 0]
    places = accumulate((len(page.data) for page in pages), initial=starts[-1])
    each = zip(listed, starts, links, places, strict=False)
    directories = [page.directory(variant, *where) for page, *where in each]
    return b"".join([variant.header(), *directories, *(page.data for page in pages)])


def _starts(pages: list[Page], variant: TiffVariant) -> list[int]:
    """Return the offset of each directory, and last that of the samples."""
    sizes = (len(page.directory(variant, 0, 0, 0)) for page in pages)
    return list(accumulate(sizes, initial=len(variant.header())))


def _is_plain_imagej(page: Page) -> bool:
    plain = any(tag.code == _COMPRESSION and tag.numbers == [COMPRESSION.NONE] for tag in page.tags)
    return plain and any(tag.value.startswith(IMAGEJ) for tag in page.tags)
