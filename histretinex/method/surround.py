"""Tell a scene from what frames it: a white border, a burnt-in date, bars, or a black ground.

They are found in the histograms, and every step is continuous in those.
"""

from histretinex.arrays import Array, ramp
from histretinex.method.ops import TINY, TOP, Ops, dot, normalise
from histretinex.method.ranks import rank_means
from histretinex.method.solver import Histograms

BRIGHT = (0.25, 0.36)
"""Over these levels the weight of pixels falls, when the bright ones are no part of the scene."""
BAR_LEVEL = (26 / TOP, 18 / TOP)
"""Where something flat begins to be as dark as bars are, and is so."""


def scene_histograms(
    ops: Ops, histograms: Histograms, illumination: Array, levels: Array
) -> tuple[Histograms, Array]:
    """Return the histograms and the solved illumination without a bright border or lettering.

    A light fades through the middle tones into its surroundings. A border or lettering does not,
    and has no detail to lose: the one is flat, and the other so thin that a blur dims it.
    """
    xp, measured = ops.xp, histograms.measured
    [top] = rank_means(xp, measured, levels, (0.975, 0.995))
    flat = dot(xp, measured, ramp(xp, xp.abs(levels - top), 14 / TOP, 7 / TOP))
    bright, above_scene = (dot(xp, measured, ramp(xp, levels, x, x + 0.06)) for x in (0.57, 0.33))
    border = ramp(xp, flat, 0.02, 0.05) * ramp(xp, flat, 0.49, 0.4) * ramp(xp, top, 0.62, 0.8)
    border = border * ramp(xp, above_scene / (flat + TINY), 1.6, 1.3)
    blurred = dot(xp, histograms.illumination_prior, ramp(xp, levels, 0.57, 0.63))
    lettering = ramp(xp, bright, 0.04, 0.02) * ramp(xp, above_scene / (bright + TINY), 1.8, 1.45)
    lettering = (
        lettering * ramp(xp, bright, 0.0, 2e-4) * ramp(xp, blurred / (bright + TINY), 0.3, 0.1)
    )
    weights = 1 - xp.maximum(border, lettering) * ramp(xp, levels, *BRIGHT)
    measured, prior, illumination = (
        normalise(xp, histogram * weights)
        for histogram in (measured, histograms.illumination_prior, illumination)
    )
    return Histograms(measured, prior, histograms.reflectance_prior), illumination


def find_ground(ops: Ops, histograms: Histograms, levels: Array) -> tuple[Array, Array]:
    """Return the (N, 256) histogram around the median level, and a confidence that it is black.

    It is if half of the picture lies there, far under a subject that is well exposed: the moon, a
    stage, or a street's lamps. Unlike a floor, it need not be the darkest thing.
    """
    xp, measured, step = ops.xp, histograms.measured, levels[:, 1:2]
    usual, _, subject = rank_means(xp, measured, levels, (0.15, 0.55, 0.965, 0.995))
    near = ramp(xp, xp.abs(levels - usual) / (step + 0.12 * usual), 1.6, 0.8)
    certain = ramp(xp, dot(xp, measured, near), 0.36, 0.54) * ramp(xp, usual, 42 / TOP, 30 / TOP)
    depth = xp.log2((subject + TINY) / (usual + step))
    certain = certain * ramp(xp, depth, 1.5, 2.1) * ramp(xp, subject, 0.2, 0.34)
    return normalise(xp, measured * near), certain


def find_bars(ops: Ops, histograms: Histograms, levels: Array) -> tuple[Array, Array]:
    """Return the (N, 256) histogram of letterbox bars, and a confidence that there are any.

    Unlike `floor.find_floor` this needs no lights, and the scene may be darker than the bars.
    """
    xp, measured = ops.xp, histograms.measured
    empty = xp.zeros_like(measured[:, :2])
    padded = xp.concat([empty[:, :1], measured, empty], axis=1)
    # Two bins together, since a level of a deep picture may lie between them.
    pairs = padded[:, 1:-2] + padded[:, 2:-1]
    excess = xp.maximum(pairs - 2.5 * (padded[:, :-3] + padded[:, 3:]), 0.0)
    excess = excess * ramp(xp, levels, *BAR_LEVEL)
    peaks = excess * excess * (excess * excess)
    peaks = normalise(xp, (peaks + xp.concat([empty[:, :1], peaks[:, :-1]], axis=1)) * measured)
    share = xp.max(excess, axis=1, keepdims=True)
    return peaks, ramp(xp, share, 0.04, 0.1) * ramp(xp, share, 0.95, 0.8)  # bars frame something
