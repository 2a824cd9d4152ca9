"""Steady the tone curves of a sequence, looking only at the past."""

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


def _remember(
    ops: Ops, curve: ToneCurve, measured: Array, memory: Memory | None, least: float
) -> Memory:
    """Add one frame to the running means, with a share of at least `least`."""
    xp, (span, values) = ops.xp, curve
    seen, weight = xp.cumulative_sum(measured, axis=1), xp.ones_like(span)
    if memory is not None:
        levels = span * ops.constant(locations)
        old_values = evaluate(ops, memory.curve, levels)
        old_seen = evaluate(ops, ToneCurve(memory.curve.span, memory.cumulative), levels)
        apart = xp.maximum(xp.abs(seen - old_seen) - SMALL_SHARE, 0.0)
        cut = ramp(xp, total(xp, apart * ops.constant(_stops)), *CUT_STOPS)
        weight = mix(memory.weight, 1.0, cut)
        values, seen = mix(old_values, values, weight), mix(old_seen, seen, weight)
    return Memory(ToneCurve(span, values), seen, xp.maximum(weight / (1 + weight), least))


def _stops() -> NDArray[np.float64]:
    """Each level's width in stops, eased near black, where one level is mostly noise."""
    return np.asarray(np.diff(np.log2(np.arange(257) + 4.0)), dtype=np.float64)
