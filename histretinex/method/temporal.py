"""Steady the tone curves or the settings of a sequence, looking only at the past."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, mix, ramp
from histretinex.method.curve import ToneCurve, evaluate
from histretinex.method.ops import Ops, locations, total

SMALL_SHARE = 0.06
"""A change to this share of the frame or less, such as a blinking light, is never a cut."""
CUT_STOPS = (0.15, 0.45)
"""Between these shifts of the histogram, in stops, the past is forgotten ever faster."""
LEAST_PACE = 0.1
"""How much more slowly settings follow a change to a small share of the frame."""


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
    memories = ops.in_order(_remember, (curves, measured), memory, least)
    return ToneCurve(curves.span, memories.curve.values), _rows(memories, slice(-1, None))


def steady_rows(
    ops: Ops, rows: Array, span: Array, measured: Array, past: Past | None, smoothing: float
) -> tuple[Array, Past]:
    """As `steady`, for (N, M) numbers that do not depend on the bins.

    A small light hardly moves them, though it may change what each frame alone would get.
    """
    least = -math.expm1(-1 / smoothing)
    pasts = ops.in_order(_remember_row, (rows, span, measured), past, least)
    return pasts.row, _rows(pasts, slice(-1, None))


def in_order(
    ops: Ops, function: Callable[..., Any], arrays: tuple[Any, ...], memory: Any, *settings: Any
) -> Any:
    """Return, for all frames, `function(ops, *arrays, memory, *settings)` of each frame alone.

    A frame's result is the next frame's memory. Otherwise the function is as `per_frame` asks.
    """
    memories = []
    for frame in range(arrays[-1].shape[0]):
        memory = ops.per_frame(function, *_rows(arrays, slice(frame, frame + 1)), memory, *settings)
        memories.append(memory)
    return memory if len(memories) == 1 else _across(lambda *rows: ops.xp.concat(rows), *memories)


def _rows(arrays: Any, index: slice) -> Any:
    return _across(lambda array: array[index, ...], arrays)


def _across(change: Callable[..., Array], *trees: Any) -> Any:
    """Combine the arrays at each place of nested tuples that are alike."""
    if not isinstance(trees[0], tuple):
        return change(*trees)
    parts = [_across(change, *alike) for alike in zip(*trees, strict=True)]
    return getattr(trees[0], "_make", tuple)(parts)


def _remember(
    ops: Ops, curve: ToneCurve, measured: Array, memory: Memory | None, least: float
) -> Memory:
    """Add one frame to the running means, with a share of at least `least`."""
    xp, (span, values) = ops.xp, curve
    seen, weight = xp.cumulative_sum(measured, axis=1), xp.ones_like(span)
    if memory is not None:
        old_seen = ToneCurve(memory.curve.span, memory.cumulative)
        before = evaluate(ops, old_seen, span * ops.constant(locations))
        weight = _weigh(ops, seen - before, memory.weight)
        seen = mix(before, seen, weight)
        values = mix(evaluate(ops, memory.curve, span * ops.constant(locations)), values, weight)
    return Memory(ToneCurve(span, values), seen, xp.maximum(weight / (1 + weight), least))


def _remember_row(
    ops: Ops, row: Array, span: Array, measured: Array, past: Past | None, least: float
) -> Past:
    xp = ops.xp
    seen, weight = xp.cumulative_sum(measured, axis=1), xp.ones_like(span)
    if past is not None:
        old_seen = ToneCurve(past.span, past.cumulative)
        before = evaluate(ops, old_seen, span * ops.constant(locations))
        weight = _weigh(ops, seen - before, past.weight)
        moved = xp.max(xp.abs(seen - before), axis=1, keepdims=True)
        pace = mix(LEAST_PACE, 1.0, ramp(xp, moved, SMALL_SHARE / 2, 2 * SMALL_SHARE))
        row, seen = mix(past.row, row, pace * weight), mix(before, seen, pace * weight)
    return Past(row, span, seen, xp.maximum(weight / (1 + weight), least))


def _weigh(ops: Ops, change: Array, weight: Array) -> Array:
    """Return a frame's share in the running means: `weight`, or more if the `change` is a cut."""
    xp = ops.xp
    apart = xp.maximum(xp.abs(change) - SMALL_SHARE, 0.0)
    return mix(weight, 1.0, ramp(xp, total(xp, apart * ops.constant(_stops)), *CUT_STOPS))


def _stops() -> NDArray[np.float64]:
    """Each level's width in stops, eased near black, where one level is mostly noise."""
    return np.asarray(np.diff(np.log2(np.arange(257) + 4.0)), dtype=np.float64)
