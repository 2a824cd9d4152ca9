"""WebP, still or animated."""

import io
from pathlib import Path

from PIL.WebPImagePlugin import WebPImageFile

from histretinex.io.codecs import _pillow
from histretinex.io.errors import FileError
from histretinex.io.picture import Admit, Picture

_QUALITY = 90


def read(path: Path, admit: Admit) -> Picture:
    """Read a WebP file."""
    data = path.read_bytes()
    if len(data) < 8 + int.from_bytes(data[4:8], "little"):
        raise FileError("it is truncated: the WebP data ends early")
    if data[12:16] == b"VP8X":  # the decoder allocates this canvas as soon as it is opened
        width, height = (int.from_bytes(data[at : at + 3], "little") + 1 for at in (24, 27))
        admit(width * height)
    image = WebPImageFile(io.BytesIO(data))
    frames = _pillow.read_frames(image, admit)
    frames[0].storage["lossy"] = _is_lossy(data)
    return Picture("webp", frames, image.info["loop"] if len(frames) > 1 else None)


def _is_lossy(data: bytes) -> bool:
    start = 12
    while (name := data[start : start + 4]) not in (b"VP8 ", b"VP8L", b""):
        size = int.from_bytes(data[start + 4 : start + 8], "little")
        # A frame's own chunks follow its 16 bytes of position and timing.
        start += 8 + (16 if name == b"ANMF" else size + size % 2)
    return name == b"VP8 "


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write WebP. A lossless source stays lossless, unless a quality is given."""
    lossless = quality is None and not picture.frames[0].storage.get("lossy", True)
    data = _pillow.save(
        picture,
        "WEBP",
        quality=quality or _QUALITY,
        lossless=lossless,
        exact=lossless,
        loop=picture.plays or 0,
    )
    if picture.animated and WebPImageFile(io.BytesIO(data)).n_frames < len(picture.frames):
        picture.note("merged frames that look the same, adding up their durations")
    return data
