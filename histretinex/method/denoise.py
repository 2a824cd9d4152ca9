"""Denoising, fused with the tone curve: an edge-avoiding à-trous filter on luma and chroma.

Each pass moves a pixel toward two neighbours, by less the more they differ from it. Differences
are in standard deviations of the noise, and a pixel is smoothed only as far as the curve would
make its noise visible. All of it is float32.
"""

from functools import reduce
from typing import NamedTuple

from histretinex.arrays import Array, Namespace, Ramp, clamp, mix
from histretinex.frames import Frames
from histretinex.method import noise
from histretinex.method.curve import Gains, ToneCurve, gain_at, look_up, segment_at, store
from histretinex.method.formulas import Colour, per_pixel
from histretinex.method.ops import TINY, TOP, Ops, locations
from histretinex.method.priors import brightness, repeat_edges

SCALES = ((1, 11.0**-2, 24.0**-2), (2, 2.5**-2, 4.0**-2), (4, 1.0**-2, 2.2**-2))
"""For each scale: the neighbours' distance, and 1 / T² for luma and for chroma, where T is the
difference, in standard deviations of the noise, at which a neighbour stops counting."""
REACH = sum(distance for distance, _, _ in SCALES)
"""The filter's radius, in pixels."""
CHROMA_IN_LUMA, LUMA_IN_CHROMA = 0.13, 0.33
"""The weight of the chroma's squared difference in finding edges for the luma, and the reverse."""
GRAIN = 0.08
"""The share of the luma's noise that is put back, so that surfaces do not look like wax."""
EASED_FROM = 2.5
"""The gain above which weak colour is desaturated."""
SMOOTHING_BY_NOISE = Ramp(zero_at=0.75, one_at=4.75)
"""How far a brightness is smoothed, by its noise after the gain: a deviation in 255ths of white."""


class DenoiseSettings(NamedTuple):
    """How the filter treats each of N frames. The fields are contiguous float32."""

    luma_noise: Array
    """(N,): the standard deviation of the luma's noise, in the pixels' own units."""
    chroma_noise: Array
    """(N,): the same for each of the two chromas."""
    caution: Array
    """(N, 256): for each brightness, a factor on squared differences. A larger one smooths less."""
    easing: Array
    """(N,): weak chroma is divided by 1 plus this times the gain's excess over `EASED_FROM`."""


def plan(
    ops: Ops, patches: noise.Patches, curve: ToneCurve, max_value: float, strength: float
) -> DenoiseSettings:
    """Choose the filter's parameters from each frame's noise, and the gain that it will get."""
    xp, (span, values) = ops.xp, curve
    luma, chroma = (noise.typical_variance(xp, v, patches.level, span) for v in patches[1:])
    chroma = chroma + luma / 4  # compression leaves colour noise too coarse for the patches

    gain = values[:, 1:] / (span * ops.constant(locations)[1:])
    amplified = xp.sqrt((luma + chroma) / 2) * xp.concat([gain[:, :1], gain], axis=1)
    threshold = clamp(xp, strength * SMOOTHING_BY_NOISE(xp, amplified), 1e-3, 10.0)
    parts = (
        xp.sqrt(luma[:, 0]) * (max_value / TOP),
        xp.sqrt(chroma[:, 0]) * (max_value / TOP),
        1 / (threshold * threshold),
        xp.minimum(luma[:, 0], 0.4) * min(strength, 1.0),  # clean shadows have true colours
    )
    return DenoiseSettings(*(xp.astype(part, xp.float32) for part in parts))


def denoise(
    ops: Ops, frames: Frames, rows: range, table: Gains, plan: DenoiseSettings, out: Array
) -> None:
    """Write `rows`, smoothed and through the curve, to `out`. Other rows are neighbours only.

    In every pass, the nearest pixel repeats beyond the edges of `frames`.
    """
    xp = ops.xp
    value = xp.astype(brightness(xp, frames), xp.float32, copy=False)
    caution = look_up(ops, plan.caution, segment_at(xp, table, value))
    planes = smooth(ops, frames, rows, caution, plan.luma_noise, plan.chroma_noise)
    for channel, colour in enumerate(_apply_curve(ops, planes, table, plan, frames.max_value)):
        store(xp, frames, colour, out, channel)
    if frames.has_alpha:
        out[..., -1] = frames.pixels[:, rows.start : rows.stop, :, -1]


def smooth(
    ops: Ops, frames: Frames, rows: range, caution: Array, luma_noise: Array, chroma_noise: Array
) -> list[Array]:
    """Filter the luma and chroma of `rows`. `caution` is (N, H, W), from `DenoiseSettings`."""
    xp = ops.xp
    colours = [xp.astype(frames.pixels[..., c], xp.float32) for c in range(frames.colours)]
    units = [x[:, None, None] for x in (luma_noise, chroma_noise, chroma_noise)]
    planes = [x * (1 / unit) for x, unit in zip(noise.split_colour(colours), units, strict=False)]

    noisy = planes[0]
    for scale in SCALES:
        for axis in (2, 1):
            planes = _filter_pass(ops, planes, caution, axis, *scale)
    planes[0] = mix(planes[0], noisy, GRAIN)
    own = slice(rows.start, rows.stop)
    return [x[:, own, :] * unit for x, unit in zip(planes, units, strict=False)]


def _filter_pass(
    ops: Ops,
    planes: list[Array],
    caution: Array,
    axis: int,
    distance: int,
    luma_edge: float,
    chroma_edge: float,
) -> list[Array]:
    """Filter along one axis with the taps 1/4, 1/2, 1/4; the outer two are less at an edge."""
    xp, size, smoothed = ops.xp, caution.shape[axis], planes
    falloffs = caution * (luma_edge / 2), caution * (chroma_edge / 2)
    for shift in (-distance, distance):
        other = [repeat_edges(ops, x, shift, size + shift, axis) for x in planes]
        if len(planes) == 1:
            smoothed = [add_grey_neighbour(xp, smoothed[0], planes[0], other[0], falloffs[0])]
        else:
            smoothed = list(add_neighbour(xp, smoothed, planes, other, *falloffs))
    return smoothed


@per_pixel
def biweight(xp: Namespace, squared: Array, falloff: Array) -> Array:
    """Weigh a neighbour by Tukey's biweight of its squared difference: from 1/4 down to 0."""
    root = xp.maximum(0.5 - squared * falloff, 0.0)
    return root * root


@per_pixel
def add_neighbour(
    xp: Namespace,
    total: Colour,
    own: Colour,
    other: Colour,
    luma_falloff: Array,
    chroma_falloff: Array,
) -> Colour:
    """Add to `total` the weighted difference between a neighbour and the pixel's `own` colour."""
    y, u, v = other[0] - own[0], other[1] - own[1], other[2] - own[2]
    luma, chroma = y * y, u * u + v * v
    of_luma = biweight(xp, CHROMA_IN_LUMA * chroma + luma, luma_falloff)
    of_chroma = biweight(xp, LUMA_IN_CHROMA * luma + chroma, chroma_falloff)
    return total[0] + of_luma * y, total[1] + of_chroma * u, total[2] + of_chroma * v


@per_pixel
def add_grey_neighbour(
    xp: Namespace, total: Array, own: Array, other: Array, falloff: Array
) -> Array:
    """`add_neighbour` for luma alone."""
    step = other - own
    return total + biweight(xp, step * step, falloff) * step


@per_pixel
def desaturate(xp: Namespace, colour: Colour, gain: Array, easing: Array) -> Colour:
    """Reduce weak chroma, which a large gain would turn into a strong cast. Vivid colour stays."""
    luma, warm, purple = colour
    kept = 1.0 / (1.0 + easing * xp.maximum(gain - EASED_FROM, 0.0))
    chroma = warm * warm + purple * purple
    kept = mix(kept, 1.0, chroma / (chroma + luma * luma + TINY))
    return luma, warm * kept, purple * kept


def _apply_curve(
    ops: Ops, planes: list[Array], gains: Gains, settings: DenoiseSettings, white: float
) -> list[Array]:
    """Desaturate luma and chroma, convert them to RGB, and apply the curve."""
    xp = ops.xp
    if len(planes) == 3:
        gain = _gain(ops, noise.join_colour(planes), gains, white)
        planes = list(desaturate(xp, planes, gain, settings.easing[:, None, None]))
    colours = noise.join_colour(planes)
    gain = _gain(ops, colours, gains, white)
    return [xp.maximum(colour, 0.0) * gain for colour in colours]


def _gain(ops: Ops, colours: list[Array], gains: Gains, white: float) -> Array:
    return gain_at(ops, gains, clamp(ops.xp, reduce(ops.xp.maximum, colours), 0.0, white))


# A released name, which programs and pickles may use.
Plan = DenoiseSettings
