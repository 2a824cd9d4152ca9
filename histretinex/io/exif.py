"""Read and edit a block of EXIF, which is a TIFF structure without pixels.

Where it can be, a block is edited in place. Rebuilding it moves the maker notes, whose inner
offsets only the camera's maker knows, so that is kept for when the block cannot be copied whole.
"""

import io
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from histretinex.io.ifd import EXIF, ORIENTATION, SHORT, Tag, TagReader, TiffVariant, name_of

DESCRIPTIVE = {269, 270, 271, 272, 274, 285, 305, 306, 315, 316, 18246, 18249, 33432, EXIF, 34853}
DESCRIPTIVE |= set(range(40091, 40096))
"""The tags of a TIFF that EXIF has too: names, date, orientation, rating, owner and place."""

_MAKER_NOTE = 37500
# How the maker notes begin whose offsets count from their own start, and not from the block's.
_MOVABLE = (b"Nikon\0\x02", b"OLYMPUS\0", b"OM SYSTEM\0", b"FUJIFILM", b"Apple iOS\0", b"PENTAX \0")
_X_RESOLUTION, _Y_RESOLUTION, _UNIT = 282, 283, 296
_THUMBNAIL_OFFSET, _THUMBNAIL_LENGTH = 513, 514


class Parsed(NamedTuple):
    """The tags of a block, its byte order ("<" or ">"), and the names of damaged tags."""

    tags: list[Tag]
    order: str
    damaged: list[str]


def parse(block: bytes) -> Parsed:
    """Read the first directory of a block, and those below it."""
    reader = TagReader(io.BytesIO(block))
    tags = reader.directory() if block else []
    return Parsed(tags, reader.variant.order if block else "<", reader.damaged)


def build(tags: list[Tag], order: str) -> bytes:
    """Make a block of tags. Give the source's byte order, on which comments in UTF-16 depend."""
    variant = TiffVariant(order)
    return variant.header() + variant.pack(tags, 8) if tags else b""


def orientation(block: bytes) -> int:
    """Return the orientation, from 1 to 8. A missing, invalid or damaged one counts as 1."""
    reader = TagReader(io.BytesIO(block))
    with suppress(EOFError):
        value = _integers(reader, reader.first).get(ORIENTATION, 1)
        return value if 1 <= value <= 8 else 1
    return 1


def upright(block: bytes) -> bytes:
    """Set the orientation to 1, in place."""
    if orientation(block) == 1:
        return block
    reader, edited = TagReader(io.BytesIO(block)), bytearray(block)
    one = reader.variant.swapped(SHORT, b"\1\0")
    for entry in reader.table(reader.first).entries:
        if entry.code == ORIENTATION:
            reader.variant.entry.pack_into(edited, entry.offset, ORIENTATION, SHORT, 1, one)
    return bytes(edited)


def without_thumbnail(block: bytes) -> bytes:
    """Unlink the thumbnail's directory and erase its JPEG, in place."""
    reader, edited = TagReader(io.BytesIO(block)), bytearray(block)
    # Damaged EXIF is no reason to refuse a picture: it is passed on as far as it was edited.
    with suppress(EOFError):
        table = reader.table(reader.first)
        second = reader.following(table)
        reader.variant.offset.pack_into(edited, table.link, 0)
        found = _integers(reader, second) if second else {}
        start = found.get(_THUMBNAIL_OFFSET, 0)
        end = start + found.get(_THUMBNAIL_LENGTH, 0)
        if block[start : start + 2] == b"\xff\xd8":  # one that ends the block is cut off
            edited[start:end] = bytes(end - start if end < len(block) else 0)
    return bytes(edited)


def _integers(reader: TagReader, start: int) -> dict[int, int]:
    """Map the tags of a directory to their values, each read as one integer."""
    return {entry.code: reader.integer(entry) for entry in reader.table(start).entries}


def without(tags: Iterable[Tag], *codes: int) -> list[Tag]:
    """Leave out tags, at any depth."""
    return [
        tag._replace(children=tuple(without(tag.children, *codes))) if tag.children else tag
        for tag in tags
        if tag.code not in codes
    ]


def movable(tags: list[Tag], lost: list[str]) -> list[Tag]:
    """Leave out maker notes that moving would garble, and add their name to `lost`."""
    if any(t.code == _MAKER_NOTE and not t.value.startswith(_MOVABLE) for t in _leaves(tags)):
        lost.append(name_of(_MAKER_NOTE))
        return without(tags, _MAKER_NOTE)
    return tags


def shortened(block: bytes, limit: int) -> tuple[bytes, list[str]]:
    """Drop the bulkiest tags until the block fits. Return it, and the names of those."""
    tags, order, lost = parse(block)
    tags = movable(tags, lost)
    excess, dropped = len(build(tags, order)) - limit, []
    for tag in sorted(_leaves(tags), key=lambda tag: -tag.size):
        if excess > 0:
            excess -= 12 + tag.size * (tag.size > 4)
            dropped.append(tag.code)
    return build(without(tags, *set(dropped)), order), [*lost, *map(name_of, dropped)]


def resolution(tags: Iterable[Tag]) -> tuple[float, float] | None:
    """Return the dots per inch, if the tags give them."""
    found = {t.code: t.numbers for t in tags if t.code in (_X_RESOLUTION, _Y_RESOLUTION, _UNIT)}
    scale = {2: 1, 3: 2.54}.get(sum(found.get(_UNIT, [2])))
    across, down = (found.get(code, []) for code in (_X_RESOLUTION, _Y_RESOLUTION))
    if not (scale and len(across) == len(down) == 2 and all(across + down)):
        return None
    return scale * across[0] / across[1], scale * down[0] / down[1]


def _leaves(tags: Iterable[Tag]) -> list[Tag]:
    return [leaf for tag in tags for leaf in (_leaves(tag.children) if tag.children else [tag])]
