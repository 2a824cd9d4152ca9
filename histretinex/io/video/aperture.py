"""Keep a clean aperture: the part of the stored frames that players show.

MP4 and MOV state it in a ``clap`` box, and Matroska as margins. PyAV can neither read nor set it.
"""

from __future__ import annotations

import io
import os
import re
import struct
from pathlib import Path
from typing import NamedTuple

import av

from histretinex.io.boxes import boxes, iso_boxes, pack
from histretinex.io.video.reader import Reader

# Matroska's PixelCropLeft, Right, Top and Bottom. Each begins with 0x54.
_MARGIN_ELEMENTS = b"\xcc", b"\xdd", b"\xbb", b"\xaa"
# The boxes from `moov` down to the video's sample entry, with the bytes before their children.
_PATH = (b"trak", 0), (b"mdia", 0), (b"minf", 0), (b"stbl", 0), (b"stsd", 8), (None, 78)


class Margins(NamedTuple):
    """The pixels that are hidden at each side of a frame."""

    left: int
    right: int
    top: int
    bottom: int


def read_margins(reader: Reader) -> Margins | None:
    """Return the video track's margins, or None if the whole frame is shown.

    FFmpeg has parsed them, and writes them into the header of a Matroska copy of the track.
    """
    if not {"mov", "matroska"} & set(reader.container.format.name.split(",")):
        return None
    copy = io.BytesIO()
    try:
        with av.open(copy, "w", "matroska", container_options={"fflags": "bitexact"}) as trial:
            trial.add_stream_from_template(reader.stream, opaque=True)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return None
    track = copy.getvalue().partition(b"\x63\xa2")[0]  # up to the codec's own data
    found = (re.search(b"\x54%b(?:\x81(.)|\x82(..))" % x, track, re.S) for x in _MARGIN_ELEMENTS)
    margins = Margins(*(int.from_bytes(x[1] or x[2]) if x else 0 for x in found))
    return margins if any(margins) else None


def keep_aperture(margins: Margins, size: tuple[int, int], iso_file: Path | None) -> list[str]:
    """Add the aperture to a finished MP4 or MOV of this frame size, or else return a note."""
    left, right, top, bottom = margins
    width, height = size[0] - left - right, size[1] - top - bottom
    if iso_file is None:
        return [
            f"the clean aperture, a crop to {width}×{height}, was lost, so the margins show; "
            "write .mp4 or .mov to keep it"
        ]
    aperture = struct.pack(">8i", width, 1, height, 1, left - right, 2, top - bottom, 2)
    with iso_file.open("rb+") as file:
        found = iso_boxes(file, 0, file.seek(0, os.SEEK_END))
        start, end = next((start, end) for name, start, end in found if name == b"moov")
        file.seek(start)
        index = _with_box(file.read(end - start), pack([(b"clap", aperture)]))
        # The longer index goes to the end, so that no frame moves, and the old one becomes padding.
        file.seek(0, os.SEEK_END)
        file.write(pack([(b"moov", index)]))
        file.seek(start - 4)
        file.write(b"free" + bytes(end - start))
    return []


def _with_box(content: bytes, box: bytes, depth: int = 0) -> bytes:
    """Insert a box into the first track's sample entry, within the content of one on `_PATH`."""
    skipped = _PATH[depth - 1][1] if depth else 0
    if depth == len(_PATH):  # after the codec's own box, which some readers expect first
        end = skipped + int.from_bytes(content[skipped : skipped + 4])
        return content[:end] + box + content[end:]
    children = list(boxes(content, skipped))
    place = next(k for k, (name, _) in enumerate(children) if _PATH[depth][0] in (name, None))
    name, child = children[place]
    children[place] = name, _with_box(child, box, depth + 1)
    return content[:skipped] + pack(children)
