"""`method.relight.sum_relit`, four reflectances at a time.

Under one illumination, each reflectance lands on the level of the one before it or on the next.
So four in a row land in one of eight patterns, and their sums for each are made beforehand.
"""

import numpy as np

from histretinex.arrays import Array
from histretinex.method.ops import BINS

BLOCK, PATTERNS = 4, 8
"""A pattern's bits, highest first, say whether a block's second, third and fourth step up."""
BLOCKS = BINS // BLOCK


def sum_relit(reflectance: Array, illumination: Array, locations: Array) -> Array:
    """Compute the target histogram of one frame. The `locations` lie from 0 to 1."""
    blocks, patterns = reflectance.reshape(BLOCKS, BLOCK), np.arange(PATTERNS)
    sums, above = np.zeros((BLOCK, BLOCKS, PATTERNS)), np.zeros(PATTERNS, np.intp)
    for item in range(BLOCK):
        above += (patterns >> (BLOCK - 1 - item)) & 1
        sums[above, :, patterns] += blocks[:, item]

    moved, starts = locations.clip(0, 1)[:, None], np.arange(0.0, BINS, BLOCK)
    a, b, c, d = ((moved * (starts + item) + 0.5).astype(np.intp) for item in range(BLOCK))
    found = 2 * b + c + d - 4 * a + PATTERNS * np.arange(BLOCKS)
    target = np.zeros(BINS)
    for step in range(BLOCK):
        shares = sums[step].take(found) * illumination[:, None]
        target[step:] += np.bincount(a.ravel(), shares.ravel(), BINS)[: BINS - step]
    return target
