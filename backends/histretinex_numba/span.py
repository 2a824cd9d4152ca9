"""Choosing the bins' span. See `method.span.bins_of`, which it matches exactly."""

from collections.abc import Callable
from functools import lru_cache

import numba
import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method import span
from histretinex.method.ops import TOP
from histretinex.method.priors import FINE
from histretinex_numba.compiler import Kernel, build, kernel_factory, reads, writes
from histretinex_numba.pointers import local
from histretinex_numba.rows import DTYPES, least, most

_ROW = 2 * span.SAMPLES
"""More than the most pixels in a row of the sample."""
_spans = lru_cache(span.spans_down_to)


def can_choose(frames: Frames) -> bool:
    """Tell whether the kernel can read these frames, loaded or not."""
    pixels = frames.pixels
    return pixels.dtype in DTYPES and pixels.flags.aligned and not frames.weighted


def chooser(frames: Frames, spans: Array, scales: Array) -> Callable[[Array], None]:
    """A call that takes pixels like these, and fills the (N, 1) `spans` and the (N,) `scales`."""
    kernel, white = span_kernel(DTYPES[frames.pixels.dtype]), frames.max_value
    down, across = (max(size // span.SAMPLES, 1) for size in frames.pixels.shape[1:3])
    offered = _spans(TOP / white if frames.bits else 0.0)
    return lambda pixels: kernel(pixels[:, ::down, ::across], white, offered, spans, scales)


@kernel_factory
def span_kernel(dtype: str) -> Kernel:
    outliers, off_level = span.OUTLIERS, np.float32(span.OFF_LEVEL)

    def choose_span(
        sample: Array, white: float, offered: Array, spans: Array, scales: Array
    ) -> None:
        count, height, width, channels = sample.shape
        green, blue = channels // 2, channels - 1
        levels, beyond = local(np.float32, _ROW), local(np.int32, _ROW)
        for frame in range(count):
            lit, deep = 0, False
            for index in range(len(offered)):
                beyond[index] = 0
            for y in range(height):
                for x in range(width):
                    value = most(sample[frame, y, x, 0], sample[frame, y, x, green])
                    levels[x] = np.float32(most(value, sample[frame, y, x, blue]))
                for x in range(width):
                    level = least(most(levels[x], np.float32(0)), np.float32(white))
                    levels[x] = level = level * np.float32(TOP / white)
                    lit += level > 0
                    deep |= abs(level - np.rint(level)) > off_level * level
                for index in range(len(offered)):
                    bound, found = np.float32(offered[index] * (TOP + 0.5)), np.int32(0)
                    for x in range(width):
                        found = np.int32(found + (levels[x] > bound))
                    beyond[index] += found
                    if beyond[index] > outliers * height * width:  # narrower ones fail too
                        break
            chosen = 1.0
            for index in range(len(offered) if deep else 0):
                if beyond[index] > outliers * lit:
                    break
                chosen = offered[index]
            spans[frame, 0], scales[frame] = chosen, TOP * FINE / white / chosen

    inputs = reads(dtype, 4), numba.float64, reads(np.float64, 1)
    return build(choose_span, (dtype,), *inputs, writes(np.float64, 2), writes(np.float32, 1))
