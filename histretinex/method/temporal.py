"""Steady the tone curves or the settings of a sequence, looking only at the past."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, mix, ramp
from histretinex.method.curve import ToneCurve, evaluate
from histretinex.method.ops import Ops, locations, total

SMALL_SHARE = 0.06
"""A change to this share of the frame or less, such as a blinking light, is never a cut."""
CUT_STOPS = (0.15, 0.45)
"""Between these shifts of the histogram, in stops, the past is forgotten ever faster."""


class Memory(NamedTuple):
    """One frame's worth: the running curve and cumulative histogram, and the next frame's share."""

    curve: ToneCurve
    cumulative: Array
    weight: Array


class Past(NamedTuple):
    """As `Memory`, with a row of numbers in place of the curve."""

    row: Array
    span: Array
    cumulative: Array
    weight: Array


def steady(
    ops: Ops, curves: ToneCurve, measured: Array, memory: Memory | None, smoothing: float
) -> tuple[ToneCurve, Memory]:
    """Replace each curve by an exponential mean with a time constant of `smoothing` frames.

    After the start and after a cut the mean is a plain one until it is long enough, so that the
    first frame does not linger.
    """
    least = -math.expm1(-1 / smoothing)
    steadied = []
    for frame in range(measured.shape[0]):
        index = slice(frame, frame + 1)
        memory = ops.per_frame(_remember, curves.part(index), measured[index, :], memory, least)
        steadied.append(memory.curve.values)
    assert memory is not None
    return ToneCurve(curves.span, ops.xp.concat(steadied)), memory


def steady_rows(
    ops: Ops, rows: Array, span: Array, measured: Array, past: Past | None, smoothing: float
) -> tuple[Array, Past]:
    """As `steady`, for (N, M) numbers that do not depend on the bins."""
    least = -math.expm1(-1 / smoothing)
    steadied = []
    for frame in range(measured.shape[0]):
        own = (x[frame : frame + 1, :] for x in (rows, span, measured))
        past = ops.per_frame(_remember_row, *own, past, least)
        steadied.append(past.row)
    assert past is not None
    return ops.xp.concat(steadied), past


def _remember(
    ops: Ops, curve: ToneCurve, measured: Array, memory: Memory | None, least: float
) -> Memory:
    """Add one frame to the running means, with a share of at least `least`."""
    xp, (span, values) = ops.xp, curve
    seen, weight = xp.cumulative_sum(measured, axis=1), xp.ones_like(span)
    if memory is not None:
        old_seen = ToneCurve(memory.curve.span, memory.cumulative)
        seen, weight = _follow(ops, ToneCurve(span, seen), old_seen, memory.weight)
        values = mix(evaluate(ops, memory.curve, span * ops.constant(locations)), values, weight)
    return Memory(ToneCurve(span, values), seen, xp.maximum(weight / (1 + weight), least))


def _remember_row(
    ops: Ops, row: Array, span: Array, measured: Array, past: Past | None, least: float
) -> Past:
    xp = ops.xp
    seen, weight = xp.cumulative_sum(measured, axis=1), xp.ones_like(span)
    if past is not None:
        old_seen = ToneCurve(past.span, past.cumulative)
        seen, weight = _follow(ops, ToneCurve(span, seen), old_seen, past.weight)
        row = mix(past.row, row, weight)
    return Past(row, span, seen, xp.maximum(weight / (1 + weight), least))


def _follow(ops: Ops, seen: ToneCurve, old: ToneCurve, weight: Array) -> tuple[Array, Array]:
    """Return the running cumulative histogram and this frame's share in it, which a cut raises."""
    xp = ops.xp
    before = evaluate(ops, old, seen.span * ops.constant(locations))
    apart = xp.maximum(xp.abs(seen.values - before) - SMALL_SHARE, 0.0)
    weight = mix(weight, 1.0, ramp(xp, total(xp, apart * ops.constant(_stops)), *CUT_STOPS))
    return mix(before, seen.values, weight), weight


def _stops() -> NDArray[np.float64]:
    """Each level's width in stops, eased near black, where one level is mostly noise."""
    return np.asarray(np.diff(np.log2(np.arange(257) + 4.0)), dtype=np.float64)
