"""Keep a flat black floor dark.

Many cameras and codecs leave black a few levels above 0. A curve that opens the shadows would
turn that into a grey sheet. A floor is told from a dark surface by being wide, featureless, and
far under the picture's lights. Every step is continuous in the histograms.
"""

from histretinex.arrays import Array, Ramp
from histretinex.method.ops import TINY, TOP, Ops, dot, normalise
from histretinex.method.ranks import rank_means
from histretinex.method.solver import Histograms
from histretinex.method.surround import find_bars, find_ground

SHARE = Ramp(zero_at=0.08, one_at=0.18)
"""Confidence that the lowest illumination is a floor, by the share of the picture that has it."""
DEPTH = Ramp(zero_at=2.0, one_at=2.8)
"""The same confidence, by how many stops it lies under the picture's lights."""
HEIGHT = Ramp(zero_at=20 / TOP, one_at=12 / TOP)
"""The same confidence, by its own level."""
ON_FLOOR = Ramp(zero_at=1.5, one_at=0.5)
"""Weight of a level as part of the floor, by its distance from it, in bins plus 5% of the floor."""
DARK = 20 / TOP
"""The highest level that the curve may take a floor to."""


def find_floor(ops: Ops, histograms: Histograms, levels: Array) -> tuple[Array, Array]:
    """Return the (N, 256) histogram of the lowest illumination, and a confidence that it is black.

    The confidence is (N, 1), from 0 to 1.
    """
    xp, light, step = ops.xp, histograms.illumination_prior, levels[:, 1:2]
    floor, _, lights = rank_means(xp, light, levels, (0, 0.06, 0.84, 0.94))  # not a small lamp
    near = ON_FLOOR(xp, xp.abs(levels - floor) / (step + 0.05 * floor))
    # Noise and texture spread the pixels over more levels than their blurred light.
    share = xp.minimum(dot(xp, light, near), dot(xp, histograms.measured, near))
    depth = xp.log2((lights + TINY) / (floor + step))
    certain = SHARE(xp, share) * DEPTH(xp, depth) * HEIGHT(xp, floor)
    return normalise(xp, light * near), certain


def hold_floor(ops: Ops, histograms: Histograms, levels: Array, values: Array) -> Array:
    """Return the curve through (`levels`, `values`), with its black point moved if need be."""
    xp = ops.xp
    for find in find_floor, find_bars, find_ground:
        black, certain = find(ops, histograms, levels)
        now = dot(xp, black, values)
        drop = certain * xp.maximum(now - DARK, 0.0)
        above = values - drop * (1 - values) / xp.maximum(1 - now, TINY)
        values = xp.maximum(above, values * (1 - drop / xp.maximum(now, TINY)))
    return values
