"""Meter a scene: read its black, its middle and its highlights from a thumbnail's histograms.

Every reading is continuous in the pixels, and nearly the same with or without noise.
Levels are of V, as shares of white.
"""

from functools import reduce
from typing import NamedTuple

from histretinex.arrays import Array, Ramp, mix
from histretinex.looks.photo import cells
from histretinex.looks.photo.samples import Samples
from histretinex.method.floor import find_floor
from histretinex.method.ops import TINY, TOP, Ops, dot, locations, normalise
from histretinex.method.ranks import rank_means
from histretinex.method.solver import Histograms
from histretinex.method.surround import (
    find_bars,
    find_ground,
    scene_histograms,
    weighted,
    without_surround,
)

DARKEST, MIDDLE, MEDIAN, HIGHLIGHTS = (0, 0.03), (0.05, 0.9), (0.4, 0.6), (0.95, 0.988)
"""Each reading is the histogram's mean between two ranks. A small lamp lies beyond them all."""
DIM_LIGHT, BRIGHT_LIGHT = (0.1, 0.5), (0.8, 0.97)
"""The same for the two ends of the solved illumination."""
UNEVEN = Ramp(zero_at=1.65, one_at=2.9)
"""Weight of treating the light as uneven, by the stops between those two ends."""
HAZY = Ramp(zero_at=0.28, one_at=0.72)
"""Weight of treating a dark scene as hazy, by its darkest level as a share of its middle."""
DARK_SCENE = Ramp(zero_at=0.2, one_at=0.1)
"""Weight of a scene as dark, for that purpose, by its middle."""
BLACK_MARGIN = 0.3
"""Added to the darkest level, in bins, in haze or among few levels: denoising raises it so far."""
FEW_LEVELS = Ramp(zero_at=10.0, one_at=6.0)
"""Weight of a scene as having few levels, by its middle in bins."""
STRUCTURE = Ramp(zero_at=0.08, one_at=0.25)
"""Confidence that a picture is more than noise, by the share of its variance that a blur leaves."""

LIGHTS_OVER_FLOOR = Ramp(zero_at=0.25, one_at=0.45)
"""Confidence that a flat floor is black and no dark wall, by the level of the brightest tenth."""
ABOVE_SURROUND = Ramp(zero_at=0.5, one_at=2.5)
"""Weight of a level as the subject's, by its height over the surround, in bins plus 10% of that."""
SUBJECT_ALONE = Ramp(zero_at=0.6, one_at=0.1)
"""Weight of metering the subject without its surround, by the subject's share of the picture."""


class Scene(NamedTuple):
    """A frame's readings, each (N, 1) but the `cells`."""

    span: Array
    black: Array
    """The level of the darkest cells, or of a dark surround."""
    middle: Array
    median: Array
    highlights: Array
    surrounded: Array
    """From 0 to 1: whether `black` is that of bars, a flat floor, or the ground of a subject."""
    light_range: Array
    """The stops between the dim and the bright end of the solved illumination."""
    uneven: Array
    """From 0 to 1: whether the light falls in pools, as at night or through a window."""
    hazy: Array
    """From 0 to 1: whether a dark scene has little range, from glare, an offset or few levels."""
    structure: Array
    """From 0 to 1: whether there is more than an even level with noise."""
    cells: cells.Cells


def meter(
    ops: Ops, histograms: Histograms, illumination: Array, span: Array, samples: Samples
) -> Scene:
    """Take the readings from the histograms and the solved `illumination`.

    `span` is the brightness of the last bin. Whatever frames the scene is left out of them.
    """
    xp, levels, step = ops.xp, span * ops.constant(locations), span / TOP
    histograms, illumination = scene_histograms(ops, histograms, illumination, levels)
    grid = cells.Cells(samples.cell_levels * step, samples.cell_differences * step, step)
    [middle] = rank_means(xp, histograms.measured, levels, MIDDLE)
    unlettered = 1 - cells.lettering(ops, grid, levels, middle)
    histograms, illumination = weighted(ops, histograms, illumination, unlettered)
    structure = _structure(ops, histograms)
    [darkest] = rank_means(xp, histograms.measured, levels, DARKEST)
    darkest = xp.maximum(darkest - samples.bias * step, darkest / 2)
    surround, surrounded = _find_surround(ops, histograms, levels, samples.flat_edges)
    surrounded = surrounded * structure

    histograms, illumination = without_surround(ops, histograms, illumination, levels)
    subject = ABOVE_SURROUND(xp, (levels - surround) / (step + 0.1 * surround)) + 1e-4
    alone = surrounded * SUBJECT_ALONE(xp, dot(xp, histograms.measured, subject))
    measured, illumination = (
        mix(histogram, normalise(xp, histogram * subject), alone)
        for histogram in (histograms.measured, illumination)
    )

    [middle], [median], [highlights] = (
        rank_means(xp, measured, levels, ranks) for ranks in (MIDDLE, MEDIAN, HIGHLIGHTS)
    )
    middle = middle + 0.1 * step
    dim, _, bright = rank_means(xp, illumination, levels, DIM_LIGHT + BRIGHT_LIGHT)
    light_range = xp.log2((bright + step) / (dim + step))
    hazy = HAZY(xp, (darkest + step) / (middle + step)) * DARK_SCENE(xp, middle)
    darkest = darkest + BLACK_MARGIN * step * xp.maximum(hazy, FEW_LEVELS(xp, middle / step))
    return Scene(
        span=span,
        black=mix(darkest, xp.maximum(darkest, surround), surrounded),
        middle=middle,
        median=median,
        highlights=xp.maximum(highlights, middle),
        surrounded=surrounded,
        light_range=light_range,
        uneven=UNEVEN(xp, light_range),
        hazy=hazy,
        structure=structure,
        cells=grid,
    )


def _find_surround(
    ops: Ops, histograms: Histograms, levels: Array, flat_edges: Array
) -> tuple[Array, Array]:
    """Return the level of bars, a flat floor or a subject's ground, and the confidence in it."""
    xp = ops.xp
    # A thumbnail has no noise, so a dark wall is as flat in it as a floor or bars are.
    [lights] = rank_means(xp, histograms.measured, levels, (0.9, 0.99))
    floor, on_floor = find_floor(ops, histograms, levels)
    bars, on_bars = find_bars(ops, histograms, levels)
    found = [
        (floor, on_floor * LIGHTS_OVER_FLOOR(xp, lights)),
        (bars, on_bars * flat_edges),
        find_ground(ops, histograms, levels),
    ]
    level = sum(certain * dot(xp, histogram, levels) for histogram, certain in found)
    confidences = [certain for _, certain in found]
    return level / (sum(confidences) + TINY), reduce(xp.maximum, confidences)


def _structure(ops: Ops, histograms: Histograms) -> Array:
    xp, at = ops.xp, ops.constant(locations)
    blurred, sharp = (
        dot(xp, histogram, (at - dot(xp, histogram, at)) ** 2)
        for histogram in (histograms.illumination_prior, histograms.measured)
    )
    rounding = (0.5 / TOP) ** 2
    return STRUCTURE(xp, (blurred - rounding) / (sharp + rounding))
