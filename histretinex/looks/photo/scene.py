"""Compute the predictor's features from a thumbnail's histograms.

Each is continuous in the pixels. None reads the noise, which must not decide the exposure.
"""

from functools import reduce
from typing import NamedTuple

from histretinex.arrays import Array, clamp, mix, ramp
from histretinex.looks.look import FrameStatistics, Primitives
from histretinex.method import noise
from histretinex.method.floor import find_floor
from histretinex.method.ops import TINY, TOP, Ops, dot, locations, normalise, total
from histretinex.method.ranks import rank_means
from histretinex.method.solver import Histograms
from histretinex.method.surround import find_bars, find_ground, scene_histograms

RANKS = (0, 0.03, 0.12, 0.3, 0.5, 0.7, 0.86, 0.95, 0.985)
"""The scene is described by its mean level between each two of these. The very brightest
are left out, so that a small lamp does not change the exposure."""
OFFSET_SHARE = (0.4, 0.7)
"""The darkest level, as a share of the key, that begins to be taken for an offset, and is one."""
VIVID = 0.3
"""The chroma, as a share of the luma, beyond which a colour is a thing's and not the light's."""
COLOUR_STEP = 8
"""The colour cast is read from every so many cells of the thumbnail."""


class Scene(NamedTuple):
    """Statistics of a frame. All but the features are (N, 1), and levels are shares of white."""

    features: Array
    """(N, F): what the predictor reads."""
    span: Array
    key: Array
    """The mean illumination above the `offset`, without its brightest tenth."""
    structure: Array
    """From 0 to 1: whether there is more than an even level with noise."""
    darkest: Array
    """The mean of V over the darkest cells."""
    offset: Array
    """What lifts every level alike, as a sensor's black level does; 0 if nothing seems to."""
    black: Array
    """The level of a flat, dark surround or of letterbox bars."""
    surrounded: Array
    """From 0 to 1: whether there is such a thing."""
    has_black: Array
    """From 0 to 1: whether the light is so uneven that the `darkest` cells are meant as black."""
    backlit: Array
    """From 0 to 1: whether deep shadow lies beside good light."""
    warm: Array
    """The mean chroma of what is neither brightly lit nor vivid, as a share of its luma."""
    purple: Array
    luma_noise: Array
    """The standard deviation, for the edge-avoiding filter; 0 if it was not measured."""
    chroma_noise: Array


def sample_statistics(ops: Primitives, statistics: list[FrameStatistics]) -> Array:
    """Compute what `describe` needs besides histograms, as (N, 7) for all frames.

    That is whether two opposite edges are flat, the mean chroma's size, how far colours differ
    from the cast, and a `Scene`'s last four numbers.
    """
    xp, found = ops.xp, []
    for span, measured_noise, levels, colours in statistics:
        assert colours is not None
        assert levels is not None
        cells = ops.sample_colours(colours, COLOUR_STEP)
        planes = tuple(cells[..., c % cells.shape[2]] for c in range(3))
        patches = None if measured_noise is None else measured_noise.patches
        edges = levels[:, 1, :], levels[:, -2, :], levels[:, :, 1], levels[:, :, -2]
        found.append(ops.per_frame(_sample_statistics, edges, planes, patches, span))
    return found[0] if len(found) == 1 else xp.concat(found)


def describe(
    ops: Ops, histograms: Histograms, illumination: Array, span: Array, samples: Array
) -> Scene:
    """Compute the statistics from the histograms and the solved `illumination`.

    `span` is the brightness of the last bin, and `samples` come from `sample_statistics`.
    """
    xp, levels, step = ops.xp, span * ops.constant(locations), span / TOP
    flat_edges, saturation, variety, warm, purple, *spreads = (
        samples[:, k : k + 1] for k in range(samples.shape[1])
    )
    histograms, illumination = scene_histograms(ops, histograms, illumination, levels)
    measured = histograms.measured
    structure = _structure(ops, histograms)
    [darkest] = rank_means(xp, measured, levels, (0, 0.04))

    # A thumbnail has no noise, so a dark wall is as flat in it as a floor or bars are.
    [lights] = rank_means(xp, measured, levels, (0.9, 0.99))
    floor, on_floor = find_floor(ops, histograms, levels)
    bars, on_bars = find_bars(ops, histograms, levels)
    blacks = [
        (floor, on_floor * ramp(xp, lights, 0.25, 0.45)),
        (bars, on_bars * flat_edges),
        find_ground(ops, histograms, levels),
    ]
    surrounded = reduce(xp.maximum, (certain for _, certain in blacks)) * structure
    black = sum(certain * dot(xp, histogram, levels) for histogram, certain in blacks)
    black = black / (sum(certain for _, certain in blacks) + TINY)
    # The wider the surround, the more the subject alone decides.
    subject = ramp(xp, (levels - black) / (step + 0.1 * black), 0.5, 2.5) + 1e-4
    alone = surrounded * ramp(xp, dot(xp, measured, subject), 0.6, 0.1)
    measured, illumination = (
        mix(histogram, normalise(xp, histogram * subject), alone)
        for histogram in (measured, illumination)
    )

    [key] = rank_means(xp, (measured + illumination) / 2, levels, (0, 0.9))
    offset = 0.985 * darkest * ramp(xp, darkest / (key + TINY), *OFFSET_SHARE)
    offset = xp.minimum(xp.minimum(offset, 26 / TOP) * structure, 0.8 * key)
    key = key - offset + 0.1 * step

    shadow = dot(xp, measured, ramp(xp, levels, 0.01, 0.04) * ramp(xp, levels, 0.25, 0.15))
    lit = dot(xp, measured, ramp(xp, levels, 0.5, 0.65))
    backlit = ramp(xp, shadow, 0.03, 0.14) * ramp(xp, lit, 0.03, 0.14)

    # Levels are taken in stops from the key, so that a far darker copy is still a known case.
    key_stops = xp.log2(key + 2 * step)
    bands = [
        xp.log2(xp.maximum(band - offset, 0.0) + 2 * step) - key_stops
        for band in rank_means(xp, measured, levels, RANKS)
    ]
    has_black = ramp(xp, bands[-1], 1.25, 2.05) * ramp(xp, darkest, 0.08, 0.05) * (1 - backlit)
    features = [
        (xp.maximum(key_stops, -6.0) + 3) / 1.5,
        *(clamp(xp, band, -5.0, 5.0) / 1.2 for band in bands),
        2 * backlit - 1,
        3 * xp.minimum(saturation, 0.6) - 0.6,
        3 * xp.minimum(variety, 0.5) - 0.5,
        4 * xp.sqrt(xp.minimum(warm * warm, 0.1) + 0.03**2) - 0.4,
        5 * clamp(xp, purple, -0.2, 0.2),
    ]
    facts = span, key, structure, darkest, offset, black, surrounded, has_black, backlit
    return Scene(xp.concat(features, axis=1), *facts, warm, purple, *spreads)


def _structure(ops: Ops, histograms: Histograms) -> Array:
    """Compute how much of the variance survives a blur, scaled to a number from 0 to 1."""
    xp, at = ops.xp, ops.constant(locations)
    blurred, sharp = (
        dot(xp, histogram, (at - dot(xp, histogram, at)) ** 2)
        for histogram in (histograms.illumination_prior, histograms.measured)
    )
    rounding = (0.5 / TOP) ** 2
    return ramp(xp, (blurred - rounding) / (sharp + rounding), 0.08, 0.25)


def _flat_edges(ops: Ops, edges: tuple[Array, ...]) -> Array:
    """From 0 to 1: whether the top and the bottom, or both sides, are all of one level."""
    xp, deviations = ops.xp, []
    for pair in edges[:2], edges[2:]:
        levels = xp.astype(xp.concat(list(pair), axis=1), ops.real)
        mean = total(xp, levels) / levels.shape[1]
        deviations.append(total(xp, xp.abs(levels - mean)) / levels.shape[1])
    return ramp(xp, xp.minimum(*deviations), 0.5, 0.25)


def _sample_statistics(
    ops: Ops,
    edges: tuple[Array, ...],
    colours: tuple[Array, ...],
    patches: noise.Patches | None,
    span: Array,
) -> Array:
    xp, (level, *chroma) = ops.xp, noise.split_colour([colour * TOP for colour in colours])
    # Each cell counts equally in the cast, unless it is lit or too near black to have a colour.
    unlit = ramp(xp, level, 200.0, 120.0)
    even = unlit / (level + 4 * span)
    colour = xp.sqrt(chroma[0] * chroma[0] + chroma[1] * chroma[1])
    vivid = (colour / (VIVID * (level + span))) ** 2
    weight = even / (1 + vivid * vivid)
    casts = [dot(xp, weight, plane) / (total(xp, weight * level) + 1) for plane in chroma]
    warm, purple = (plane - cast * level for plane, cast in zip(chroma, casts, strict=True))
    saturation, variety = (
        dot(xp, even, size) / (total(xp, unlit) + 1)
        for size in (colour, xp.sqrt(warm * warm + purple * purple))
    )
    spreads = [xp.zeros_like(span)] * 2
    if patches is not None:
        variances = (noise.typical_variance(xp, v, patches.level, span) for v in patches[1:])
        spreads = [xp.sqrt(variance) / TOP for variance in variances]
    return xp.concat([_flat_edges(ops, edges), saturation, variety, *casts, *spreads], axis=1)
