"""Walk a GIF's blocks, for its true size and for the extensions that Pillow does not expose."""

import struct

from histretinex.errors import FileError
from histretinex.io.metadata import NativeBlock
from histretinex.io.picture import Picture, SizeCheck

_PICTURE, _EXTENSION, _TRAILER = b",", b"!", b";"
_TEXT, _TIMING, _COMMENT = 0x01, 0xF9, 0xFE
_LOOPS = (b"NETSCAPE2.0", b"ANIMEXTS1.0")


def extensions(data: bytes, picture: Picture, check_size: SizeCheck) -> tuple[NativeBlock, ...]:
    """Return the comments and the blocks of other programs, such as XMP and ICC, as they stand.

    `check_size` gets the pixels of all the frames, on a screen enlarged to fit them as in Pillow.
    """
    try:
        return _walk(data, picture, check_size)
    except (IndexError, struct.error):
        raise FileError("it is truncated: the GIF data ends early") from None


def _walk(data: bytes, picture: Picture, check_size: SizeCheck) -> tuple[NativeBlock, ...]:
    found, start, last = [], 13 + _table_size(data[10]), b""
    frames, (width, height) = 0, struct.unpack_from("<HH", data, 6)
    while (kind := data[start : start + 1]) != _TRAILER:
        if not kind:
            if last != _PICTURE:
                raise IndexError
            picture.note("the GIF lacks its end marker; the frames in it are whole")
            break
        if kind == _PICTURE:
            left, top, across, down = struct.unpack_from("<4H", data, start + 1)
            frames, width, height = frames + 1, max(width, left + across), max(height, top + down)
            start, last = _skip(data, start + 11 + _table_size(data[start + 9])), kind
        elif kind == _EXTENSION:
            label, end = data[start + 1], _skip(data, start + 2)
            name = data[start + 3 : start + 14]
            if label == _TEXT:
                picture.note("dropped the plain text that is drawn over the picture")
            elif label != _TIMING and name not in _LOOPS:
                text = "comment" if label == _COMMENT else ascii(name[:8])[2:-1]
                found.append(NativeBlock(text, label, data[start:end]))
            start, last = end, kind if label == _TIMING else last
        else:
            start += 1  # decoders pass over stray bytes
    check_size(width * height * max(frames, 1))
    picture.note_trailer(data[start + 1 :])
    return tuple(found)


def _table_size(flags: int) -> int:
    """Return the bytes in the colour table that follows a descriptor with these flags."""
    return 6 << (flags & 7) if flags & 0x80 else 0


def _skip(data: bytes, start: int) -> int:
    """Find the end of a run of sub-blocks."""
    while length := data[start]:
        start += 1 + length
    return start + 1
