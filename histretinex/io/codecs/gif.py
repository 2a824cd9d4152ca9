"""GIF, still or animated."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.GifImagePlugin import GifImageFile, getdata, getheader

from histretinex.errors import FileError
from histretinex.io import samples
from histretinex.io.codecs import _pillow
from histretinex.io.picture import Admit, Picture, Pixels

_TRANSPARENT = 255


def read(path: Path, admit: Admit) -> Picture:
    """Read a GIF."""
    with path.open("rb") as file:
        image = GifImageFile(file)
        repeats, comment = image.info.get("loop"), image.info.get("comment")
        frames = _pillow.read_frames(image, admit)
        # Pillow takes a file that stops between two frames for a shorter animation.
        file.seek(max(0, path.stat().st_size - 4096))
        if b"\0;" not in (tail := file.read()) or (tail.endswith(b"\0") and b"\0;\0" not in tail):
            raise FileError("it is truncated: the GIF data ends early")
    if comment:
        frames[0].metadata = replace(frames[0].metadata, native=(comment,))
    # GIF counts the repeats after the first play.
    plays = 1 if repeats is None else repeats and repeats + 1
    return Picture("gif", frames, plays if len(frames) > 1 else None)


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write every frame whole, with a palette of its own. Pillow's `save` merges equal ones."""
    first = picture.frames[0]
    described: dict[str, object] = {"comment": b"".join(first.metadata.native)}
    if picture.plays not in (None, 1):
        described["loop"] = picture.plays and picture.plays - 1
    options: dict[str, Any] = {"include_color_table": True}
    if samples.channels(first.pixels) == 4:
        options |= {"transparency": _TRANSPARENT, "disposal": 2}
    parts: list[bytes] = []
    for frame in picture.frames:
        image = _paletted(frame.pixels, picture)
        if not parts:
            image.info["version"] = b"89a"
            parts += getheader(image, info=described)[0]
        if frame.duration % 10:
            picture.note("rounded the timing to GIF's hundredths of a second")
        parts += getdata(image, duration=round(frame.duration, -1), **options)
    return b"".join([*parts, b";"])


def _paletted(pixels: Pixels, picture: Picture) -> Image.Image:
    rgb, alpha = samples.split_alpha(pixels)
    room = 256 if alpha is None else _TRANSPARENT
    if alpha is not None:
        if ((alpha > 0) & (alpha < 255)).any():
            picture.note("reduced alpha to on or off")
        # Hidden pixels borrow a visible colour, so that they take no place in the palette.
        rgb = np.where(alpha[..., np.newaxis] < 128, rgb.reshape(-1, 3)[alpha.argmax()], rgb)
    exact = samples.index_colours(rgb)
    if exact and len(exact[1]) <= room:
        indices, palette = exact[0], exact[1][:, :3].tobytes()
    else:
        picture.note("reduced the colours to GIF's 256 a frame")
        reduced = Image.fromarray(rgb).quantize(room)
        indices, palette = np.array(reduced), bytes(reduced.getpalette() or ())
    if alpha is not None:
        indices[alpha < 128] = _TRANSPARENT
    image = Image.fromarray(indices)
    image.putpalette(palette.ljust(768, b"\0"))
    return image
