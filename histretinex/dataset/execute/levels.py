"""Measure what enhancing did to a picture: how far its mean moved, and whether anything did."""

import numpy as np

from histretinex.io.picture import Picture, Pixels, white

_MIN_ROWS, _MAX_FRAMES = 32, 8


def mean_level(picture: Picture) -> float:
    """Estimate the mean of the colour samples, in 8-bit levels, from 32 to 63 evenly spaced rows.

    A mean of every pixel, before and after, would add a quarter to the time of a JPEG.
    """
    frames = picture.frames[:: -(-len(picture.frames) // _MAX_FRAMES)]
    return sum(_mean(frame.pixels) for frame in frames) / len(frames)


def _mean(pixels: Pixels) -> float:
    step = max(len(pixels) // _MIN_ROWS, 1)
    rows = pixels[step // 2 :: step]
    if rows.dtype.kind == "f":
        rows = np.clip(np.nan_to_num(rows), 0, 1)  # beyond which lie the marks for missing data
    sums = np.add.reduce(rows, 0, np.uint16 if rows.dtype == np.uint8 else np.float64)
    if sums.ndim == 2 and sums.shape[1] % 2 == 0:
        sums = sums[:, :-1]  # without alpha
    return float(sums.sum() / sums.size) * 255 / (white(pixels.dtype) * len(rows))


def same_pixels(one: Picture, other: Picture) -> bool:
    """Tell whether two pictures agree in every sample of every frame."""
    return len(one.frames) == len(other.frames) and all(
        np.array_equal(a.pixels, b.pixels, equal_nan=a.pixels.dtype.kind == "f")
        for a, b in zip(one.frames, other.frames, strict=True)
    )
