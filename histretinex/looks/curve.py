"""`look="curve"`: the paper's method, which gives the whole picture one tone curve."""

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.looks.look import FrameStatistics, Look, Primitives, Renderer
from histretinex.method import denoise, temporal
from histretinex.method.curve import ToneCurve, gains
from histretinex.method.ops import Ops
from histretinex.method.solver import Histograms
from histretinex.method.tone import Tone, find_curve, find_tone


class CurveLook(Look):
    @property
    def automatic(self) -> bool:
        """Whether it chooses the exposure, as under ``gamma="auto"``."""
        return self.options.gamma == "auto"

    @property
    def measures_noise(self) -> bool:
        return bool(self.options.denoising * self.options.strength)

    def choose_bins(self, ops: Primitives, frames: Frames) -> tuple[Array, Array | None]:
        if self.automatic:
            return ops.fit_bins(frames)
        return ops.choose_bins(frames, True)

    def choose(
        self, ops: Ops, histograms: Histograms, span: Array, statistics: list[FrameStatistics]
    ) -> ToneCurve:
        return ops.per_frame(find_curve, histograms, span, self.options)

    def smooth_over_time(
        self,
        ops: Ops,
        choice: ToneCurve,
        measured: Array,
        state: temporal.CurveSmoothingState | None,
        smoothing: float,
    ) -> tuple[ToneCurve, temporal.CurveSmoothingState]:
        return temporal.smooth_curves(ops, choice, measured, state, smoothing, self.automatic)

    def renderer(
        self, ops: Primitives, choice: ToneCurve, statistics: FrameStatistics, max_value: float
    ) -> Renderer:
        table = ops.per_frame(gains, choice, max_value)
        amount = self.options.denoising * self.options.strength
        if statistics.noise is None or not amount:
            return lambda strip, _, out: ops.apply(strip, table, out)
        plan = ops.per_frame(denoise.plan, statistics.noise.patches, choice, max_value, amount)
        return lambda strip, window, out: ops.denoise(strip, window.rows, table, plan, out)

    def explain(
        self, ops: Ops, histograms: Histograms, span: Array, statistics: list[FrameStatistics]
    ) -> tuple[Tone, dict[str, Array]]:
        return ops.per_frame(find_tone, histograms, span, self.options), {}

    def restore(self, ops: Ops, curve: ToneCurve, settings: dict[str, Array]) -> ToneCurve:
        return curve
