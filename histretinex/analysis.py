"""What `analyze` found in a picture."""

import os
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.engine import pipeline
from histretinex.engine.backend import Backend
from histretinex.engine.registry import Device
from histretinex.frames import Piece
from histretinex.intake.inputs import InputPicture
from histretinex.intake.placement import Placement
from histretinex.method.curve import ToneCurve
from histretinex.method.ops import locations
from histretinex.method.tone import find_tone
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
        The histogram of max(R, G, B), and the model's estimate of it, at `levels`.
    illumination, reflectance
        The solved histograms, at `levels` and at k / 255.
    target, target_levels
        The histogram predicted for the brightened picture, and where its bins stand.
    tone_curve
        The brightness in [0, 1] that each of `levels` becomes.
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
        """Put any picture through the tone curve. The arguments are those of `enhance`."""
        picture = InputPicture(image, channel_axis=channel_axis, max_value=max_value, out=out)
        chosen = Placement(backend, device, fallback, threads).choose([picture])
        chosen.schedule(self._render, [picture.piece(chosen)], ordered=False)
        return cast(Image, picture.result())

    def save_cube(self, path: str | os.PathLike[str], *, size: int = 65) -> None:
        """Save the tone curve as a ``.cube`` 3D LUT with `size` points along each axis."""
        from histretinex.io.cube import write_cube

        # The lattice is too small to be worth compiling for.
        write_cube(path, partial(self.apply, backend="numpy"), size=size)

    def _render(self, backend: Backend, chunk: list[Piece]) -> None:
        [(frames, out, _)] = chunk
        pipeline.check_range(backend, frames)
        curve = ToneCurve(backend.load(self.levels[None, -1:]), backend.load(self.tone_curve[None]))
        pipeline.render(backend, frames, curve, out)


def analyze_picture(chosen: Backend, picture: InputPicture, options: Options) -> Analysis:
    """Run the method up to the tone curve, and bring every stage to the host."""
    found: dict[str, Any] = {}

    def task(backend: Backend, chunk: list[Piece]) -> None:
        histograms, span = pipeline.measure(backend, [chunk[0].frames])
        tone = backend.per_frame(find_tone, histograms, span, options)
        curve, solution, target, target_span = tone
        reflectance, illumination, nearest, rounds = solution
        stages = {
            "levels": span * backend.constant(locations),
            "measured": histograms.measured,
            "illumination": illumination,
            "reflectance": reflectance,
            "estimated": backend.sum_pairs(nearest, reflectance, illumination),
            "target": target,
            "target_levels": target_span * backend.constant(locations),
            "tone_curve": curve.values,
        }
        found.update({name: backend.fetch(x)[0].astype(np.float64) for name, x in stages.items()})
        found["rounds"] = int(backend.fetch(rounds)[0, 0])

    chosen.schedule(task, [Piece(picture.frames(chosen), None, 0)], ordered=False)
    return Analysis(**found)
