"""Read and write the boxes of ISO base media files (ISO/IEC 14496-12).

MP4, MOV, HEIC, AVIF, Canon's CR3 and JPEG XL are made of them. A box is a length, a name of four
bytes, and its content, which may be further boxes.
"""

import io
from collections.abc import Iterable, Iterator
from typing import BinaryIO, TypeAlias

Box: TypeAlias = tuple[bytes, bytes]
"""A box's name and content."""


def iso_boxes(file: BinaryIO, position: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield each box's name and the offsets of its content's start and end, without reading that.

    The last box of a truncated file ends beyond `end`.
    """
    while position + 8 <= end:
        file.seek(position)
        header = file.read(16)
        length, content = int.from_bytes(header[:4]), position + 8
        if length == 1:  # a length of 64 bits follows the name
            length, content = int.from_bytes(header[8:]), position + 16
        position = end if length < 8 else position + length  # 0 means "to the end of the file"
        yield header[4:8], min(content, position), position


def boxes(data: bytes, start: int = 0) -> Iterator[Box]:
    """Yield the name and the content of each box in memory."""
    for name, content, end in iso_boxes(io.BytesIO(data), start, len(data)):
        yield name, data[content:end]


def pack(parts: Iterable[Box]) -> bytes:
    """Join boxes into bytes: the inverse of `boxes`."""
    return b"".join((8 + len(content)).to_bytes(4) + name + content for name, content in parts)
