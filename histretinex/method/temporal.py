"""Steady the tone curves of a sequence, looking only at the past."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, smoothstep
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


def steady(
    ops: Ops, curves: ToneCurve, measured: Array, memory: Memory | None, smoothing: float
) -> tuple[ToneCurve, Memory]:
    """Replace each curve by an exponential mean with a time constant of `smoothing` frames.

    After the start and after a cut the mean is a plain one until it is long enough, so that the
    first frame does not linger.
    """
    xp, at = ops.xp, ops.constant(locations)
    least = -math.expm1(-1 / smoothing)
    cumulative = xp.cumulative_sum(measured, axis=1)
    steadied = []
    for frame in range(measured.shape[0]):
        index = slice(frame, frame + 1)
        (span, values), seen = curves.part(index), cumulative[index, :]
        weight = xp.ones_like(span)
        if memory is not None:
            old_values = evaluate(ops, memory.curve, span * at)
            old_seen = evaluate(ops, ToneCurve(memory.curve.span, memory.cumulative), span * at)
            apart = xp.maximum(xp.abs(seen - old_seen) - SMALL_SHARE, 0.0)
            cut = smoothstep(xp, total(xp, apart * ops.constant(_stops)), *CUT_STOPS)
            weight = memory.weight + cut * (1 - memory.weight)
            values = old_values + weight * (values - old_values)
            seen = old_seen + weight * (seen - old_seen)
        memory = Memory(ToneCurve(span, values), seen, xp.maximum(weight / (1 + weight), least))
        steadied.append(values)
    assert memory is not None
    return ToneCurve(curves.span, xp.concat(steadied)), memory


def _stops() -> NDArray[np.float64]:
    """Each level's width in stops, eased near black, where one level is mostly noise."""
    return np.diff(np.log2(np.arange(257) + 4.0))
