"""Recognise picture files that were joined end to end, as FFmpeg's ``image2pipe`` sends video."""

import io
import re
from collections.abc import Callable

from histretinex.io import formats
from histretinex.io.boxes import iso_boxes
from histretinex.io.codecs.jpeg import segments

_APP1 = 0xE1
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
# A Multi-Picture Format segment whose second tag, 0xB001, is the number of pictures.
_PICTURE_INDEX = re.compile(rb"\xff\xe2..MPF\0(?:MM.{20}\xb0\x01|II.{20}\x01\xb0)", re.DOTALL)
_PNM = re.compile(rb"P([1-6])((?:\s|#[^\r\n]*+)+\d+){2}")
_PNM_WHITE = re.compile(rb"(?:\s|#[^\r\n]*+)+(\d+)")


def has_second_picture(data: bytes) -> bool:
    """Tell whether another picture file follows the first. `data` may end anywhere.

    A preview, a gain map or a video that a camera appends belongs to the first picture.
    """
    first = formats.by_content(data[: formats.HEADER_SIZE])
    if first is None or first.name not in _FIND_END:
        return False
    end = _FIND_END[first.name](data)
    rest = data[end : end + formats.HEADER_SIZE] if end else b""
    return bool(formats.by_content(rest) or formats.by_content(rest.lstrip(b"\0 \r\n")))


def _jpeg_end(data: bytes) -> int | None:
    first = segments.split(data)
    declares_more = any(
        one.is_a(segments.MPF) or (one.code == _APP1 and b"Container:Directory" in one.content)
        for one in first.segments
    )
    if not first.ended:
        return None
    start = len(data) - len(first.trailer)
    if declares_more:  # what follows is its own, up to a picture that lists others again
        index = _PICTURE_INDEX.search(data, start)
        return max(data.rfind(segments.START + b"\xff", start, index.start()), 0) if index else None
    second = segments.split(first.trailer)
    is_preview = _has_exif(first) and not _has_exif(second) and _size(first) != _size(second)
    return None if is_preview else start


def _has_exif(parts: segments.Parts) -> bool:
    return any(one.is_a((_APP1, b"Exif\0")) for one in parts.segments)


def _size(parts: segments.Parts) -> bytes:
    return next((one.content[1:5] for one in parts.segments if one.code in _FRAME_HEADERS), b"")


def _png_end(data: bytes) -> int:
    start = 8
    while data[start + 4 : start + 8].isalpha() and data[start + 4 : start + 8] != b"IEND":
        start += 12 + int.from_bytes(data[start : start + 4])
    return start + 12


def _pnm_end(data: bytes) -> int | None:
    if not (header := _PNM.match(data)):
        return None
    kind = int(header[1])
    if kind <= 3:  # the samples are decimal text
        return _after(rb"[\r\n](?=P[1-6]\s)", data)
    width, height = (int(x[:10]) for x in re.sub(rb"#[^\r\n]*", b" ", header[0]).split()[1:])
    if kind == 4:
        return header.end() + 1 + -(-width // 8) * height
    if not (white := _PNM_WHITE.match(data, header.end())):
        return None
    sample_size = 1 if int(white[1][:10]) < 256 else 2
    return white.end() + 1 + width * height * (3 if kind == 6 else 1) * sample_size


def _tiff_end(data: bytes) -> int | None:
    """A TIFF states no length, so look for a header whose directory begins as the first's does."""

    def number(start: int, size: int) -> int:
        return int.from_bytes(data[start : start + size], "big" if b"M" in data[:1] else "little")

    def directory(header: int) -> bytes:
        start = header + number(header + 4, 4)
        return data[start : start + 10]  # the count of its tags, and the first with its type

    first = number(4, 4)
    has_pages = number(first + 2 + 12 * number(first, 2), 4)  # Pillow gives each page a header
    if has_pages or len(directory(0)) < 10:
        return None
    headers = (found.start() for found in re.finditer(re.escape(data[:4]), data))
    return next((at for at in headers if at and directory(at) == directory(0)), None)


def _boxes_end(data: bytes) -> int | None:
    found = list(iso_boxes(io.BytesIO(data), 0, len(data)))
    return next((content - 8 for name, content, _ in found[1:] if name == found[0][0]), None)


def _after(pattern: bytes, data: bytes) -> int | None:
    found = re.search(pattern, data)
    return found.end() if found else None


# By format: where its first file ends, if that can be told from the data so far.
_FIND_END: dict[str, Callable[[bytes], int | None]] = {
    "jpeg": _jpeg_end,
    "png": _png_end,
    "pnm": _pnm_end,
    "tiff": _tiff_end,
    "bmp": lambda data: int.from_bytes(data[2:6], "little"),
    "webp": lambda data: 8 + int.from_bytes(data[4:8], "little"),
    "gif": lambda data: _after(rb"\0;(?=GIF8[79]a)", data),
    "avif": _boxes_end,
    "heic": _boxes_end,
    "jxl": lambda data: _boxes_end(data) if data[4:8] == b"JXL " else None,
}
