"""Step 6: the tone curve, and scaling R, G and B by curve(V) / V."""

from typing import NamedTuple

from histretinex.arrays import Array, Namespace
from histretinex.frames import Frames
from histretinex.method.ops import BINS, TINY, TOP, Ops, locations
from histretinex.method.priors import brightness


class ToneCurve(NamedTuple):
    """A piecewise linear curve through (span c_k, values_k) and (1, 1). Shapes (N, 1), (N, 256)."""

    span: Array
    values: Array

    def part(self, index: slice) -> "ToneCurve":
        return ToneCurve(self.span[index, :], self.values[index, :])


class Gains(NamedTuple):
    """A tone curve in the pixels' own units, as contiguous float32.

    With k = min(int(V scale), 255), the gain curve(V) / V is slope_k + offset_k / max(V, TINY).
    """

    scale: Array
    """(N,)"""
    slope: Array
    """(N, 256)"""
    offset: Array
    """(N, 256)"""


def segments(ops: Ops, curve: ToneCurve) -> tuple[Array, Array]:
    """Compute the slope and offset of the line that starts at each of the curve's points."""
    xp, (span, values) = ops.xp, curve
    last = values[:, -1:]
    onward = xp.where(span < 1, (1 - last) / xp.maximum(1 - span, TINY), last)
    slope = xp.concat([(values[:, 1:] - values[:, :-1]) * (TOP / span), onward], axis=1)
    return slope, values - slope * (span * ops.constant(locations))


def evaluate(ops: Ops, curve: ToneCurve, at: Array) -> Array:
    """Interpolate the curves at (N, M) brightnesses in [0, 1]."""
    xp = ops.xp
    segment = xp.astype(xp.minimum(at * (TOP / curve.span), TOP), xp.int64)
    slope, offset = (xp.take_along_axis(x, segment, axis=1) for x in segments(ops, curve))
    return slope * at + offset


def gains(ops: Ops, curve: ToneCurve, max_value: float) -> Gains:
    """Convert curves to tables of gains, for pixels whose white is `max_value`."""
    xp = ops.xp
    slope, offset = segments(ops, curve)
    parts = (TOP / max_value) / curve.span[:, 0], slope, offset * max_value
    return Gains(*(xp.astype(part, xp.float32) for part in parts))


def look_up(ops: Ops, table: Array, index: Array) -> Array:
    """Read each frame's (N, 256) table at that frame's (N, H, W) integer index."""
    xp, count = ops.xp, table.shape[0]
    index = xp.astype(index, xp.int64)
    if count > 1:
        index = index + xp.arange(0, count * BINS, BINS, device=ops.device)[:, None, None]
    return xp.reshape(xp.take(xp.reshape(table, (-1,)), xp.reshape(index, (-1,))), index.shape)


def segment_at(xp: Namespace, table: Gains, value: Array) -> Array:
    """Find the curve's segment k for (N, H, W) float32 brightnesses."""
    return xp.astype(xp.minimum(value * table.scale[:, None, None], TOP), xp.int64)


def gain_at(ops: Ops, table: Gains, value: Array) -> Array:
    """Compute the gain curve(V) / V of (N, H, W) float32 brightnesses."""
    xp = ops.xp
    segment = segment_at(xp, table, value)
    slope, offset = (look_up(ops, part, segment) for part in (table.slope, table.offset))
    return slope + offset / xp.maximum(value, TINY)


def store(xp: Namespace, frames: Frames, colour: Array, out: Array, channel: int) -> None:
    """Write one channel, clipped at white and, for integers, rounded half up."""
    colour = xp.minimum(colour, frames.max_value)
    out[..., channel] = xp.astype(colour + 0.5 if frames.bits else colour, out.dtype, copy=False)


def apply(ops: Ops, frames: Frames, table: Gains, out: Array) -> None:
    """Scale the colours into `out`, which may be the frames themselves. Alpha is copied."""
    xp, pixels = ops.xp, frames.pixels
    value = brightness(xp, frames)
    if frames.plain:
        codes = xp.arange(BINS, dtype=xp.float32, device=ops.device)
        gain = look_up(ops, gain_at(ops, table, codes[None, None, :])[:, 0, :], value)
    else:
        gain = gain_at(ops, table, value)
    exact = xp.float64 if pixels.dtype == xp.float64 else xp.float32
    for channel in range(frames.colours):
        store(xp, frames, xp.astype(pixels[..., channel], exact, copy=False) * gain, out, channel)
    if frames.has_alpha:
        out[..., -1] = pixels[..., -1]
