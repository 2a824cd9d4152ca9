"""Steps 3 to 5 in order: from histograms to the tone curve."""

from typing import NamedTuple

from histretinex.arrays import Array
from histretinex.method.curve import ToneCurve
from histretinex.method.matching import match
from histretinex.method.ops import TINY, Ops, locations
from histretinex.method.solver import Histograms, Solution, solve
from histretinex.options import Options


class Tone(NamedTuple):
    """The curve, and what led to it. The target's bins stand at `target_span` c_k."""

    curve: ToneCurve
    solution: Solution
    target: Array
    target_span: Array


def find_tone(ops: Ops, histograms: Histograms, span: Array, options: Options) -> Tone:
    """Solve, relight and match frames whose bins stand at `span` c_k."""
    xp, levels = ops.xp, span * ops.constant(locations)
    solution = solve(
        ops, histograms, options.alpha, options.beta, options.rounds, options.tolerance
    )
    gamma = 2.2 if options.gamma == "auto" else options.gamma
    relit = levels ** (1 / gamma)  # Eq. 17
    target_span = xp.maximum(relit[:, -1:], TINY)
    target = ops.sum_relit(solution.reflectance, solution.illumination, relit / target_span)
    values = target_span * match(ops, histograms.measured, target)
    if gamma >= 1:
        values = xp.maximum(values, levels)
    if options.strength < 1:
        values = levels + options.strength * (values - levels)
    return Tone(ToneCurve(span, values), solution, target, target_span)
