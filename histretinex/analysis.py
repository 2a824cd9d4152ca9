"""`Analysis`, the result of `analyze`."""

import os
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.engine import pipeline
from histretinex.engine.backend import Backend
from histretinex.engine.registry import Device
from histretinex.engine.task import Task
from histretinex.frames import Piece
from histretinex.intake.inputs import InputPicture
from histretinex.intake.lazy import is_dask, map_pictures
from histretinex.intake.placement import Placement
from histretinex.looks import look_for
from histretinex.looks.look import FrameStatistics
from histretinex.method.curve import ToneCurve
from histretinex.method.ops import locations
from histretinex.options import Options

Image = TypeVar("Image")


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """A picture's histograms and tone curve, as NumPy arrays of 256 values. Made by `analyze`.

    Attributes
    ----------
    levels
        The brightness in [0, 1] at which each bin stands: k / 255, or a part of that range for a
        dark 16-bit or float picture.
    measured, estimated
        The histogram of max(R, G, B), and the model's estimate of it, at `levels`. The photo look
        counts the cells of a thumbnail, and the other looks the pixels.
    illumination, reflectance
        The solved histograms, at `levels` and at k / 255.
    target, target_levels
        The histogram predicted for the brightened picture, and where its bins stand.
    tone_curve
        The brightness in [0, 1] that each of `levels` becomes. With the photo look, that is in an
        evenly lit region: each region has a curve of its own around this one.
    rounds
        The solver's rounds; 0 if there was nothing to measure.
    """

    levels: NDArray[np.float64] = field(repr=False)
    measured: NDArray[np.float64] = field(repr=False)
    illumination: NDArray[np.float64] = field(repr=False)
    reflectance: NDArray[np.float64] = field(repr=False)
    estimated: NDArray[np.float64] = field(repr=False)
    target: NDArray[np.float64] = field(repr=False)
    target_levels: NDArray[np.float64] = field(repr=False)
    tone_curve: NDArray[np.float64] = field(repr=False)
    rounds: int
    _further: dict[str, Any] | None = field(default=None, repr=False)
    """If the look is more than a curve: a `version`, the `options` and the look's `settings`."""

    def apply(
        self,
        image: Image,
        *,
        max_value: float | None = None,
        channel_axis: int | None = None,
        out: Array | None = None,
        backend: str | None = None,
        device: Device = None,
        fallback: bool = False,
        threads: int | None = None,
    ) -> Image:
        """Enhance any picture with this one's tone curve.

        The photo look keeps its exposure and colour, and fits the regions' curves anew.

        Parameters
        ----------
        image, max_value, channel_axis, out, backend, device, fallback, threads
            As for `enhance`.

        Returns
        -------
        array, PIL.Image.Image or av.VideoFrame
            Of the same kind as `image`.

        Examples
        --------
        >>> import numpy as np
        >>> import histretinex as hr
        >>> first, second = np.random.default_rng(0).integers(0, 40, (2, 48, 64), dtype=np.uint8)
        >>> hr.analyze(first, look="curve").apply(second).shape
        (48, 64)
        """
        placement = Placement(backend, device, fallback, threads)
        given: dict[str, Any] = {"channel_axis": channel_axis, "max_value": max_value, "out": out}
        if is_dask(image):
            return cast(Image, map_pictures(self.apply, image, **given, **vars(placement)))
        picture, task = InputPicture(image, **given), _Replay(self)

        def replay(chosen: Backend) -> None:
            chosen.schedule(task, [picture.piece(chosen, 0, task.look.smooths)], ordered=False)

        placement.attempt(placement.choose([picture]), [picture], replay)
        return cast(Image, picture.result())

    def save_cube(self, path: str | os.PathLike[str], *, size: int = 65) -> None:
        """Save the tone curve as a 3D LUT. The photo look and denoising cannot be saved so.

        Parameters
        ----------
        path : str or path-like
            The ``.cube`` file to write.
        size : int
            The number of points along each axis.

        Examples
        --------
        >>> import numpy as np
        >>> import histretinex as hr
        >>> dark = np.random.default_rng(0).integers(0, 40, (48, 64, 3), dtype=np.uint8)
        >>> hr.analyze(dark, look="curve").save_cube("night.cube", size=17)
        """
        from histretinex.io.cube import write_cube

        look = look_for(self._options)
        if look.local:
            raise ValueError(
                f"a .cube cannot hold the {look.options.look!r} look, which treats a colour "
                "differently from place to place; set look to 'curve' or 'machine' for a LUT"
            )
        if look.smooths:
            raise ValueError(
                "a .cube cannot hold denoising, which reads neighbours; leave denoise out"
            )
        # The lattice is too small to be worth compiling for.
        write_cube(path, partial(self.apply, backend="numpy"), size=size)

    @property
    def _options(self) -> Options:
        return Options(**self._further["options"]) if self._further else Options()


class _Replay(Task):
    """The task that enhances a picture with what an `Analysis` holds."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(look_for(analysis._options))
        self._analysis = analysis

    def __call__(self, backend: Backend, chunk: list[Piece]) -> None:
        [(frames, out, _)], look, analysis = chunk, self.look, self._analysis
        span = backend.load(analysis.levels[None, -1:])
        curve = ToneCurve(span, backend.load(analysis.tone_curve[None]))
        settings = analysis._further["settings"] if analysis._further else {}
        stored = {name: backend.load(np.array([[value]])) for name, value in settings.items()}
        if look.local:
            statistics, _ = pipeline.gather_statistics(backend, frames, look)
        else:
            pipeline.check_range(backend, frames)
            statistics = FrameStatistics(
                span, backend.measure_noise(frames) if look.smooths else None
            )
        pipeline.render(
            backend, frames, look, look.restore(backend, curve, stored), statistics, out
        )


class _Analyzer(Task):
    """The task that runs the method up to the tone curve, and brings every stage to the host."""

    def __init__(self, options: Options) -> None:
        super().__init__(look_for(options))
        self.found: dict[str, Any] = {}
        """The fields of the `Analysis`."""

    def __call__(self, backend: Backend, chunk: list[Piece]) -> None:
        look, options, found = self.look, self.look.options, self.found
        histograms, span, statistics = pipeline.measure(backend, [chunk[0].frames], look, True)
        tone, settings = look.explain(backend, histograms, span, statistics)
        reflectance, illumination, nearest, rounds = tone.solution
        stages = {
            "levels": span * backend.constant(locations),
            "measured": histograms.measured,
            "illumination": illumination,
            "reflectance": reflectance,
            "estimated": backend.sum_pairs(nearest, reflectance, illumination),
            "target": tone.target,
            "target_levels": tone.target_span * backend.constant(locations),
            "tone_curve": tone.curve.values,
        }
        found.update({name: backend.fetch(x)[0].astype(np.float64) for name, x in stages.items()})
        found["rounds"] = int(backend.fetch(rounds)[0, 0])
        if look.smooths:
            numbers = {name: float(backend.fetch(x)[0, 0]) for name, x in settings.items()}
            found["_further"] = {"version": 1, "options": asdict(options), "settings": numbers}


def analyze_picture(chosen: Backend, picture: InputPicture, options: Options) -> Analysis:
    """Analyse one picture on a backend."""
    task = _Analyzer(options)
    chosen.schedule(task, [Piece(picture.frames(chosen), None, 0)], ordered=False)
    return Analysis(**task.found)
