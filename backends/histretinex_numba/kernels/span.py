"""The kernel of `method.span.bins_of`, which chooses the range of the histogram's bins."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method import span
from histretinex.method.ops import TINY, TOP
from histretinex.method.priors import FINE
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd.pointers import DTYPES, Pointer, least, local, most, shift

_LEVELS = (2 * span.SAMPLES) ** 2
"""More than the most pixels in a sample."""
_spans = lru_cache(span.spans_down_to)


def can_choose(frames: Frames) -> bool:
    """Tell whether the kernel can read these frames, loaded or not."""
    pixels = frames.pixels
    return pixels.dtype in DTYPES and pixels.flags.aligned and not frames.weighted


def chooser(frames: Frames, spans: Array, scales: Array) -> Callable[[Array, bool], None]:
    """A call that fills the (N, 1) `spans` and the (N,) `scales`.

    It takes pixels like these, and whether the span is to be continuous.
    """
    kernel, white = span_kernel(DTYPES[frames.pixels.dtype]), frames.max_value
    down, across = (max(size // span.SAMPLES, 1) for size in frames.pixels.shape[1:3])
    offered = _spans(TOP / white if frames.bits else 0.0)
    fixed = white, offered, spans, scales
    return lambda pixels, continuous: kernel(pixels[:, ::down, ::across], continuous, *fixed)


@kernel_factory
def span_kernel(dtype: str) -> Kernel:
    def choose_span(
        sample: Array, continuous: bool, white: float, offered: Array, spans: Array, scales: Array
    ) -> None:
        count, height, width, channels = sample.shape
        green, blue, size = channels // 2, channels - 1, height * width
        levels = local(np.float32, _LEVELS)
        for frame in range(count):
            for y in range(height):
                row = shift(levels, y * width)
                for x in range(width):
                    value = most(sample[frame, y, x, 0], sample[frame, y, x, green])
                    row[x] = np.float32(most(value, sample[frame, y, x, blue]))
            for x in range(size):
                inside = least(most(levels[x], np.float32(0)), np.float32(white))
                levels[x] = inside * np.float32(TOP / white)
            found = _fit(levels, size, offered) if continuous else _choose(levels, size, offered)
            spans[frame, 0], scales[frame] = found, TOP * FINE / white / found

    inputs = reads(dtype, 4), np.bool_, np.float64, reads(np.float64, 1)
    return build(choose_span, *inputs, writes(np.float64, 2), writes(np.float32, 1))


@helper
def _choose(levels: Pointer, size: int, offered: Array) -> float:
    """`method.span.choose_span`."""
    deep, chosen, lit = False, 1.0, _count_above(levels, size, 0.0)
    for x in range(size):
        deep |= abs(levels[x] - np.rint(levels[x])) > np.float32(span.OFF_LEVEL) * levels[x]
    for index in range(len(offered) if deep else 0):
        if _count_above(levels, size, offered[index] * (TOP + 0.5)) > span.OUTLIERS * lit:
            break
        chosen = offered[index]
    return chosen


@helper
def _fit(levels: Pointer, size: int, offered: Array) -> float:
    """`method.span.fit_span`."""
    off_level = whole = np.int32(0)
    for x in range(size):
        distance, upto_one = abs(levels[x] - np.rint(levels[x])), least(levels[x], np.float32(1))
        off_level = np.int32(off_level + np.int32(np.rint(distance * np.float32(FINE))))
        whole = np.int32(whole + np.int32(np.rint(upto_one * np.float32(FINE))))
    deep, fitted = _ramp(off_level / (whole + TINY), span.DEPTH), 1.0
    lit = max(_count_above(levels, size, 0.0), 1)
    for index in range(1, len(offered) if deep > 0 else 0):
        holds = _ramp(_count_above(levels, size, offered[index] * (TOP / 2)) / lit, span.LAMPS)
        if holds == 0:  # and so it is for every narrower span
            break
        fitted *= 1 - 0.5 * deep * holds
    return fitted


@helper
def _count_above(levels: Pointer, size: int, bound: float) -> int:
    found = np.int32(0)
    for x in range(size):
        found = np.int32(found + (levels[x] > np.float32(bound)))
    return int(found)


@helper
def _ramp(x: float, ends: tuple[float, float]) -> float:
    return float(least(most((x - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0))
