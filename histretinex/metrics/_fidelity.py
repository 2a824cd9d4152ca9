"""How near a picture is to a reference: PSNR and SSIM."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from histretinex.metrics._pictures import (
    Floats,
    colour_channels,
    filtered,
    gaussian,
    require_same_size,
    white,
)

_WINDOW = gaussian(11, 1.5)
_C1, _C2 = 0.01**2, 0.03**2
_STRIP_ROWS = 128  # bounds the memory that a large picture takes


def psnr(image: ArrayLike, reference: ArrayLike, *, max_value: float | None = None) -> float:
    """Peak signal-to-noise ratio over all colour channels. Higher is better.

    Parameters
    ----------
    image, reference : array_like
        Pictures of one size. Their dtypes may differ.
    max_value : float, optional
        The value of white in both. By default 255 for uint8, 65535 for uint16 and 1 for floats.

    Returns
    -------
    float
        Decibels; infinity for equal pictures.

    Examples
    --------
    >>> import numpy as np
    >>> round(psnr(np.full((4, 4), 0.6), np.full((4, 4), 0.5)))
    20
    """
    strips = [(np.sum((a - b) ** 2), a.size) for a, b in _strips(image, reference, max_value, 0)]
    error, count = np.sum(strips, axis=0)
    return 10 * math.log10(count / error) if error else math.inf


def ssim(image: ArrayLike, reference: ArrayLike, *, max_value: float | None = None) -> float:
    """Structural similarity (Wang et al., 2004), averaged over the colour channels.

    The window is the authors' 11×11 Gaussian with σ = 1.5. Higher is better.

    Parameters
    ----------
    image, reference : array_like
        Pictures of one size, at least 11×11. Their dtypes may differ.
    max_value : float, optional
        The value of white in both. By default 255 for uint8, 65535 for uint16 and 1 for floats.

    Returns
    -------
    float
        At most 1, which equal pictures score.

    Examples
    --------
    >>> import numpy as np
    >>> round(ssim(np.full((16, 16), 0.25), np.full((16, 16), 0.5)), 2)
    0.8
    """
    maps = (_similarity(a, b) for a, b in _strips(image, reference, max_value, len(_WINDOW) - 1))
    total, count = np.sum([(part.sum(), part.size) for part in maps], axis=0)
    return float(total / count)


def _similarity(a: Floats, b: Floats) -> Floats:
    mean_a, mean_b = filtered(a, _WINDOW), filtered(b, _WINDOW)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    covariance = filtered(a * b, _WINDOW) - product
    variances = filtered(a * a + b * b, _WINDOW) - squares
    return (2 * product + _C1) * (2 * covariance + _C2) / ((squares + _C1) * (variances + _C2))


def _strips(
    image: ArrayLike, reference: ArrayLike, max_value: float | None, overlap: int
) -> Iterator[tuple[Floats, Floats]]:
    """Matching strips of each channel, in [0, 1]. Grey is compared with each channel of colour."""
    a, b = colour_channels(image, "image"), colour_channels(reference, "reference")
    require_same_size(a, b)
    white_a, white_b = white(a, max_value, "image"), white(b, max_value, "reference")
    a, b = np.broadcast_arrays(a, b)
    height, width, channels = a.shape
    if min(height, width) <= overlap:
        raise ValueError(f"SSIM needs pictures of at least 11×11, got {width}×{height}")
    for top in range(0, height - overlap, _STRIP_ROWS):
        rows = slice(top, top + _STRIP_ROWS + overlap)
        for channel in range(channels):
            yield (
                np.divide(a[rows, :, channel], white_a, dtype=np.float64),
                np.divide(b[rows, :, channel], white_b, dtype=np.float64),
            )
