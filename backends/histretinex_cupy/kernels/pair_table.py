"""The table that shares the pairs of levels evenly among the threads of `sum_pairs` (pairs.cuh)."""

import numpy as np
from numpy.typing import NDArray

from histretinex.method.model import half_levels
from histretinex.method.ops import BINS

CHUNK = 8
"""The pairs that a thread reads at once. They lie in one half-level."""
HALVED, ZERO = BINS, 2 * BINS
"""The indices at which the kernel keeps the histograms' items divided by 2, and a zero."""


def pair_table() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """List the pairs i <= j in the order of their half-levels, an equal stretch for each thread.

    A pair stands for (j, i) too, so on the diagonal j points at the `HALVED` items. Pairs of `ZERO`
    pad each half-level to whole chunks.

    Returns
    -------
    words : (chunks, threads, CHUNK) array
        8 i in the low 16 bits and 8 j in the high: byte offsets among pairs of floats.
    halves : (chunks, threads) array
        Each chunk's half-level.
    """
    i, j = np.triu_indices(BINS)
    halves = half_levels()[i * BINS + j]
    missing = -np.bincount(halves) % CHUNK
    missing[0] += -(len(halves) + missing.sum()) % (BINS * CHUNK)
    halves = np.append(halves, np.repeat(np.arange(len(missing)), missing))
    words = i + (np.where(i == j, j + HALVED, j) << 16)
    words = np.append(words, np.full(missing.sum(), ZERO + (ZERO << 16)))
    order = np.argsort(halves, kind="stable").reshape(BINS, -1, CHUNK).swapaxes(0, 1)
    return 8 * words[order], halves[order[..., 0]]
