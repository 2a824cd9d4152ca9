"""Sum a frame up in a few numbers. Each is continuous in the pixels, so that video is steady."""

from typing import NamedTuple

from histretinex.arrays import Array, clamp, ramp
from histretinex.looks.look import Sight
from histretinex.method import noise
from histretinex.method.exposure import read_light
from histretinex.method.floor import find_floor
from histretinex.method.ops import TOP, Ops, dot, locations, total
from histretinex.method.ranks import rank_means
from histretinex.method.solver import Histograms

RANKS = (0, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 1)
"""The illumination is described by its mean in stops between each two of these."""
VIVID = 0.3
"""The chroma, as a share of the luma, beyond which a colour is a thing's and not the light's."""


class Scene(NamedTuple):
    """All are (N, 1), in shares of white where they have a unit, but for the features."""

    features: Array
    """(N, F): what the predictor reads."""
    span: Array
    key: Array
    """As in `exposure.Light`."""
    structure: Array
    darkest: Array
    """The mean of V over the darkest pixels."""
    black: Array
    """The level of a flat black floor beside lights; 0 if there is none."""
    backlit: Array
    """From 0 to 1: whether deep shadow lies beside good light."""
    luma_noise: Array
    chroma_noise: Array
    warm: Array
    """The mean chroma of what is neither brightly lit nor vivid, as a share of its luma."""
    purple: Array


def textures(ops: Ops, sights: list[Sight]) -> Array:
    """The last four numbers of a `Scene` and the frames' saturation, from their samples."""
    found = []
    for span, _, sample in sights:
        assert sample is not None
        found.append(ops.per_frame(_texture, *sample, span))
    return found[0] if len(found) == 1 else ops.xp.concat(found)


def describe(
    ops: Ops, histograms: Histograms, illumination: Array, span: Array, texture: Array
) -> Scene:
    """Describe frames whose solved `illumination` stands at `span` c_k."""
    xp, levels, measured = ops.xp, span * ops.constant(locations), histograms.measured
    light = read_light(ops, histograms, illumination, levels)
    luma_noise, chroma_noise, warm, purple, saturation = (texture[:, k : k + 1] for k in range(5))
    [darkest] = rank_means(xp, measured, levels, (0, 0.04))
    lowest, certain = find_floor(ops, histograms, levels)
    black = dot(xp, lowest, levels) * certain * light.lamps

    shadow = dot(xp, measured, ramp(xp, levels, 0.01, 0.04) * ramp(xp, levels, 0.26, 0.18))
    lit = dot(xp, measured, ramp(xp, levels, 0.5, 0.65))
    backlit = ramp(xp, shadow, 0.03, 0.14) * ramp(xp, lit, 0.02, 0.12)

    # Levels are taken in stops from the key, so that a far darker copy is still a known case.
    offset = span / TOP
    key = xp.log2(light.key + offset)
    stops = xp.log2(levels + offset) - key
    bands = rank_means(xp, illumination, stops, RANKS)
    ends = xp.log2(darkest + offset) - key, *rank_means(xp, measured, stops, (0.96, 1))
    features = [
        (xp.maximum(key, -7.0) + 3) / 1.5,
        *(clamp(xp, band, -5.0, 5.0) / 1.5 for band in (*bands, *ends)),
        xp.maximum(xp.log2(span), -7.0) / 3,  # a deep picture's darkness is no codec's
        2 * light.lamps - 1,
        2 * light.glow - 1,
        2 * backlit - 1,
        clamp(xp, xp.log2(luma_noise / offset), -2.0, 2.5),
        clamp(xp, xp.log2(chroma_noise / luma_noise), -2.0, 1.0),
        4 * xp.minimum(xp.sqrt(warm * warm + purple * purple), 0.7) - 1,
        5 * xp.minimum(saturation, 0.7) - 1,
    ]
    facts = span, light.key, light.structure, darkest, black, backlit
    return Scene(xp.concat(features, axis=1), *facts, luma_noise, chroma_noise, warm, purple)


def _texture(ops: Ops, patches: noise.Patches, chroma: tuple[Array, Array], span: Array) -> Array:
    xp, level = ops.xp, patches.level
    spreads = [xp.sqrt(noise.typical_variance(xp, v, level, span)) / TOP for v in patches[1:]]
    # Each patch has an even say in the cast, unless it is lit or too near black to have a colour.
    weight = xp.where(level > 0, ramp(xp, level, 200.0, 120.0), 0.0) / (level + 4 * span)
    colour = xp.sqrt(chroma[0] * chroma[0] + chroma[1] * chroma[1])
    saturation = dot(xp, weight, colour) / (total(xp, weight * level) + 1)
    vivid = colour / (VIVID * (level + span))
    weight = weight / (1 + vivid * vivid * vivid * vivid)
    casts = [dot(xp, weight, plane) / (total(xp, weight * level) + 1) for plane in chroma]
    return xp.concat([*spreads, *casts, saturation], axis=1)
