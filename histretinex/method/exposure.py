"""`gamma="auto"`: choose the illumination's curve from the histograms, in place of Eq. 17.

The curve is c + (1 - c) lift(c). The lift is a mix of two: that of a longer exposure, for a
picture that is dark all over, and one for the shadows alone, for a picture that was exposed for
its lights. Every step is continuous in the histograms.

The constants were fitted to the pictures that docs/method.md names.
"""

from typing import NamedTuple

from histretinex.arrays import Array, Namespace, mix, ramp
from histretinex.method.ops import TINY, TOP, Ops, dot, locations, normalise
from histretinex.method.ranks import rank_means
from histretinex.method.solver import Histograms
from histretinex.method.surround import find_ground

DARK_TO_DIM = (0.075, 0.17)
"""The keys at which the next two pairs hold."""
AIM = (0.625, 0.475)
"""Where the exposure takes the key."""
TOE = (0.44, 2.7)
"""The exposure's exponent. Under 1 it opens crushed shadows; over 1 it keeps blacks black."""
NIGHT = (1.22, 2.22)
"""The ranges, in stops, at which the shadows' lift begins and has taken over. Lamps add one."""
LEAST_SLOPE = (0.05, 0.25)
"""Kept by all levels, without and with `glow`, so that small lamps do not blow out."""
MOST_GAIN = 35.0
"""The limit at the key, for bins that span the whole range."""


class IlluminationStatistics(NamedTuple):
    """The numbers from which the curve is chosen, each (N, 1)."""

    key: Array
    """The mean illumination, less its brightest tenth, so that a lamp does not move it."""
    stops: Array
    """The same illumination's mean in stops below white."""
    range: Array
    """Its standard deviation in stops."""
    lamps: Array
    """From 0 to 1: how much is bright and not yet white, and so has detail to lose."""
    glow: Array
    """From 0 to 1: whether light runs on through the middle tones to bright, as around lamps."""
    structure: Array
    """From 0 to 1: whether the variance survives a blur. That of pure noise does not."""


def choose_curve(ops: Ops, histograms: Histograms, illumination: Array, levels: Array) -> Array:
    """Return the (N, 256) places that the illumination's `levels` move to. They ascend."""
    xp, light = ops.xp, describe_illumination(ops, histograms, illumination, levels)
    night = light.glow * ramp(xp, light.range + light.lamps, *NIGHT)
    # Lights among near black: the few levels there hold more of the codec than of the scene.
    night = mix(night, 1.0, ramp(xp, light.glow, 0.15, 0.5) * ramp(xp, light.key, 0.04, 0.018))
    night = mix(night, 1.0, _subject_on_black(ops, histograms, levels))
    lift = mix(_exposure_curve(ops, light, levels), _shadow_curve(ops, light, levels), night)
    return mix(levels, 1.0, lift)


def describe_illumination(
    ops: Ops, histograms: Histograms, illumination: Array, levels: Array
) -> IlluminationStatistics:
    """Compute the key, the range and the share of lamps from the histograms."""
    xp = ops.xp
    rank = xp.cumulative_sum(illumination, axis=1)
    kept = normalise(xp, _kept_up_to(xp, rank) - _kept_up_to(xp, rank - illumination))
    stops = xp.log2(levels + 2 / TOP)  # the offset keeps noise near black from counting as range
    mean_stops, variance = _moments(ops, kept, stops)

    bright, middle = (
        dot(xp, histograms.measured, ramp(xp, levels, *rise) * ramp(xp, levels, *fall))
        for rise, fall in (((0.38, 0.62), (0.97, 0.93)), ((0.25, 0.35), (0.6, 0.5)))
    )
    both = bright * middle / (bright + middle + TINY)

    at = ops.constant(locations)
    blurred, sharp = (
        _moments(ops, h, at)[1] for h in (histograms.illumination_prior, histograms.measured)
    )
    outlasting = (blurred - (0.5 / TOP) ** 2) / (sharp + TINY)  # less what rounding can cause
    return IlluminationStatistics(
        key=dot(xp, kept, levels) + 1e-9,
        stops=mean_stops,
        range=xp.sqrt(variance),
        lamps=bright / (bright + 0.018),
        glow=both / (both + 0.001),
        structure=ramp(xp, outlasting, 0.015, 0.1),
    )


def _subject_on_black(ops: Ops, histograms: Histograms, levels: Array) -> Array:
    """From 0 to 1: whether the picture was exposed for a subject, and the rest is far darker."""
    xp = ops.xp
    usual, _, subject = rank_means(xp, histograms.measured, levels, (0.3, 0.7, 0.94, 0.98))
    depth = xp.log2((subject + TINY) / (usual + 1 / TOP))
    wide = ramp(xp, depth, 2.3, 3.0) * ramp(xp, usual, 0.06, 0.04)
    # A brighter subject is a window or a lamp.
    wide = wide * ramp(xp, subject, 0.2, 0.32) * ramp(xp, subject, 0.55, 0.4)
    # Without any highlight the subject is underexposed too, as a dim sky over a building is.
    [highlights] = rank_means(xp, histograms.measured, levels, (0.993, 0.999))
    wide = wide * ramp(xp, highlights, 0.4, 0.55)
    return xp.maximum(wide, find_ground(ops, histograms, levels)[1])


def _kept_up_to(xp: Namespace, rank: Array) -> Array:
    """The running sum of a weight that fades out over the brightest ranks, from 0.82 to 0.97."""
    rank = xp.minimum(rank, 0.97)
    return rank - xp.maximum(rank - 0.82, 0.0) ** 2 / (2 * (0.97 - 0.82))


def _moments(ops: Ops, histogram: Array, at: Array) -> tuple[Array, Array]:
    mean = dot(ops.xp, histogram, at)
    return mean, dot(ops.xp, histogram, (at - mean) ** 2)


def _exposure_curve(ops: Ops, light: IlluminationStatistics, levels: Array) -> Array:
    """Compute a lift that saturates as film does. Lamps lower its ceiling, to keep contrast."""
    xp, key = ops.xp, light.key
    dim, top = ramp(xp, key, *DARK_TO_DIM), 1 - mix(*LEAST_SLOPE, light.glow)
    rise = xp.maximum(mix(*AIM, dim) - key, 0.0) * ramp(xp, key, 0.45, 0.24)
    rise = xp.minimum(rise, key * (MOST_GAIN / levels[:, -1:]))
    rise = mix(xp.minimum(rise, xp.minimum(key, 0.06)), rise, light.structure)

    ceiling = top * (1 - 0.2 * light.lamps * (1 + levels))
    at_key = rise * (1 + 0.3 * light.lamps) / (top * (1.001 - key))
    toe = TOE[0] * xp.pow(TOE[1] / TOE[0], dim)
    decay = xp.log(1 - xp.pow(xp.minimum(at_key, 0.92), 1 / toe))
    keys = levels / key
    return ceiling * xp.pow(1 - xp.exp(decay * keys * xp.sqrt(xp.sqrt(keys))), toe)


def _shadow_curve(ops: Ops, light: IlluminationStatistics, levels: Array) -> Array:
    """Compute a lift that multiplies deep shadows about fivefold, and spares brighter tones."""
    knee = 0.12 * ops.xp.pow(2.0, 0.35 * light.stops)
    return 0.28 * ramp(ops.xp, light.stops, -1.3, -3.0) * levels / (levels + knee)


# Released names, which programs and pickles may use.
Light, read_light = IlluminationStatistics, describe_illumination
