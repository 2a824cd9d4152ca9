"""Means between a histogram's quantiles. Unlike quantiles, they are continuous in the histogram."""

from collections.abc import Sequence

from histretinex.arrays import Array, Namespace
from histretinex.method.ops import dot


def rank_means(xp: Namespace, histogram: Array, at: Array, ranks: Sequence[float]) -> list[Array]:
    """Compute the (N, 1) mean of `at` between each two of the ascending quantiles `ranks`."""
    reached = xp.cumulative_sum(histogram, axis=1)
    before = reached - histogram
    sums = [
        dot(xp, xp.minimum(reached, rank) - xp.minimum(before, rank), at) if rank else 0.0
        for rank in ranks
    ]
    return [(sums[k + 1] - sums[k]) / (ranks[k + 1] - ranks[k]) for k in range(len(ranks) - 1)]
