"""Step 3 (Eq. 10-15, Algorithm 1): solve for the histograms of reflectance and illumination."""

from collections.abc import Callable
from typing import NamedTuple

from histretinex.arrays import Array
from histretinex.method.model import nearest_levels
from histretinex.method.ops import TINY, LoopRecorder, Ops, dot, normalise, total

WARM_FLOOR = 1e-4
"""Added to each bin for a warm start's K, so that every measured level has pairs to go to."""
WARM_SHRINKAGE = 0.5
"""After a warm start, a round is expected to change the histograms by this share of the last's."""


class Histograms(NamedTuple):
    """The solver's input: `s`, `l0` and `r0`. Each is (N, 256), and a row sums to 1 or to 0."""

    measured: Array
    illumination_prior: Array
    reflectance_prior: Array


class Solution(NamedTuple):
    """The histograms that minimise Eq. 10."""

    reflectance: Array
    """(N, 256): r."""
    illumination: Array
    """(N, 256): l."""
    nearest: Array
    """(N, 512): the occupied level nearest to each half-level, from which index(i, j) follows."""
    rounds: Array
    """(N, 1): the rounds that each frame has taken."""


class Weights(NamedTuple):
    """W_ij = K_ij s_index(i,j), held as its factors: rows_i columns_j ratio_index(i,j)."""

    rows: Array
    columns: Array
    ratio: Array

    @property
    def transposed(self) -> "Weights":
        return Weights(self.columns, self.rows, self.ratio)


class _State(NamedTuple):
    """What one round passes to the next. K_ij is proportional to rows_i columns_j."""

    reflectance: Array
    illumination: Array
    rows: Array
    columns: Array
    rounds: Array
    moving: Array
    """(N, 1): whether a frame has yet to converge."""


def pair_weights(ops: Ops, nearest: Array, measured: Array, rows: Array, columns: Array) -> Weights:
    """Divide each level of `s` among its pairs in proportion to rows_i columns_j (Eq. 9)."""
    estimated = ops.sum_pairs(nearest, rows, columns)
    return Weights(rows, columns, measured / ops.xp.maximum(estimated, TINY))


def update(
    ops: Ops, nearest: Array, weights: Weights, other: Array, pull: Array, weight: float
) -> Array:
    """Minimise Eq. 10 over one histogram, with K and the `other` fixed (Eq. 12, 13).

    `pull` is the histogram's prior times its `weight`.
    """
    fit = weights.rows * ops.weigh_pairs(nearest, weights.ratio, weights.columns * other)
    return (fit + pull) / (dot(ops.xp, other, other) + max(weight, TINY))


def solve(
    ops: Ops,
    histograms: Histograms,
    alpha: float,
    beta: float,
    rounds: int,
    tolerance: float,
    warm: bool = False,
) -> Solution:
    """Minimise Eq. 10 by updating reflectance and illumination in turn (Algorithm 1).

    Parameters
    ----------
    histograms : Histograms
    alpha, beta : float
        The weights of the priors on illumination and on reflectance.
    rounds : int
        The most iterations.
    tolerance : float
        A frame is frozen once a round changes its two histograms by less, in the L1 norm.
    warm : bool
        Start both histograms and K from the priors. Algorithm 1 starts from l = s, and shares each
        level equally among its pairs, which takes a round or two more. A warm frame is also frozen
        once the next round is expected to stay under `tolerance`, without running that round.
    """
    xp, measured = ops.xp, histograms.measured
    nearest = nearest_levels(ops, measured)
    illumination_pull = alpha * histograms.illumination_prior
    reflectance_pull = beta * histograms.reflectance_prior

    def advance(state: _State) -> _State:
        reflectance, illumination, rows, columns, used, moving = state
        weights = pair_weights(ops, nearest, measured, rows, columns)
        new_r = update(ops, nearest, weights, illumination, reflectance_pull, beta)
        new_l = update(ops, nearest, weights.transposed, new_r, illumination_pull, alpha)
        new_r, new_l = normalise(xp, new_r), normalise(xp, new_l)

        moved = total(xp, xp.abs(new_r - reflectance) + xp.abs(new_l - illumination))
        reflectance = xp.where(moving, new_r, reflectance)
        illumination = xp.where(moving, new_l, illumination)
        moved = moved * WARM_SHRINKAGE if warm else moved
        used, moving = used + xp.astype(moving, xp.int64), moving & (moved >= tolerance)
        # A frozen frame goes on with empty histograms, whose pairs a backend may skip.
        rows, columns = (xp.where(moving, x, 0.0) for x in (reflectance, illumination))
        return _State(reflectance, illumination, rows, columns, used, moving)

    reflectance, illumination = histograms.reflectance_prior, measured
    if warm:
        illumination = histograms.illumination_prior
        rows, columns = reflectance + WARM_FLOOR, illumination + WARM_FLOOR
    else:
        rows = columns = xp.ones_like(measured)
    moving = total(xp, measured) > 0
    none = xp.zeros(moving.shape, dtype=xp.int64, device=ops.device)
    start = _State(reflectance, illumination, rows, columns, none, moving)
    end = _repeat(ops, rounds, advance, start)
    return Solution(end.reflectance, end.illumination, nearest, end.rounds)


def _repeat(ops: Ops, rounds: int, advance: Callable[[_State], _State], state: _State) -> _State:
    """Iterate until all frames have converged. A code generator records one round, as a loop."""
    if isinstance(ops, LoopRecorder):
        return _State(*ops.record_loop(rounds, advance, state))
    for _ in range(rounds):
        state = advance(state)
        if ops.on_host and not ops.xp.any(state.moving):  # asking a device would stall it
            break
    return state


# A released name, which programs may use.
share = pair_weights
