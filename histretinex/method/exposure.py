"""`gamma="auto"`: choose the illumination's curve from the histograms, in place of Eq. 17.

The curve is c + (1 - c) lift(c). The lift is a mix of two: that of a longer exposure, for a
picture that is dark all over, and one for the shadows alone, for a picture that was exposed for
its lights. Every step is continuous in the histograms.

The constants were fitted to the pictures that docs/method.md names.
"""

from typing import NamedTuple

from histretinex.arrays import Array, Namespace, Ramp, mix
from histretinex.method.ops import TINY, TOP, Ops, dot, locations, normalise
from histretinex.method.ranks import rank_means
from histretinex.method.solver import Histograms
from histretinex.method.surround import find_ground

# The curve of a longer exposure
DARK_TO_DIM = Ramp(zero_at=0.075, one_at=0.17)
"""Weight of the second value of `AIM` and of `TOE` against the first, by the key."""
AIM = (0.625, 0.475)
"""The level that the key is taken to, in a dark picture and in a dim one."""
TOE = (0.44, 2.7)
"""The curve's exponent, likewise. Under 1 it opens crushed shadows; over 1 it keeps them black."""
UNDEREXPOSED = Ramp(zero_at=0.45, one_at=0.24)
"""The share of the way to `AIM` that the key is taken, by the key."""
LEAST_SLOPE = (0.05, 0.25)
"""The slope that all levels keep, without and with `glow`, so that small lamps do not blow out."""
MOST_GAIN = 35.0
"""The largest gain at the key, for bins that span the whole range."""

# The curve for the shadows alone
NIGHT = Ramp(zero_at=1.22, one_at=2.22)
"""Its weight against the exposure's, by the illumination's range in stops. Lamps add one."""
HAS_GLOW, KEY_NEAR_BLACK = Ramp(zero_at=0.15, one_at=0.5), Ramp(zero_at=0.04, one_at=0.018)
"""Its weight for lights on a field of near black, by `glow` and by the key."""
SHADOWS_ARE_DEEP = Ramp(zero_at=-1.3, one_at=-3.0)
"""The share of its lift that is applied, by the illumination's mean in stops from white."""

# The statistics
BRIGHT_LEVELS = Ramp(zero_at=0.38, one_at=0.62), Ramp(zero_at=0.97, one_at=0.93)
MIDDLE_LEVELS = Ramp(zero_at=0.25, one_at=0.35), Ramp(zero_at=0.6, one_at=0.5)
"""Two bands of levels, each as its lower and its upper edge."""
STRUCTURE = Ramp(zero_at=0.015, one_at=0.1)
"""Confidence that a picture is more than noise, by the share of its variance that a blur leaves."""

# Confidence that a picture was exposed for a subject on black is the product of these.
SUBJECT_STANDS_OUT = Ramp(zero_at=2.3, one_at=3.0)
"""By how many stops the subject lies over the median level."""
MEDIAN_IS_BLACK = Ramp(zero_at=0.06, one_at=0.04)
"""By the median level."""
SUBJECT_IS_LIT, SUBJECT_IS_NO_LAMP = Ramp(zero_at=0.2, one_at=0.32), Ramp(zero_at=0.55, one_at=0.4)
"""By the subject's level. A brighter one is a window or a lamp."""
HAS_HIGHLIGHTS = Ramp(zero_at=0.4, one_at=0.55)
"""By the brightest levels. Without any the subject is underexposed too, as a dim sky is."""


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
    night = light.glow * NIGHT(xp, light.range + light.lamps)
    # Lights among near black: the few levels there hold more of the codec than of the scene.
    night = mix(night, 1.0, HAS_GLOW(xp, light.glow) * KEY_NEAR_BLACK(xp, light.key))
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
        dot(xp, histograms.measured, rise(xp, levels) * fall(xp, levels))
        for rise, fall in (BRIGHT_LEVELS, MIDDLE_LEVELS)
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
        structure=STRUCTURE(xp, outlasting),
    )


def _subject_on_black(ops: Ops, histograms: Histograms, levels: Array) -> Array:
    """From 0 to 1: whether the picture was exposed for a subject, and the rest is far darker."""
    xp = ops.xp
    usual, _, subject = rank_means(xp, histograms.measured, levels, (0.3, 0.7, 0.94, 0.98))
    depth = xp.log2((subject + TINY) / (usual + 1 / TOP))
    certain = SUBJECT_STANDS_OUT(xp, depth) * MEDIAN_IS_BLACK(xp, usual)
    certain = certain * SUBJECT_IS_LIT(xp, subject) * SUBJECT_IS_NO_LAMP(xp, subject)
    [highlights] = rank_means(xp, histograms.measured, levels, (0.993, 0.999))
    certain = certain * HAS_HIGHLIGHTS(xp, highlights)
    return xp.maximum(certain, find_ground(ops, histograms, levels)[1])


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
    dim, top = DARK_TO_DIM(xp, key), 1 - mix(*LEAST_SLOPE, light.glow)
    rise = xp.maximum(mix(*AIM, dim) - key, 0.0) * UNDEREXPOSED(xp, key)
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
    return 0.28 * SHADOWS_ARE_DEEP(ops.xp, light.stops) * levels / (levels + knee)


# Released names, which programs and pickles may use.
Light, read_light = IlluminationStatistics, describe_illumination
