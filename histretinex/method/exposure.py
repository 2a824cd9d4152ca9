"""`gamma="auto"`: choose the illumination's curve from the histograms, in place of Eq. 17.

The curve is c + (1 - c) lift(c). The lift is a mix of two: that of a longer exposure, for a
picture that is dark all over, and one for the shadows alone, for a picture whose light has a wide
range. Every step is continuous in the histograms.

A pair of constants holds the values for a very dark and for a merely dim picture.
"""

from typing import NamedTuple

from histretinex.arrays import Array, mix, ramp
from histretinex.method.ops import TINY, TOP, Ops, dot, locations, normalise
from histretinex.method.solver import Histograms

DARK_TO_DIM = (0.04, 0.15)
"""The keys at which the pairs below hold."""
AIM = (0.61, 0.485)
"""Where the exposure takes the key."""
CONTRAST = (0.75, 1.6)
"""The exposure's exponent. Under 1 it opens crushed shadows; over 1 it keeps blacks black."""
LAMPS_AS_RANGE = (0.25, 0.5)
"""Stops of range that lamps count for."""
NIGHT = (1.05, 1.9)
"""The ranges, in stops, at which the shadows' lift begins and has taken over."""
LEAST_SLOPE = 0.15
"""Kept by all levels, so that small lamps do not blow out."""
MOST_GAIN = 30.0
"""The limit at the key, for bins that span the whole range."""


class Light(NamedTuple):
    """What the choice rests on, each (N, 1)."""

    key: Array
    """The mean illumination, less its brightest tenth, so that a lamp does not move it."""
    stops: Array
    """The same illumination's mean in stops below white."""
    range: Array
    """Its standard deviation in stops."""
    lamps: Array
    """From 0 to 1: how much is bright and not yet white, and so has detail to lose."""
    structure: Array
    """From 0 to 1: whether the picture outlasts a blur. Pure noise does not."""


def choose_curve(ops: Ops, histograms: Histograms, illumination: Array, levels: Array) -> Array:
    """Return the (N, 256) places that the illumination's `levels` move to. They ascend."""
    light = read_light(ops, histograms, illumination, levels)
    dim = ramp(ops.xp, light.key, *DARK_TO_DIM)
    night = ramp(ops.xp, light.range + mix(*LAMPS_AS_RANGE, dim) * light.lamps, *NIGHT)
    lift = mix(_exposure(ops, light, dim, levels), _shadows(ops, light, levels), night)
    return mix(levels, 1.0, lift)


def read_light(ops: Ops, histograms: Histograms, illumination: Array, levels: Array) -> Light:
    """Sum the histograms up in a few numbers."""
    xp = ops.xp
    rank = xp.cumulative_sum(illumination, axis=1)
    # Shares are taken from the running sum, so that even a single tall bin is cut rightly.
    kept = xp.minimum(rank, 0.92) - xp.minimum(rank - illumination, 0.92)
    kept = normalise(xp, kept)
    stops = xp.log2(levels + 2 / TOP)  # the offset keeps noise near black from counting as range
    mean_stops, variance = _moments(ops, kept, stops)

    detailed = ramp(xp, levels, 0.38, 0.62) * ramp(xp, levels, 0.99, 0.955)
    bright = dot(xp, histograms.measured, detailed)

    at = ops.constant(locations)
    blurred, sharp = (
        _moments(ops, h, at)[1] for h in (histograms.illumination_prior, histograms.measured)
    )
    outlasting = (blurred - (0.5 / TOP) ** 2) / (sharp + TINY)  # less what rounding can cause
    return Light(
        key=dot(xp, kept, levels) + 1e-9,
        stops=mean_stops,
        range=xp.sqrt(variance),
        lamps=bright / (bright + 0.007),
        structure=ramp(xp, outlasting, 0.015, 0.1),
    )


def _moments(ops: Ops, histogram: Array, at: Array) -> tuple[Array, Array]:
    mean = dot(ops.xp, histogram, at)
    return mean, dot(ops.xp, histogram, (at - mean) ** 2)


def _exposure(ops: Ops, light: Light, dim: Array, levels: Array) -> Array:
    """A lift that saturates as film does. Lamps lower its ceiling, and so keep their contrast."""
    xp, key = ops.xp, light.key
    rise = xp.maximum(mix(*AIM, dim) - key, 0.0) * ramp(xp, key, 0.45, 0.24)
    rise = xp.minimum(rise, key * (MOST_GAIN / levels[:, -1:]))
    rise = mix(xp.minimum(rise, xp.minimum(key, 0.06)), rise, light.structure)

    ceiling = (1 - LEAST_SLOPE) * (1 - 0.2 * light.lamps * (1 + levels))
    at_key = rise * (1 + 0.3 * light.lamps) / ((1 - LEAST_SLOPE) * (1.001 - key))
    left = 1 - xp.minimum(at_key, 0.92)
    return ceiling * (1 - left ** ((levels / key) ** mix(*CONTRAST, dim)))


def _shadows(ops: Ops, light: Light, levels: Array) -> Array:
    """A lift that multiplies deep shadows about fivefold, and leaves the rest its contrast."""
    knee = 0.12 * 2.0 ** (0.35 * light.stops)
    return 0.28 * ramp(ops.xp, light.stops, -1.3, -3.0) * levels / (levels + knee)
