"""`look="machine"`: a gentle lift for detectors and classifiers that were trained on daylight.

A steep curve turns quantisation and JPEG blocks into edges, which such models take for things.
Models come to depend on this rule, so it must not change.
"""

import math

from histretinex.arrays import Array, clamp, mix
from histretinex.frames import Frames
from histretinex.looks.curve import CurveLook
from histretinex.looks.look import FrameStatistics, Primitives
from histretinex.method.curve import ToneCurve
from histretinex.method.ops import TOP, Ops, dot, locations
from histretinex.method.ranks import rank_means
from histretinex.method.solver import Histograms
from histretinex.method.tone import Tone, tone_of

AIM = 0.18
"""The level that the mean of V is taken to. A picture that is as bright is left alone."""
STEEPEST = 2.0
"""The curve's largest slope, which it has at black."""
DARKEST, FLOOR_SHARE, HIGHEST_FLOOR = 0.02, 0.3, 12 / TOP
"""The black floor is `FLOOR_SHARE` of the mean of the `DARKEST` share, up to `HIGHEST_FLOOR`."""


class MachineLook(CurveLook):
    solves = False
    automatic = False

    def choose_bins(self, ops: Primitives, frames: Frames) -> tuple[Array, Array | None]:
        return ops.choose_bins(frames, False)

    def choose(
        self, ops: Ops, histograms: Histograms, span: Array, statistics: list[FrameStatistics]
    ) -> ToneCurve:
        return ops.per_frame(gentle_curve, histograms.measured, span, self.options.strength)

    def explain(
        self, ops: Ops, histograms: Histograms, span: Array, statistics: list[FrameStatistics]
    ) -> tuple[Tone, dict[str, Array]]:
        curve = self.choose(ops, histograms, span, statistics)
        return ops.per_frame(tone_of, histograms, curve, self.options), {}


def gentle_curve(ops: Ops, measured: Array, span: Array, strength: float) -> ToneCurve:
    """Compute the curve that subtracts a black floor and then applies 1 - (1 - x)^g."""
    xp, levels = ops.xp, span * ops.constant(locations)
    mean = clamp(xp, dot(xp, measured, levels), 1e-3, AIM)
    power = clamp(xp, math.log(1 - AIM) / xp.log(1 - mean), 1.0, STEEPEST)
    [darkest] = rank_means(xp, measured, levels, (0, DARKEST))
    floor = xp.minimum(FLOOR_SHARE * darkest, HIGHEST_FLOOR) * (power - 1) / (STEEPEST - 1)
    lifted = 1 - xp.pow(xp.minimum((1 - levels) / (1 - floor), 1.0), power)
    return ToneCurve(span, xp.where(mean < AIM, mix(levels, lifted, strength), levels))
