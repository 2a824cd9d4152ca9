"""`method.model.sum_pairs` and `weigh_pairs`, on a run-length encoding of the 256×256 index.

The index gives the level of the product of levels i and j. It is symmetric, so only the pairs
i < j are visited, and the diagonal apart. Along a row it stays the same for a run of columns: the
longer, the fewer levels a picture has. A pass first sums its histogram over all short windows and
all tails, and then looks up one such sum for each run. That leaves a sixth of the pairs at most.
Differences of one cumulative sum would need no table, but would round the small bins away.
"""

import numpy as np

from histretinex.arrays import Array
from histretinex.method.model import HALVES
from histretinex.method.ops import BINS, TOP

WINDOW = 8
"""The longest window. A longer run is cut up, unless it is a tail: one that ends its row."""
PARTIAL_SUMS = 4
"""Row i adds to partial sum i % 4, as in a vector's lanes. A fifth takes the cut-off pieces."""

_ROWS = np.arange(BINS, dtype=np.int32)
_DIAGONAL = 2 * _ROWS * _ROWS // TOP


class Runs:
    """One frame's runs, given its `nearest`, by level: each row's first, and then the rest."""

    def __init__(self, nearest: Array) -> None:
        firsts = np.flatnonzero(np.diff(nearest, prepend=-1))
        edges = _first_columns(np.append(firsts, HALVES))
        starts, stops = edges[:-1].ravel(), edges[1:].ravel()
        [kept] = np.nonzero(starts < stops)
        tails = stops[kept] == BINS
        pieces = np.where(tails, 1, (stops[kept] - starts[kept] + WINDOW - 1) // WINDOW)
        owners, numbers = np.repeat(kept, pieces), _count_within(pieces)
        order = np.argsort(owners // BINS * 2 + (numbers > 0), kind="stable")
        owners, numbers = owners[order], numbers[order]
        columns = starts[owners] + WINDOW * numbers
        lengths = np.minimum(stops[owners] - columns, WINDOW)
        groups, self._rows = np.divmod(owners, BINS)
        self._windows = np.where(stops[owners] == BINS, WINDOW, lengths - 1) * BINS + columns
        self._sums = groups * (PARTIAL_SUMS + 1) + np.where(
            numbers > 0, PARTIAL_SUMS, self._rows % PARTIAL_SUMS
        )
        self._groups, self._diagonal = nearest[firsts], nearest[_DIAGONAL]
        self._levels = self._groups[groups]

    def sum(self, first: Array, second: Array) -> Array:
        """See `method.model.sum_pairs`."""
        sums = np.zeros(len(self._groups))
        for one, other in ((first, second), (second, first)):
            products = one[self._rows] * _windows(other)[self._windows]
            partial = np.bincount(self._sums, products, len(self._groups) * (PARTIAL_SUMS + 1))
            a, b, c, d, rest = partial.reshape(-1, PARTIAL_SUMS + 1).T
            sums = sums + (((a + c) + (b + d)) + rest)
        levels = np.concatenate([self._groups, self._diagonal])
        return np.bincount(levels, np.append(sums, first * second), BINS)

    def weigh(self, ratio: Array, other: Array) -> Array:
        """See `method.model.weigh_pairs`. The columns' terms are first summed by window."""
        ratios = ratio[self._levels]
        rows = np.bincount(self._rows, ratios * _windows(other)[self._windows], BINS)
        shares = np.bincount(self._windows, ratios * other[self._rows], (WINDOW + 1) * BINS)
        windows = shares.reshape(-1, BINS)
        columns, covering = np.cumsum(windows[WINDOW]), np.zeros(BINS)
        for last in reversed(range(WINDOW)):
            covering += windows[last]
            columns[last:] += covering[: BINS - last]
        return rows + columns + ratio[self._diagonal] * other


def _first_columns(halves: Array) -> Array:
    """For each half-level and row, the first column past the diagonal that reaches it, or 256."""
    columns = np.ceil((TOP * halves)[:, None] / np.maximum(2.0 * _ROWS, 0.5)).astype(np.int32)
    return np.minimum(np.maximum(columns, _ROWS + 1), BINS)


def _count_within(lengths: Array) -> Array:
    """Count from 0 up to each of the lengths in turn."""
    ends = np.cumsum(lengths)
    return np.arange(ends[-1]) - np.repeat(ends - lengths, lengths)


def _windows(row: Array) -> Array:
    """The sums of 1 to WINDOW items from each place on, and then of all from there, flattened."""
    sums = np.empty((WINDOW + 1, BINS))
    sums[:WINDOW] = row
    for last in range(1, WINDOW):
        np.add(sums[last - 1, :-last], row[last:], out=sums[last, :-last])
    sums[WINDOW] = np.cumsum(row[::-1])[::-1]
    return sums.ravel()
