"""Choose the span: the part of [0, 1] that the 256 bins cover in a dark 16-bit or float picture.

Retinex is a product, so scaling a picture scales its illumination and nothing else. A 16-bit
photo darkened to 1/64 is therefore solved on the bins its bright original would have had.
"""

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Ramp
from histretinex.frames import Frames
from histretinex.method.ops import TINY, TOP, Ops
from histretinex.method.priors import FINE, brightness, measured_pixels

OUTLIERS = 0.002
"""The share of pixels that may lie beyond the span, so that hot pixels do not decide it."""
OFF_LEVEL = 6e-4
"""A value lies between the 8-bit levels if it is further from one than this share of itself."""
LAMPS = Ramp(zero_at=0.03, one_at=OUTLIERS)
"""Weight of taking a span in `fit_span`, by the share of the pixels that are brighter than it."""
DEPTH = Ramp(zero_at=0.08, one_at=0.2)
"""Weight of treating the data as deeper than 8 bits, by its mean distance from the 8-bit levels."""
SAMPLES = 64
"""The span is read from about this many rows and columns."""


def sample(frames: Frames) -> Frames:
    """Take the sparse grid of pixels that `choose_span` needs."""
    _, height, width, _ = frames.pixels.shape
    down, across = (slice(None, None, max(size // SAMPLES, 1)) for size in (height, width))
    return frames.part(slice(None), down, across)


def choose_span(ops: Ops, frames: Frames) -> Array:
    """Return, as (N, 1), the least power of two that holds nearly all of V in [0, 1].

    Pictures whose values all sit on the 8-bit levels keep a span of 1, and with it exactly the
    curve that they get as uint8.
    """
    xp, (levels, spans) = ops.xp, _levels_and_spans(ops, frames)
    bounds = xp.astype(spans * (TOP + 0.5), xp.float32)[:, None]
    beyond = xp.astype(xp.count_nonzero(levels > bounds, axis=2), ops.real)
    lit = xp.astype(xp.count_nonzero(levels > 0, axis=2), ops.real)
    deep = xp.any(xp.abs(levels - xp.round(levels)) > OFF_LEVEL * levels, axis=2)
    return xp.min(xp.where(deep & (beyond <= OUTLIERS * lit), spans, 1.0), axis=1, keepdims=True)


def fit_span(ops: Ops, frames: Frames) -> Array:
    """Return an (N, 1) span that is continuous in the pixels, as automatic exposure needs.

    The span is halved for each power of two whose lower half holds nearly all of V, and in part
    for one that nearly does, or for values that are nearly on the 8-bit levels.
    """
    xp, (levels, spans) = ops.xp, _levels_and_spans(ops, frames)
    off_level, most = (
        xp.sum(xp.astype(xp.round(x * FINE), ops.real), axis=2)  # whole numbers, so exact
        for x in (xp.abs(levels - xp.round(levels)), xp.minimum(levels, 1.0))
    )
    deep = DEPTH(xp, off_level / (most + TINY))
    if ops.on_host and not xp.any(deep > 0):
        return xp.ones_like(deep)
    bounds = xp.astype(spans[1:] * (TOP / 2), xp.float32)[:, None]
    beyond = xp.astype(xp.count_nonzero(levels > bounds, axis=2), ops.real)
    lit = xp.astype(xp.count_nonzero(levels > 0, axis=2), ops.real)
    holds = LAMPS(xp, beyond / xp.maximum(lit, 1.0))
    return xp.prod(1 - 0.5 * deep * holds, axis=1, keepdims=True)


def bins_of(
    ops: Ops, frames: Frames, sampled: Frames | None, continuous: bool = False
) -> tuple[Array, Array | None]:
    """Return the (N, 1) span, which is 1 without a `sample`, and `scale` for `priors.survey`."""
    xp = ops.xp
    if sampled is None:
        span = xp.ones((frames.count, 1), dtype=ops.real, device=ops.device)
    else:
        span = (fit_span if continuous else choose_span)(ops, sampled)
    if frames.plain:
        return span, None
    return span, xp.astype((TOP * FINE / frames.max_value) / span[:, 0], xp.float32)


def _levels_and_spans(ops: Ops, frames: Frames) -> tuple[Array, Array]:
    """The measured pixels' V as (N, 1, pixels) 8-bit levels, and the candidate spans."""
    xp = ops.xp
    levels = xp.astype(brightness(xp, frames), xp.float32) * (TOP / frames.max_value)
    measured = measured_pixels(xp, frames)
    if measured is not None:
        levels = xp.where(measured, levels, 0.0)
    finest = TOP / frames.max_value if frames.bits else 0.0
    return xp.reshape(levels, (frames.count, 1, -1)), ops.constant(spans_down_to, finest)


def spans_down_to(finest: float) -> NDArray[np.float64]:
    """List the candidate spans. Bins narrower than an integer pixel's step would gain nothing."""
    spans = np.asarray(0.5 ** np.arange(13), dtype=np.float64)
    return spans[spans >= min(finest, 1.0)]
