"""Steps 3 to 5 in order: from histograms to the tone curve."""

from typing import NamedTuple

from histretinex.arrays import Array, mix
from histretinex.method import exposure
from histretinex.method.curve import ToneCurve
from histretinex.method.floor import hold_floor
from histretinex.method.matching import limit_slope, match
from histretinex.method.ops import TINY, Ops, locations
from histretinex.method.solver import Histograms, Solution, solve
from histretinex.method.surround import scene_histograms, without_surround
from histretinex.options import Options


class Tone(NamedTuple):
    """The curve and its intermediate results. The target's bins stand at `target_span` c_k."""

    curve: ToneCurve
    solution: Solution
    target: Array
    target_span: Array


def find_tone(ops: Ops, histograms: Histograms, span: Array, options: Options) -> Tone:
    """Solve (Eq. 10-15), relight (Eq. 17-20) and match. The bins stand at `span` c_k."""
    xp, levels = ops.xp, span * ops.constant(locations)
    solution = _solve(ops, histograms, options, warm=options.gamma == "auto")
    if options.gamma == "auto":
        scene = scene_histograms(ops, histograms, solution.illumination, levels)
        relit = exposure.choose_curve(ops, *without_surround(ops, *scene, levels), levels)
    else:
        relit = xp.pow(levels, 1 / options.gamma)  # Eq. 17
    target_span = xp.maximum(relit[:, -1:], TINY)
    target = ops.sum_relit(solution.reflectance, solution.illumination, relit / target_span)
    values = target_span * match(ops, histograms.measured, target)
    if options.gamma == "auto":
        # The less the light is moved, the less weight matching gets: none for a well-lit photo.
        moved = xp.minimum(xp.max(relit - levels, axis=1, keepdims=True) / 0.1, 1.0)
        values = mix(relit, limit_slope(ops, values, relit, histograms.measured), moved)
        values = hold_floor(ops, scene[0], levels, values)
    # Nothing gets darker; or for γ < 1, not so dark that a gain could round to below 0.
    values = xp.maximum(
        values, levels * (1 if options.gamma == "auto" or options.gamma >= 1 else 1e-3)
    )
    if options.strength < 1:
        values = mix(levels, values, options.strength)
    return Tone(ToneCurve(span, values), solution, target, target_span)


def find_curve(ops: Ops, histograms: Histograms, span: Array, options: Options) -> ToneCurve:
    """`find_tone` without the results that only an analysis shows."""
    return find_tone(ops, histograms, span, options).curve


def tone_of(ops: Ops, histograms: Histograms, curve: ToneCurve, options: Options) -> Tone:
    """Solve, and relight the illumination by a curve that was found in another way."""
    solution = _solve(ops, histograms, options)
    top = ops.xp.maximum(curve.values[:, -1:], TINY)
    target = ops.sum_relit(solution.reflectance, solution.illumination, curve.values / top)
    return Tone(curve, solution, target, top)


def _solve(ops: Ops, histograms: Histograms, options: Options, warm: bool = False) -> Solution:
    settings = options.alpha, options.beta, options.rounds, options.tolerance
    return solve(ops, histograms, *settings, warm)
