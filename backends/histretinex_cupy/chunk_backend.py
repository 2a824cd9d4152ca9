"""The backend that a task is given for one chunk: its primitives, on the current GPU."""

from collections.abc import Callable, Hashable
from typing import Any, cast

import array_api_compat.cupy as xp
import cupy
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.engine.tracing.namespace import TracedPrimitives
from histretinex.frames import Frames
from histretinex.method import regions, thumbnail
from histretinex.method.curve import Gains
from histretinex.method.ops import Result
from histretinex.method.priors import Survey
from histretinex.method.regions import GlobalCurve, RegionCurves
from histretinex_cupy.codegen.program import replay, replay_in_order
from histretinex_cupy.kernels import cleaner, primitives, sampling, sequence
from histretinex_cupy.runtime import lists, staging

WHOLE_FRAMES = 2**62
"""As `strip_pixels`: no frame is cut into strips."""


class ChunkBackend(TracedPrimitives, Backend):
    """Launches kernels on `device`, which must be the current GPU, and on its current stream."""

    name, xp, real = "cupy", xp, xp.float64

    def __init__(self, device: Any, strip_pixels: int = WHOLE_FRAMES) -> None:
        self.device, self.strip_pixels = device, strip_pixels  # the base class would allocate

    def finish(self) -> None:
        """Queue whatever was left until the task had returned."""

    # Moving data

    def holds(self, array: Array) -> bool:
        kinds = cupy.ndarray, lists.FrameList
        return isinstance(array, kinds) and array.device.id == self.device.id

    def load(self, array: Array) -> Array:
        if self.holds(array):
            return array
        return cupy.asarray(array, staging.device_dtype(array.dtype), "C")

    def constant(self, make: Callable[..., NDArray[Any]], *arguments: Hashable) -> Array:
        return primitives.constant(make, *arguments)

    # The method's own Array API code, each function traced into one kernel

    def per_frame(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return cast(Result, replay(function, arguments))

    def in_order(
        self, function: Callable[..., Result], arrays: tuple[Any, ...], memory: Any, *settings: Any
    ) -> Result:
        return cast(Result, replay_in_order(function, arrays, memory, settings))

    def survey_thumbnail(self, small: thumbnail.Thumbnail, span: Array) -> Survey:
        return self.per_frame(thumbnail.survey, small, span)

    def sample_colours(self, colours: Array, step: int) -> Array:
        return self.per_frame(thumbnail.sample_colours, colours, step)

    def map_light(self, centre: Array, span: Array, knots: GlobalCurve) -> RegionCurves:
        return self.per_frame(regions.fit_region_curves, centre, span, knots)

    def join_edges(self, lines: RegionCurves, centre: Array) -> RegionCurves:
        return self.per_frame(regions.join_edges, lines, centre)

    # CUDA written by hand: the passes over the caller's pixels, their priors, and the network

    choose_bins = sampling.choose_bins
    fit_bins = sampling.fit_bins
    shrink = sampling.shrink
    measure_noise = sampling.measure_noise
    survey = staticmethod(primitives.survey)
    count_priors = staticmethod(primitives.count_priors)
    denoise = staticmethod(primitives.denoise)
    apply_local = staticmethod(primitives.apply_local)
    apply_cleaned = cleaner.apply_cleaned
    clean = cleaner.clean
    apply_tone = staticmethod(primitives.apply_tone)
    filter_colours = staticmethod(primitives.filter_colours)
    halve_luma = staticmethod(sequence.halve_luma)
    match_blocks = staticmethod(sequence.match_blocks)
    warp = staticmethod(sequence.warp)
    measure_change = staticmethod(sequence.measure_change)
    blend_past = staticmethod(sequence.blend_past)

    def apply(self, frames: Frames, gains: Gains, out: Array) -> None:
        primitives.apply(frames, gains, out)


class PostponingBackend(ChunkBackend):
    """Applies tone curves only in `finish`, when memory can no longer run out.

    The caller's array may be both input and output, and must be intact if the chunk is tried again.
    """

    def __init__(self, device: Any, strip_pixels: int) -> None:
        super().__init__(device, strip_pixels)
        self._postponed: list[tuple[Frames, Gains, Array]] = []

    def apply(self, frames: Frames, gains: Gains, out: Array) -> None:
        self._postponed.append((frames, gains, out))

    def finish(self) -> None:
        for arguments in self._postponed:
            primitives.apply(*arguments)
