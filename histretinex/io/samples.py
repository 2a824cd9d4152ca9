"""Conversions between the ways in which files store samples."""

import numpy as np
from numpy.typing import DTypeLike

from histretinex.errors import FileError
from histretinex.io.picture import Pixels, white


def to_full_range(stored: Pixels, max_value: int) -> Pixels:
    """Stretch integers in [0, max_value] over the whole of the smallest type that holds them."""
    dtype = np.dtype(np.uint8 if max_value < 256 else np.uint16)
    if max_value == white(dtype):
        return stored.astype(dtype, copy=False)
    if stored.max() > max_value:
        raise FileError(f"it is corrupt: a sample exceeds the stated maximum of {max_value}")
    return _rescaled(stored.astype(dtype, copy=False), max_value, white(dtype), dtype)


def from_full_range(pixels: Pixels, max_value: int | None) -> Pixels:
    """Scale integers from the whole of their type back to [0, max_value]."""
    if max_value is None or max_value == white(pixels.dtype):
        return pixels
    return _rescaled(pixels, white(pixels.dtype), max_value, pixels.dtype)


def _rescaled(values: Pixels, old: int, new: int, dtype: DTypeLike) -> Pixels:
    table: Pixels = np.rint(np.arange(old + 1) * (new / old)).astype(dtype)
    return np.asarray(table[values])


def check_range(floats: Pixels) -> None:
    """Refuse floats that do not span black to white as [0, 1]."""
    low, high = floats.min(), floats.max()
    if not 0 <= low <= high <= 1:
        found = "include NaN" if np.isnan(low) else f"run from {low:g} to {high:g}"
        raise FileError(
            f"its floats {found}, so it is HDR or not a photograph; scale them to [0, 1] first, "
            "or leave a depth map out with --exclude"
        )


def as_type(pixels: Pixels, dtype: DTypeLike) -> Pixels:
    """Convert to another type, so that white stays white."""
    dtype = np.dtype(dtype)
    if pixels.dtype == dtype:
        return pixels
    scaled = pixels.astype(np.float32)
    scaled *= white(dtype) / white(pixels.dtype)
    np.clip(scaled, 0, white(dtype), out=scaled)
    return (scaled if dtype.kind == "f" else np.rint(scaled, out=scaled)).astype(dtype, copy=False)


def channels(pixels: Pixels) -> int:
    """Count the channels, alpha included."""
    return 1 if pixels.ndim == 2 else int(pixels.shape[2])


def split_alpha(pixels: Pixels) -> tuple[Pixels, Pixels | None]:
    """Return views of the colour and of the alpha, if there is one."""
    if channels(pixels) == 2:
        return pixels[..., 0], pixels[..., 1]
    if channels(pixels) == 4:
        return pixels[..., :3], pixels[..., 3]
    return pixels, None


def join_alpha(colour: Pixels, alpha: Pixels | None) -> Pixels:
    """Append alpha, if there is one, as the last channel."""
    return colour if alpha is None else np.dstack([colour, alpha])


def as_rgb(pixels: Pixels) -> Pixels:
    """Repeat a grey channel three times. Alpha stays."""
    colour, alpha = split_alpha(pixels)
    return pixels if colour.ndim == 3 else join_alpha(np.dstack([colour] * 3), alpha)


def premultiply(pixels: Pixels) -> Pixels:
    """Multiply the colour by alpha."""
    unit = as_type(pixels, np.float32).copy()
    unit[..., :-1] *= unit[..., -1:]
    return as_type(unit, pixels.dtype)


def unpremultiply(pixels: Pixels) -> Pixels:
    """Divide the colour by alpha."""
    unit = as_type(pixels, np.float32).copy()
    np.divide(unit[..., :-1], unit[..., -1:], out=unit[..., :-1], where=unit[..., -1:] > 0)
    return as_type(unit.clip(0, 1), pixels.dtype)


def index_colours(pixels: Pixels) -> tuple[Pixels, Pixels] | None:
    """Return indices and an RGBA palette for 8-bit pixels, or None past 256 colours."""
    rgba = np.full((*pixels.shape[:2], 4), 255, np.uint8)
    colours = as_rgb(pixels)
    rgba[..., : channels(colours)] = colours
    palette, indices = np.unique(rgba.view(np.uint32), return_inverse=True)
    if len(palette) > 256:
        return None
    return indices.reshape(pixels.shape[:2]).astype(np.uint8), palette.view(np.uint8).reshape(-1, 4)


def bits_for(max_value: int) -> int:
    """Return the fewest of 1, 2, 4, 8 or 16 bits that hold the values from 0 to `max_value`."""
    return next(bits for bits in (1, 2, 4, 8, 16) if max_value < 1 << bits)


def pack_rows(values: Pixels, bits: int) -> Pixels:
    """Pack values of 8 bits or fewer tightly, high bit first, each row starting a new byte."""
    planes = np.unpackbits(values[..., np.newaxis], axis=-1)[..., 8 - bits :]
    return np.packbits(planes.reshape(len(values), -1), axis=-1)
