"""Input checks and separable filtering, shared by the metrics."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def colour_channels(image: ArrayLike, name: str) -> NDArray[Any]:
    """The picture as (H, W, 1) or (H, W, 3), without its alpha."""
    convert = getattr(image, "convert", None)
    if convert and getattr(image, "mode", None) in ("1", "P", "PA", "CMYK", "YCbCr", "HSV"):
        image = convert("RGB")  # a PIL image whose numbers are not brightnesses
    array = np.asarray(image)
    if array.dtype.kind != "f" and array.dtype.str[1:] not in ("u1", "u2"):
        raise TypeError(f"{name} has dtype {array.dtype}; pass uint8, uint16 or float pixels")
    pixels = array[..., None] if array.ndim == 2 else array
    if pixels.ndim != 3 or pixels.shape[2] > 4 or pixels.size == 0:
        raise ValueError(
            f"{name} has shape {array.shape}; pass one picture as (H, W), or as (H, W, C) with "
            "1 to 4 channels last"
        )
    if pixels.dtype.kind == "f" and not np.isfinite(pixels).all():
        raise ValueError(f"{name} contains NaN or infinity; replace them with numpy.nan_to_num")
    return pixels[..., : 3 if pixels.shape[2] >= 3 else 1]


def white(pixels: NDArray[Any], max_value: float | None, name: str) -> float:
    """The value that stands for white."""
    if max_value is not None:
        if not 0 < max_value < math.inf:
            raise ValueError(f"max_value must be a positive number, got {max_value}")
        return float(max_value)
    if pixels.dtype.kind == "u":
        return float(np.iinfo(pixels.dtype).max)
    if (peak := pixels.max()) > 2:  # a network's output may overshoot 1 a little
        raise ValueError(
            f"{name} is float and reaches {peak:g}; scale it to [0, 1], or pass max_value=255"
        )
    return 1.0


def require_same_size(first: NDArray[Any], second: NDArray[Any]) -> None:
    """Refuse two pictures that cannot be compared pixel by pixel."""
    if first.shape[:2] != second.shape[:2]:
        sizes = " and ".join(f"{x.shape[1]}×{x.shape[0]}" for x in (first, second))
        raise ValueError(f"the pictures are {sizes}; resize or crop them to the same size")


def gaussian(taps: int, sigma: float) -> Floats:
    """A Gaussian window that sums to 1."""
    window = np.exp(-0.5 * ((np.arange(taps) - taps // 2) / sigma) ** 2)
    return np.asarray(window / window.sum())


def filtered(plane: Floats, window: Floats, step: int = 1) -> Floats:
    """Apply a window along both axes, at each ``step``-th place where all of it fits."""
    for _ in range(2):  # down the columns is the quick direction, so transpose between the passes
        windows = sliding_window_view(np.ascontiguousarray(plane), len(window), axis=0)
        plane = np.einsum("yxk,k->yx", windows[::step], window).T
    return plane
