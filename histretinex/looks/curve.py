"""`look="curve"`: the paper's method, which gives the whole picture one tone curve."""

from histretinex.arrays import Array
from histretinex.looks.look import Brush, Look, Primitives, Sight
from histretinex.method import denoise, temporal
from histretinex.method.curve import ToneCurve, gains
from histretinex.method.ops import Ops
from histretinex.method.solver import Histograms
from histretinex.method.tone import Tone, find_curve, find_tone


class CurveLook(Look):
    def choose(
        self, ops: Ops, histograms: Histograms, span: Array, sights: list[Sight]
    ) -> ToneCurve:
        return ops.per_frame(find_curve, histograms, span, self.options)

    def steady(
        self,
        ops: Ops,
        choice: ToneCurve,
        measured: Array,
        memory: temporal.Memory | None,
        smoothing: float,
    ) -> tuple[ToneCurve, temporal.Memory]:
        return temporal.steady(ops, choice, measured, memory, smoothing)

    def brush(self, ops: Primitives, choice: ToneCurve, sight: Sight, max_value: float) -> Brush:
        table = ops.per_frame(gains, choice, max_value)
        amount = self.options.denoising * self.options.strength
        if sight.noise is None or not amount:
            return lambda strip, _, out: ops.apply(strip, table, out)
        plan = ops.per_frame(denoise.plan, sight.noise.patches, choice, max_value, amount)
        return lambda strip, window, out: ops.denoise(strip, window.rows, table, plan, out)

    @property
    def smooths(self) -> bool:
        return bool(self.options.denoising * self.options.strength)

    def explain(
        self, ops: Ops, histograms: Histograms, span: Array, sights: list[Sight]
    ) -> tuple[Tone, dict[str, Array]]:
        return ops.per_frame(find_tone, histograms, span, self.options), {}

    def recall(self, ops: Ops, curve: ToneCurve, settings: dict[str, Array]) -> ToneCurve:
        return curve
