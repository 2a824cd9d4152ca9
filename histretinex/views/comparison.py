"""One picture before and after each look, reduced and cropped to go into a page."""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from histretinex.api import enhance
from histretinex.io import samples, working
from histretinex.io.conform import upright
from histretinex.io.picture import Frame, Pixels

SIDE = 1100
"""The longer side of the reduced picture, at most."""
CROP = (360, 360)


class View(NamedTuple):
    """A reduced picture and a crop at full size, both encoded."""

    media_type: str
    whole: bytes
    crop: bytes


class Comparison(NamedTuple):
    """The upright size, the crop's (left, top, right, bottom), and the views by look."""

    size: tuple[int, int]
    box: tuple[int, int, int, int]
    before: View
    after: dict[str, View]


def compare(frame: Frame, settings: Mapping[str, Mapping[str, Any]]) -> Comparison:
    """Enhance the whole picture with each look's settings."""
    pixels, orientation = working.to_working_space(frame), frame.metadata.orientation
    before = to_pillow(pixels, orientation)
    # Linear light has been coded for a display, so its profile no longer holds.
    box, profile = _detail_crop(before), b"" if frame.gamma else frame.metadata.icc
    after = {
        look: _view(to_pillow(enhance(pixels, **own), orientation), box, profile)
        for look, own in settings.items()
    }
    return Comparison(before.size, box, _view(before, box, profile), after)


def to_pillow(pixels: Pixels, orientation: int) -> Image.Image:
    """Convert pixels to an upright 8-bit RGB or RGBA image."""
    pixels = upright(samples.as_type(pixels, np.uint8), orientation)
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)
    return image.convert("RGBA" if image.has_transparency_data else "RGB")


def _detail_crop(image: Image.Image) -> tuple[int, int, int, int]:
    """Find the crop with the most detail in shadow, where the looks differ most."""
    width, height = map(min, CROP, image.size)
    factor = max(min(width, height) // 24, 1)
    value = np.asarray(image.convert("RGB").reduce(factor)).max(axis=2) / 255
    stops = np.log2(value + 0.03)
    edges = sum(np.abs(np.diff(stops, axis=axis, append=stops.take([-1], axis))) for axis in (0, 1))
    detail = np.minimum(edges, 0.5) * (1 - value) ** 4
    window = height // factor, width // factor
    for axis, size in enumerate(window):
        detail = np.lib.stride_tricks.sliding_window_view(detail, size, axis).sum(axis=-1)
    top, left = (int(x) * factor for x in np.unravel_index(detail.argmax(), detail.shape))
    left, top = min(left, image.width - width), min(top, image.height - height)
    return left, top, left + width, top + height


def _view(image: Image.Image, box: tuple[int, int, int, int], profile: bytes) -> View:
    kind = "webp" if image.mode == "RGBA" else "jpeg"

    def encoded(part: Image.Image, quality: int) -> bytes:
        file, colours = io.BytesIO(), profile if profile[16:20] == b"RGB " else b""
        part.save(file, kind, quality=quality, subsampling=0, icc_profile=colours)
        return file.getvalue()

    crop = encoded(image.crop(box), 96)
    reduced = image.copy()
    reduced.thumbnail((SIDE, SIDE), Image.Resampling.LANCZOS)
    return View(f"image/{kind}", encoded(reduced, 86), crop)
