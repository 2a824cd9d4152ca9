"""`look="photo"`: a local look for people.

`samples`, `scene` and `cells` meter a thumbnail, `aims` solves for the settings, and `tone` turns
those into the arguments of the method's `regions`, `cleaner` and `local`.
"""

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.looks.look import (
    Averaging,
    FrameStatistics,
    Look,
    Primitives,
    Renderer,
    ToneMapper,
)
from histretinex.looks.photo import aims, scene, tone
from histretinex.looks.photo.samples import Samples, sample
from histretinex.looks.photo.tone import Settings, ToneMapping
from histretinex.method import cleaner, temporal
from histretinex.method.cleaner import Cleaning
from histretinex.method.curve import ToneCurve
from histretinex.method.local import RenderSettings, Window
from histretinex.method.ops import Ops
from histretinex.method.regions import GlobalCurve, RegionCurves
from histretinex.method.solver import Histograms, solve
from histretinex.method.tone import Tone, tone_of
from histretinex.options import Options


class PhotoLook(Look):
    local = True

    @property
    def measures_noise(self) -> bool:
        return self.options.denoise == "fast"

    @property
    def cleans(self) -> bool:
        return bool(self.options.denoising) and not self.measures_noise

    def reach(self, height: int, width: int) -> int:
        if self.cleans:
            return cleaner.reach(height, width)
        return super().reach(height, width) if self.measures_noise else 0

    def choose(
        self,
        ops: Primitives,
        histograms: Histograms,
        span: Array,
        statistics: list[FrameStatistics],
    ) -> ToneMapping:
        samples = sample(ops, statistics)
        return ops.per_frame(_choose, histograms, span, samples, self.options)

    def smooth_over_time(
        self,
        ops: Ops,
        choice: ToneMapping,
        measured: Array,
        state: temporal.SettingsSmoothingState | None,
        smoothing: float,
    ) -> tuple[ToneMapping, temporal.SettingsSmoothingState]:
        span, settings = choice
        settings, state = temporal.smooth_settings(
            ops, settings, span, measured, state, smoothing, tone.overall_values
        )
        return ToneMapping(span, settings), state

    def cleaning_over_time(self, ops: Primitives, choice: ToneMapping) -> Averaging | None:
        strength, denoise = self.options.strength, self.options.denoising
        if not strength * denoise:
            return None
        knots, finish, cleaning = ops.per_frame(tone.prepare, choice.settings, strength, denoise)
        # Only the cleaner's result is the same in one step as in two, whatever the batch.
        if self.cleans and ops.on_host and not ops.xp.any(cleaning.amount > 0):
            return None

        def denoise_strip(strip: Frames, rows: Window, out: Array) -> None:
            if self.cleans:
                ops.clean(strip, rows, cleaning, out)
            else:
                ops.filter_colours(strip, rows, knots, finish, out)

        return Averaging(denoise_strip, cleaning.scale, cleaning.amount, self.cleans)

    def renderer(
        self, ops: Primitives, choice: ToneMapping, statistics: FrameStatistics, max_value: float
    ) -> Renderer:
        curves, cleaning = self._prepare(ops, choice, statistics)
        if self.cleans:
            return lambda strip, rows, out: ops.apply_cleaned(strip, rows, *curves, cleaning, out)
        if self.measures_noise:
            return lambda strip, rows, out: ops.apply_local(strip, rows, *curves, out)
        return lambda strip, rows, out: ops.apply_tone(strip, None, rows, *curves, out)

    def tone_mapper(
        self, ops: Primitives, choice: ToneMapping, statistics: FrameStatistics
    ) -> ToneMapper:
        curves, _ = self._prepare(ops, choice, statistics)
        return lambda strip, cleaned, rows, out: ops.apply_tone(strip, cleaned, rows, *curves, out)

    def _prepare(
        self, ops: Primitives, choice: ToneMapping, statistics: FrameStatistics
    ) -> tuple[tuple[GlobalCurve, RegionCurves, RenderSettings], Cleaning]:
        """Compute the arguments of the primitives that write pixels."""
        amounts = self.options.strength, self.options.denoising
        knots, finish, cleaning = ops.per_frame(tone.prepare, choice.settings, *amounts)
        lines = ops.map_light(statistics.levels, statistics.span, knots)
        return (knots, ops.join_edges(lines, statistics.levels), finish), cleaning

    def explain(
        self,
        ops: Primitives,
        histograms: Histograms,
        span: Array,
        statistics: list[FrameStatistics],
    ) -> tuple[Tone, dict[str, Array]]:
        choice = self.choose(ops, histograms, span, statistics)
        curve = ops.per_frame(tone.overall_curve, choice, self.options.strength)
        settings = tone.unpack(choice.settings)._asdict()
        return ops.per_frame(tone_of, histograms, curve, self.options), settings

    def restore(self, ops: Ops, curve: ToneCurve, settings: dict[str, Array]) -> ToneMapping:
        return ToneMapping(curve.span, ops.xp.concat(list(Settings(**settings)), axis=1))


def _choose(
    ops: Ops, histograms: Histograms, span: Array, samples: Samples, options: Options
) -> ToneMapping:
    weights = options.alpha, options.beta, options.rounds, options.tolerance
    illumination = solve(ops, histograms, *weights).illumination
    readings = scene.meter(ops, histograms, illumination, span, samples)
    assert options.shadows is not None
    settings = aims.solve_settings(ops, readings, samples, options.shadows, options.exposure)
    return ToneMapping(span, ops.xp.concat(list(settings), axis=1))
