"""Smooth the tone curves or the settings of a sequence over time, from earlier frames alone."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Ramp, clamp, mix
from histretinex.method.curve import ToneCurve, evaluate
from histretinex.method.ops import TINY, Ops, dot, locations, total

SMALL_SHARE = 0.06
"""A change to this share of the frame or less, such as a blinking light, is never a cut."""
CUT_STOPS = Ramp(zero_at=0.15, one_at=0.45)
"""Confidence in a cut, which forgets the past, by how many stops the histogram has shifted."""
LEAST_PACE = 0.1
"""The factor on the rate at which settings follow a change to a small share of the frame."""
FULL_PACE = Ramp(zero_at=SMALL_SHARE / 2, one_at=2 * SMALL_SHARE)
"""Weight of the full rate against `LEAST_PACE`, by the share of the frame that has changed."""
FADE = Ramp(zero_at=0.01, one_at=0.04)
"""Confidence in a fade, by the share of its brightness that a frame has lost since the last."""
FALLING = Ramp(zero_at=0.0, one_at=FADE.zero_at)
"""Confidence that the light is falling at all, by the same share."""
FLASH_RATE = 0.15
"""The factor on the rate at which the means follow a flash: a large light, the rest unchanged."""
FLASH_IS_LARGE = Ramp(zero_at=SMALL_SHARE, one_at=0.12)
FLASH_IS_PARTIAL = Ramp(zero_at=0.7, one_at=0.55)
"""Confidence in a flash, by the share of the frame that it lights: not too little, and not all."""
REST_IS_STILL = Ramp(zero_at=0.07, one_at=0.03)
"""Confidence in a flash, by the share of the frame that has moved among the scene's own levels."""
SCENE_RANKS = Ramp(zero_at=0.97, one_at=0.93)
"""Weight of a level as the scene's own, by its rank in the frames before."""


class CurveSmoothingState(NamedTuple):
    """The running means that `smooth_curves` passes from one frame to the next."""

    curve: ToneCurve
    """The running mean of the tone curves."""
    cumulative: Array
    """The running mean of the cumulative histograms."""
    weight: Array
    """The next frame's share in the running means."""
    trend: Array = None
    """(N, 3): the frame's mean level before and after enhancing, and from 0 to 1, if it fades."""


class SettingsSmoothingState(NamedTuple):
    """The running means of `smooth_settings`. `CurveSmoothingState` describes the other fields."""

    row: Array
    """The running mean of the settings."""
    span: Array
    cumulative: Array
    weight: Array
    trend: Array = None


def smooth_curves(
    ops: Ops,
    curves: ToneCurve,
    measured: Array,
    memory: CurveSmoothingState | None,
    smoothing: float,
    automatic: bool = False,
) -> tuple[ToneCurve, CurveSmoothingState]:
    """Replace each curve by an exponential mean with a time constant of `smoothing` frames.

    After the start and after a cut the mean is a plain one until it is long enough, so that the
    first frame does not linger. An `automatic` exposure is also held through a flash or a fade,
    which it would otherwise try to undo.
    """
    least = -math.expm1(-1 / smoothing)
    states = ops.in_order(_add_curve, (curves, measured), memory, least, automatic)
    return ToneCurve(curves.span, states.curve.values), _rows(states, slice(-1, None))


def smooth_settings(
    ops: Ops,
    rows: Array,
    span: Array,
    measured: Array,
    past: SettingsSmoothingState | None,
    smoothing: float,
    tone: Callable[[Ops, Array, Array], Array] | None = None,
) -> tuple[Array, SettingsSmoothingState]:
    """Replace each frame's (N, M) settings by an exponential mean over `smoothing` frames.

    It starts afresh at a cut. A small light hardly moves it, though the light may change what each
    frame alone would get.
    `tone(ops, rows, levels)` gives what levels become under such numbers, so that they can be
    held through a flash or a fade.
    """
    least = -math.expm1(-1 / smoothing)
    states = ops.in_order(_add_settings, (rows, span, measured), past, least, tone)
    return states.row, _rows(states, slice(-1, None))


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
    return memory if len(memories) == 1 else _map_tree(lambda *rows: ops.xp.concat(rows), *memories)


def _rows(arrays: Any, index: slice) -> Any:
    return _map_tree(lambda array: array[index, ...], arrays)


def _map_tree(change: Callable[..., Array], *trees: Any) -> Any:
    """Apply a function to the corresponding arrays of nested tuples, as a tree map does."""
    if not isinstance(trees[0], tuple):
        return change(*trees)
    parts = [_map_tree(change, *alike) for alike in zip(*trees, strict=True)]
    return getattr(trees[0], "_make", tuple)(parts)


def _add_curve(
    ops: Ops,
    curve: ToneCurve,
    measured: Array,
    state: CurveSmoothingState | None,
    least: float,
    automatic: bool,
) -> CurveSmoothingState:
    """Add one frame to the running means, with a share of at least `least`."""
    xp, (span, values) = ops.xp, curve
    levels, cumulative = span * ops.constant(locations), xp.cumulative_sum(measured, axis=1)
    weight, fading = xp.ones_like(span), xp.zeros_like(span)
    if state is not None:
        before = evaluate(ops, ToneCurve(state.curve.span, state.cumulative), levels)
        old = evaluate(ops, state.curve, levels)
        curves = (old, values) if automatic else None
        weight, rate, fading = _frame_weight(ops, measured, before, levels, curves, state)
        cumulative, values = mix(before, cumulative, rate * weight), mix(old, values, rate * weight)
    trend = xp.concat([dot(xp, measured, levels), dot(xp, measured, values), fading], axis=1)
    next_weight = xp.maximum(weight / (1 + weight), least)
    return CurveSmoothingState(ToneCurve(span, values), cumulative, next_weight, trend)


def _add_settings(
    ops: Ops,
    row: Array,
    span: Array,
    measured: Array,
    state: SettingsSmoothingState | None,
    least: float,
    tone: Callable[[Ops, Array, Array], Array] | None,
) -> SettingsSmoothingState:
    xp, levels = ops.xp, span * ops.constant(locations)
    cumulative = xp.cumulative_sum(measured, axis=1)
    weight, fading = xp.ones_like(span), xp.zeros_like(span)
    if state is not None:
        before = evaluate(ops, ToneCurve(state.span, state.cumulative), levels)
        curves = (tone(ops, state.row, levels), tone(ops, row, levels)) if tone else None
        weight, rate, fading = _frame_weight(ops, measured, before, levels, curves, state)
        moved = xp.max(xp.abs(cumulative - before), axis=1, keepdims=True)
        rate = rate * mix(LEAST_PACE, 1.0, FULL_PACE(xp, moved))
        row, cumulative = mix(state.row, row, rate * weight), mix(before, cumulative, rate * weight)
    values = tone(ops, row, levels) if tone else levels
    trend = xp.concat([dot(xp, measured, levels), dot(xp, measured, values), fading], axis=1)
    next_weight = xp.maximum(weight / (1 + weight), least)
    return SettingsSmoothingState(row, span, cumulative, next_weight, trend)


def _frame_weight(
    ops: Ops,
    measured: Array,
    before: Array,
    levels: Array,
    curves: tuple[Array, Array] | None,
    state: CurveSmoothingState | SettingsSmoothingState,
) -> tuple[Array, Array, Array]:
    """Return a frame's share in the running means, a factor on that, and whether it is fading.

    The share is the state's, or more at a cut. `before` is the running cumulative histogram. Given
    `curves`, the running one and the frame's, the factor slows the means in a flash or a fade.
    """
    xp, change = ops.xp, ops.xp.cumulative_sum(measured, axis=1) - before
    apart = xp.maximum(xp.abs(change) - SMALL_SHARE, 0.0)
    cut = CUT_STOPS(xp, total(xp, apart * ops.constant(_stops)))
    if curves is None:
        return mix(state.weight, 1.0, cut), xp.ones_like(cut), xp.zeros_like(cut)
    flash = _flash(ops, change, before)

    last_level, last_result, was_fading = (state.trend[:, k : k + 1] for k in range(3))
    fall = 1 - dot(xp, measured, levels) / (last_level + TINY)
    falling, fading = FALLING(xp, fall), FADE(xp, fall)
    cut = cut * (1 - flash) * (1 - was_fading * falling)
    weight = mix(state.weight, 1.0, cut)

    # While the light falls, the gain may make up for that and no more.
    old, new = (dot(xp, measured, curve) for curve in curves)
    most = clamp(xp, (last_result - old) / xp.maximum(weight * (new - old), TINY), 0.0, 1.0)
    rate = mix(1.0, xp.where(new > old, most, 1.0), falling * (1 - cut))
    # A cut to a darker scene is one fall. A fade is one that follows a fall that was no cut.
    return weight, rate * mix(1.0, FLASH_RATE, flash), fading * (1 - cut)


def _flash(ops: Ops, change: Array, before: Array) -> Array:
    """From 0 to 1: whether a part of the frame has become far brighter, and the rest has not.

    Then no level of the scene gains pixels, so the `change` in the cumulative histogram only falls
    over the scene's own range, and at its end is the share that was lit.
    """
    xp = ops.xp
    within = SCENE_RANKS(xp, before[:, :-1])
    steps = (change[:, 1:] - change[:, :-1]) * within
    lit, gained = -total(xp, steps), total(xp, xp.maximum(steps, 0.0))
    return FLASH_IS_LARGE(xp, lit) * FLASH_IS_PARTIAL(xp, lit) * REST_IS_STILL(xp, gained)


def _stops() -> NDArray[np.float64]:
    """Each level's width in stops, eased near black, where one level is mostly noise."""
    return np.asarray(np.diff(np.log2(np.arange(257) + 4.0)), dtype=np.float64)


# Released names, which programs and pickles may use.
Memory, Past = CurveSmoothingState, SettingsSmoothingState
steady, steady_rows = smooth_curves, smooth_settings
