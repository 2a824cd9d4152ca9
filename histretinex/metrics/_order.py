"""How far enhancement has disturbed which pixels are brighter than which: LOE."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histretinex.metrics._pictures import colour_channels, require_same_size

_SIDE = 100
_BLOCK = 256


def loe(image: ArrayLike, original: ArrayLike) -> float:
    """Lightness order error, as Guo et al. (LIME, 2017) measure it. Lower is better.

    Both pictures are sampled on a 100×100 grid, and lightness is max(R, G, B). For pixels x and
    y, the order has changed if "x is at least as light as y" holds in only one of the pictures.

    Parameters
    ----------
    image : array_like
        The enhanced picture.
    original : array_like
        The picture that it was made from, of the same size. Their dtypes may differ.

    Returns
    -------
    float
        The mean number of pixels that have changed order with a pixel, from 0 to 10,000. A side
        shorter than 100 is not enlarged, which lowers that limit.

    Examples
    --------
    >>> import numpy as np
    >>> ramp = np.linspace(0, 1, 16).reshape(4, 4)
    >>> loe(ramp**0.5, ramp), loe(1 - ramp, ramp)
    (0.0, 15.0)
    """
    after, before = colour_channels(image, "image"), colour_channels(original, "original")
    require_same_size(after, before)
    # Pixels that agree in both pictures are compared once, and weighted.
    pairs = np.stack([_lightness(after), _lightness(before)])
    (new, old), counts = np.unique(pairs, axis=1, return_counts=True)
    changed = 0
    for start in range(0, len(counts), _BLOCK):
        block = slice(start, start + _BLOCK)
        differs = (new[block, None] >= new) != (old[block, None] >= old)
        changed += int(counts[block] @ (differs @ counts))
    return changed / int(counts.sum())


def _lightness(pixels: NDArray[Any]) -> NDArray[Any]:
    """Lightness at the centres of the grid's cells. Averaging would itself change the order."""
    rows, columns = (
        ((np.arange(min(side, _SIDE)) + 0.5) * side / min(side, _SIDE)).astype(int)
        for side in pixels.shape[:2]
    )
    return np.ravel(pixels[np.ix_(rows, columns)].max(axis=2))
