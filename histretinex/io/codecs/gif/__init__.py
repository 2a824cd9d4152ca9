"""GIF, still or animated."""

import io
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from PIL import Image
from PIL.GifImagePlugin import GifImageFile, getdata, getheader

from histretinex.io import samples
from histretinex.io.codecs import pillow
from histretinex.io.codecs.gif.blocks import extensions
from histretinex.io.metadata import Metadata
from histretinex.io.picture import Frame, Picture, Pixels, SizeCheck

_TRANSPARENT = 255
_Indexed: TypeAlias = tuple[Pixels, bytes, int | None]  # indices, colours, the transparent index


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read a GIF."""
    data, picture = file.read(), Picture("gif", [])
    native = extensions(data, picture, check_size)
    image = GifImageFile(io.BytesIO(data))
    repeats = image.info.get("loop")
    picture.frames = pillow.read_frames(image, lambda _: None)  # the size is checked above
    picture.frames[0].metadata = Metadata(native=native)
    picture.frames[0].encoding = {"screen": data[11:13], "repeats": repeats}
    if len(picture.frames) > 1:  # GIF counts the repeats after the first play
        picture.plays = 1 if repeats is None else repeats and repeats + 1
    return picture


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write every frame whole, with a palette of its own. Pillow's `save` merges equal ones."""
    first = picture.frames[0]
    described = {"loop": first.encoding.get("repeats")}
    if picture.plays not in (None, 1):
        described["loop"] = picture.plays and picture.plays - 1
    parts: list[bytes] = []
    for frame in picture.frames:
        indices, colours, clear = _as_stored(frame) or _paletted(frame.pixels, picture)
        image = Image.fromarray(indices)
        image.putpalette(colours.ljust(768, b"\0"))
        options: dict[str, Any] = {"include_color_table": True}
        if samples.channels(first.pixels) == 4:
            options["disposal"] = 2
        if clear is not None:
            options["transparency"] = clear
        if not parts:
            image.info["version"] = b"89a"
            header = b"".join(getheader(image, info=described)[0])
            parts += [header[:11], first.encoding.get("screen", header[11:13]), header[13:]]
            parts += [native.content for native in first.metadata.native]
        if frame.duration % 10:
            picture.note("rounded the timing to GIF's hundredths of a second")
        parts += getdata(image, duration=round(frame.duration, -1), **options)
    return b"".join([*parts, b";"])


def _as_stored(frame: Frame) -> _Indexed | None:
    """Return the frame's own indices and palette, if it has them."""
    if frame.palette is None:
        return None
    indices, colours = frame.palette
    clear = np.flatnonzero(colours[:, 3:] == 0)
    return indices.astype(np.uint8), colours[:, :3].tobytes(), int(clear[0]) if clear.size else None


def _paletted(pixels: Pixels, picture: Picture) -> _Indexed:
    """Make a palette for RGB or RGBA pixels: an exact one, if they have few enough colours."""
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
    return indices, palette, None if alpha is None else _TRANSPARENT
