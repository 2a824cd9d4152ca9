"""`look="photo"`: a local look for people.

`scene` sums a frame up in a few numbers, `predictor` turns those into settings, and `tone` turns
the settings into what the method's `regions` and `local` need.
"""

from histretinex.arrays import Array
from histretinex.looks.look import Brush, Look, Primitives, Sight
from histretinex.looks.photo import predictor, scene, tone
from histretinex.looks.photo.tone import Settings, Treatment
from histretinex.method import temporal
from histretinex.method.curve import ToneCurve
from histretinex.method.ops import Ops
from histretinex.method.solver import Histograms, solve
from histretinex.method.tone import Tone, tone_of
from histretinex.options import Options


class PhotoLook(Look):
    local = True

    def choose(
        self, ops: Ops, histograms: Histograms, span: Array, sights: list[Sight]
    ) -> Treatment:
        return ops.per_frame(_choose, histograms, span, scene.textures(ops, sights), self.options)

    def steady(
        self,
        ops: Ops,
        choice: Treatment,
        measured: Array,
        memory: temporal.Past | None,
        smoothing: float,
    ) -> tuple[Treatment, temporal.Past]:
        span, settings = choice
        settings, memory = temporal.steady_rows(ops, settings, span, measured, memory, smoothing)
        return Treatment(span, settings), memory

    def brush(self, ops: Primitives, choice: Treatment, sight: Sight, max_value: float) -> Brush:
        amounts = self.options.strength, self.options.denoising
        knots, finish = ops.per_frame(tone.prepare, choice.settings, *amounts)
        lines = ops.map_light(sight.centre, sight.span, knots)
        return lambda strip, window, out: ops.apply_local(strip, window, knots, lines, finish, out)

    def explain(
        self, ops: Ops, histograms: Histograms, span: Array, sights: list[Sight]
    ) -> tuple[Tone, dict[str, Array]]:
        choice = self.choose(ops, histograms, span, sights)
        curve = ops.per_frame(tone.overall_curve, choice, self.options.strength)
        settings = tone.unpack(choice.settings)._asdict()
        return ops.per_frame(tone_of, histograms, curve, self.options), settings

    def recall(self, ops: Ops, curve: ToneCurve, settings: dict[str, Array]) -> Treatment:
        return Treatment(curve.span, ops.xp.concat(list(Settings(**settings)), axis=1))


def _choose(
    ops: Ops, histograms: Histograms, span: Array, texture: Array, options: Options
) -> Treatment:
    weights = options.alpha, options.beta, options.rounds, options.tolerance
    illumination = solve(ops, histograms, *weights).illumination
    seen = scene.describe(ops, histograms, illumination, span, texture)
    assert options.shadows is not None
    settings = predictor.settle(ops.xp, seen, predictor.predict(ops, seen), options.shadows)
    return Treatment(span, ops.xp.concat(list(settings), axis=1))
