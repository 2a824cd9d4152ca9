"""What the formats that go through Pillow share.

Each opens its plugin's class directly. `Image.open` would apply Pillow's own pixel limit, which
can only be changed for the whole process.
"""

import io
from typing import Any

import numpy as np
from PIL import Image

from histretinex.io.metadata import EXIF_PREFIX, Metadata
from histretinex.io.palette import indexed_frame, look_up
from histretinex.io.picture import Frame, Picture, Pixels, SizeCheck


def metadata_of(info: dict[Any, Any]) -> Metadata:
    """Collect the metadata in a Pillow ``info`` dictionary."""
    xmp = info.get("xmp") or b""
    dpi = info.get("dpi")
    return Metadata(
        icc=info.get("icc_profile") or b"",
        exif=info.get("exif") or b"",
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=(float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None,
    )


def read_frames(image: Image.Image, check_size: SizeCheck, first: int = 0) -> list[Frame]:
    """Decode every frame as a viewer shows it. If any has alpha, all get it."""
    check_size(image.width * image.height)  # before counting frames, which reads the whole file
    count = getattr(image, "n_frames", 1)
    if count > 1:
        check_size(image.width * image.height * count)
    metadata, frames = metadata_of(image.info), list[Frame]()
    for index in range(first, count):
        image.seek(index)
        image.load()
        if image.mode == "P" or (image.mode, image.format) == ("L", "GIF"):
            frame = indexed_frame(np.array(image), _colours(image))
        else:
            mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
            frame = Frame(np.array(image.convert(mode + "A" * image.has_transparency_data)))
            if frames and frames[0].palette:  # Pillow gives a GIF's later frames as colours
                frame.palette = look_up(frame.pixels, frames[0].palette.colours)
        frame.metadata, frame.duration = metadata, image.info.get("duration", 0)
        frames.append(frame)
    if len({frame.pixels.shape for frame in frames}) > 1:
        for frame in frames:
            frame.pixels = np.array(Image.fromarray(frame.pixels).convert("RGBA"))
    return frames


def _colours(image: Image.Image) -> Pixels:
    """Return the palette. Pillow discards one that is a plain ramp of greys."""
    table = image.getpalette() if image.mode == "P" else np.arange(256).repeat(3)
    colours = np.array(table, np.uint8).reshape(-1, 3)
    clear = image.info.get("transparency")
    if clear is None:
        return colours
    alpha = clear if isinstance(clear, bytes) else b"\xff" * clear + b"\0"
    colours = np.pad(colours, ((0, max(len(alpha) - len(colours), 0)), (0, 0)))
    return np.column_stack([colours, np.frombuffer(alpha.ljust(len(colours), b"\xff"), np.uint8)])


def save(picture: Picture, name: str, image: Image.Image | None = None, **options: Any) -> bytes:
    """Encode the frames, or `image` in their place, with their timing and metadata."""
    first, *rest = [image] if image else [Image.fromarray(f.pixels) for f in picture.frames]
    metadata = picture.frames[0].metadata
    if rest:
        durations = [round(frame.duration) for frame in picture.frames]
        options |= {"save_all": True, "append_images": rest, "duration": durations}
    exif = metadata.exif and EXIF_PREFIX + metadata.exif
    buffer = io.BytesIO()
    first.save(buffer, name, icc_profile=metadata.icc, exif=exif, xmp=metadata.xmp, **options)
    return buffer.getvalue()
