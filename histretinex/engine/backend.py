"""The `Backend` base class, which implements every primitive in the Array API, and NumPy's."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from histretinex import arrays
from histretinex.arrays import Array, Namespace
from histretinex.engine import blas, host
from histretinex.engine.exact import relit
from histretinex.engine.exact.namespace import ExactNamespace
from histretinex.engine.exact.pairs import Runs
from histretinex.engine.task import Task
from histretinex.frames import Frames, Piece, chunked, moved
from histretinex.method import (
    cell_blending,
    cleaner,
    curve,
    denoise,
    flow,
    local,
    model,
    noise,
    priors,
    regions,
    relight,
    span,
    temporal,
    temporal_denoise,
    thumbnail,
)
from histretinex.method.ops import Result
from histretinex.options import Options, default_threads

Subclass = TypeVar("Subclass", bound="Backend")
ChunkWork: TypeAlias = "Callable[[NumpyBackend, list[Piece]], None]"
Plan: TypeAlias = Callable[[Array, Options, Array], bool]
"""Enhances (1, H, W, C) pixels into an array by prepared launches, or else returns False."""
_EXACT = ExactNamespace()


class Backend:
    """Runs the method on one device of one Array API namespace.

    The class is complete. A subclass overrides the primitives (the methods that compute) that it
    can do faster, and must give the same results. Many threads use one instance at once.

    Parameters
    ----------
    name : str
        The name to show in messages.
    xp : namespace
        An Array API namespace (2024.12 or later) with writable arrays.
    device : optional
        One of the namespace's devices; by default, its default.

    Examples
    --------
    >>> import numpy as np
    >>> import histretinex as hr
    >>> class Mine(hr.Backend):
    ...     def bincount(self, index, weights, size):
    ...         return np.bincount(index, weights, size)
    >>> provider = hr.Provider(lambda device: Mine("mine", np))
    """

    on_host: bool = False
    """Whether the arrays are in host memory, so that reading a value costs no wait."""
    strip_pixels: int = 2**20
    """The most pixels that a primitive gets at once. Larger frames go through in strips."""
    chunk_frames: int = 16
    """The most frames that are solved together."""

    def __init__(self, name: str, xp: Namespace, device: Any = None) -> None:
        self.name = name
        self.xp = xp
        self.device = xp.empty(0, dtype=xp.uint8).device if device is None else device
        self.real = arrays.widest_float(xp, self.device)
        self._constants: dict[Hashable, Array] = {}

    # Moving data

    def holds(self, array: Array) -> bool:
        """Tell whether the array is of this namespace and on this device."""
        return host.namespace(array) is self.xp and bool(array.device == self.device)

    def adopt(self, array: Array) -> Array:
        """View a caller's array as one that this backend holds, or else bring it to NumPy."""
        return array if self.holds(array) else host.to_numpy(array)

    def load(self, array: Array) -> Array:
        """Copy part of an adopted array to the device, in a form that the primitives take."""
        if self.holds(array):
            return array
        native = np.array(array, dtype=array.dtype.newbyteorder("="), order="C")
        if native.dtype == np.float64 and self.real != self.xp.float64:
            native = native.astype(np.float32)
        return self.xp.asarray(native, device=self.device)

    def fetch(self, array: Array) -> NDArray[Any]:
        """Bring one of this backend's arrays to the host."""
        return host.to_numpy(array)

    @contextmanager
    def writing(self, out: Array, like: Array) -> Iterator[Array]:
        """Yield an array for a primitive to write, which ends up in `out`. `like` is its input."""
        if self.holds(out):
            yield out
        else:
            target = self.xp.empty(out.shape, dtype=like.dtype, device=self.device)
            yield target
            out[...] = self.fetch(target)

    @contextmanager
    def writing_floats(self, out: Array, like: Array, frames: Frames) -> Iterator[Array]:
        """As `writing`, for a float32 input whose result is rounded to the dtype of `frames`."""
        floats = self.xp.empty(out.shape, dtype=like.dtype, device=self.device)
        yield floats
        one_pixel = self.load(frames.pixels[:, :1, :1, :])
        with self.writing(out, one_pixel) as target:
            target[...] = self.xp.astype(floats + 0.5 if frames.bits else floats, target.dtype)

    def constant(self, make: Callable[..., NDArray[Any]], *arguments: Hashable) -> Array:
        """Return `make(*arguments)` on the device, made once. Float64 becomes `real`."""
        key = (make, *arguments)
        if key not in self._constants:
            self._constants[key] = self.load(make(*arguments))
        return self._constants[key]

    # Running a batch

    def with_threads(self, threads: int | None) -> "Backend":
        """Return this backend, limited to so many CPU threads if it starts any."""
        return self

    def schedule(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        """Call `task(backend, chunk)` on chunks that cover the pieces: in turn if `ordered`.

        A task may be given any backend and moved copies of the pieces, and may be run again on
        the same frames after it has failed.
        """
        for chunk in chunked(pieces, self.chunk_frames, self.strip_pixels):
            task(self, chunk)

    def per_frame(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return `function(self, *arguments)`, which a backend may record once and replay.

        `function` is a module's own, treats each frame alone and, unless `on_host`, never reads a
        value. Arguments and results are (N,) or (N, M) arrays, or tuples of them. Any other
        argument is a hashable setting.
        """
        return function(self, *arguments)

    def in_order(
        self, function: Callable[..., Result], arrays: tuple[Any, ...], memory: Any, *settings: Any
    ) -> Result:
        """Run a recurrence along the frames: `method.temporal.in_order`."""
        result: Result = temporal.in_order(self, function, arrays, memory, *settings)
        return result

    # Primitives on a sample of the pixels. Their frames are whole, and not yet loaded.

    def choose_bins(self, frames: Frames, spread: bool) -> tuple[Array, Array | None]:
        """Choose the bins' range as a power of two, or 1 unless `spread`: `method.span.bins_of`."""
        deep = spread and frames.bits != 8
        return span.bins_of(self, frames, moved(span.sample(frames), self.load) if deep else None)

    def fit_bins(self, frames: Frames) -> tuple[Array, Array | None]:
        """As `choose_bins`, with a range that varies continuously: `method.span.fit_span`."""
        if frames.bits == 8:
            return self.choose_bins(frames, False)
        return span.bins_of(self, frames, moved(span.sample(frames), self.load), continuous=True)

    def shrink(self, frames: Frames) -> thumbnail.Thumbnail:
        """Compute the thumbnails that the photo look measures: `method.thumbnail.shrink`."""
        sample = thumbnail.sample(host.namespace(frames.pixels), frames)
        return thumbnail.shrink(self, moved(sample, self.load))

    def measure_noise(self, frames: Frames) -> noise.Noise:
        """Estimate the noise in patches: `method.noise`. Patches of level 0 may be added."""
        sample = moved(noise.sample(host.namespace(frames.pixels), frames), self.load)
        return noise.Noise(noise.measure_patches(self, sample), noise.patch_chroma(self, sample))

    # Primitives on pixels

    def survey(self, frames: Frames, rows: range, scale: Array | None, cell: int) -> priors.Survey:
        """Count the histogram of V, and average V over cells: `method.priors.survey`."""
        return priors.survey(self, frames, rows, scale, cell)

    def survey_thumbnail(self, small: thumbnail.Thumbnail, span: Array) -> priors.Survey:
        """As `survey`, for thumbnails: `method.thumbnail.survey`."""
        return thumbnail.survey(self, small, span)

    def sample_colours(self, colours: Array, step: int) -> Array:
        """Subsample the thumbnails' colours: `method.thumbnail.sample_colours`."""
        return thumbnail.sample_colours(self, colours, step)

    def count_priors(self, cells: priors.Survey, cell: int) -> tuple[Array, Array]:
        """Blur the cells, and count the two prior histograms: `method.priors.count_priors`."""
        return priors.count_priors(self, cells, cell)

    def apply(self, frames: Frames, gains: curve.Gains, out: Array) -> None:
        """Scale each pixel by the gain of its brightness: `method.curve.apply`."""
        curve.apply(self, frames, gains, out)

    def denoise(
        self,
        frames: Frames,
        rows: range,
        gains: curve.Gains,
        plan: denoise.DenoiseSettings,
        out: Array,
    ) -> None:
        """As `apply`, after an edge-avoiding filter: `method.denoise.denoise`."""
        denoise.denoise(self, frames, rows, gains, plan, out)

    def apply_local(
        self,
        frames: Frames,
        window: local.Window,
        knots: regions.GlobalCurve,
        lines: regions.RegionCurves,
        finish: local.RenderSettings,
        out: Array,
    ) -> None:
        """Filter, apply the regions' curves, and correct colour: `method.local.apply_local`."""
        local.apply_local(self, frames, window, knots, lines, finish, out)

    def apply_cleaned(
        self,
        frames: Frames,
        window: local.Window,
        knots: regions.GlobalCurve,
        lines: regions.RegionCurves,
        finish: local.RenderSettings,
        cleaning: cleaner.Cleaning,
        out: Array,
    ) -> None:
        """As `apply_local`, with the learned denoiser: `method.cleaner.apply_cleaned`."""
        tone = knots, lines, finish
        cleaner.apply_cleaned(self, frames, window, *tone, cleaning, out, self.strip_pixels)

    def clean(
        self, frames: Frames, window: local.Window, cleaning: cleaner.Cleaning, out: Array
    ) -> None:
        """The first half of `apply_cleaned`, which writes float32: `method.cleaner.clean`."""
        out[...] = cleaner.clean(self, frames, window, cleaning, self.strip_pixels)

    def apply_tone(
        self,
        frames: Frames,
        cleaned: Array | None,
        window: local.Window,
        knots: regions.GlobalCurve,
        lines: regions.RegionCurves,
        finish: local.RenderSettings,
        out: Array,
    ) -> None:
        """The second half, or the photo look without denoising: `method.local.apply_tone`."""
        local.apply_tone(self, frames, cleaned, window, knots, lines, finish, out)

    def filter_colours(
        self,
        frames: Frames,
        window: local.Window,
        knots: regions.GlobalCurve,
        finish: local.RenderSettings,
        out: Array,
    ) -> None:
        """As `clean`, with the edge-avoiding filter: `method.temporal_denoise.filter_colours`."""
        temporal_denoise.filter_colours(self, frames, window, knots, finish, out)

    # Primitives on a sequence. Their pictures are whole, as contiguous float32 planes.

    def halve_luma(self, planes: Array) -> Array:
        """Compute the next level of the flow's pyramid: `method.flow.halve_luma`."""
        return flow.halve_luma(self, planes)

    def match_blocks(self, frame: Array, past: Array, motion: Array) -> Array:
        """Sum what a step of the flow needs, over each block: `method.flow.match_blocks`."""
        return flow.match_blocks(self, frame, past, motion)

    def warp(self, planes: Array, motion: Array) -> Array:
        """Align the running mean with a new frame: `method.flow.warp`."""
        return flow.warp(self, planes, motion, self.strip_pixels)

    def measure_change(self, frame: Array, past: Array, last: Array) -> temporal_denoise.Change:
        """Compare a frame with the aligned mean: `method.temporal_denoise.measure_change`."""
        return temporal_denoise.measure_change(self, frame, past, last)

    def blend_past(
        self, frame: Array, past: Array, luma: Array, weights: Array, sensitivity: Array
    ) -> None:
        """Make a frame the new running mean: `method.temporal_denoise.blend_past`."""
        temporal_denoise.blend_past(self, frame, past, luma, weights, sensitivity)

    def compare_frames(self, frames: Frames, mean: Array, cell: int) -> cell_blending.Differences:
        """Kept for programs written for 0.2.0: `method.cell_blending.compare_frames`."""
        return cell_blending.compare_frames(self, frames, mean, cell)

    def blend_frames(self, frames: Frames, mean: Array, kept: Array, cell: int, out: Array) -> None:
        """Kept for programs written for 0.2.0: `method.cell_blending.blend_frames`."""
        cell_blending.blend_frames(self, frames, mean, kept, cell, out)

    # Primitives on histograms

    def map_light(
        self, centre: Array, span: Array, knots: regions.GlobalCurve
    ) -> regions.RegionCurves:
        """Fit a tone curve to each region: `method.regions.fit_region_curves`."""
        return regions.fit_region_curves(self, centre, span, knots)

    def join_edges(self, lines: regions.RegionCurves, centre: Array) -> regions.RegionCurves:
        """Match the curves at a panorama's two ends: `method.regions.join_edges`."""
        return regions.join_edges(self, lines, centre)

    def sum_pairs(self, nearest: Array, first: Array, second: Array) -> Array:
        """Compute the histogram of a product: `method.model.sum_pairs`."""
        return model.sum_pairs(self, nearest, first, second)

    def weigh_pairs(self, nearest: Array, ratio: Array, other: Array) -> Array:
        """Compute the adjoint of `sum_pairs`: `method.model.weigh_pairs`."""
        return model.weigh_pairs(self, nearest, ratio, other)

    def sum_relit(self, reflectance: Array, illumination: Array, locations: Array) -> Array:
        """Compute the histogram of the brightened picture: `method.relight.sum_relit`."""
        return relight.sum_relit(self, reflectance, illumination, locations)

    def search(self, rows: Array, values: Array) -> Array:
        """Do `searchsorted` row by row: `arrays.search_rows`."""
        return arrays.search_rows(self.xp, rows, values)

    def bincount(self, index: Array, weights: Array | None, size: int) -> Array:
        """Count or sum into bins: `arrays.bincount`. Only the portable primitives call it."""
        return arrays.bincount(self.xp, index, weights, size)


def copy_with(backend: Subclass, **attributes: object) -> Subclass:
    """Return a shallow copy with some attributes replaced. `copy.copy` is too slow per call."""
    copy = object.__new__(type(backend))
    vars(copy).update(vars(backend), **attributes)
    return copy


class NumpyBackend(Backend):
    """The reference backend. Its arithmetic on histograms is reproducible: see `exact`."""

    on_host = True
    strip_pixels = 2**18  # temporaries of this size stay in the cache
    threads: int | None = None
    _runs: tuple[Array, list[Runs]] = None, []
    """A cache of the last `nearest` and its runs, within one call of `per_frame`."""

    def __init__(self, name: str = "numpy") -> None:
        super().__init__(name, np)

    def holds(self, array: Array) -> bool:
        return isinstance(array, np.ndarray) and array.dtype.isnative

    def with_threads(self, threads: int | None) -> Self:
        return copy_with(self, threads=threads or default_threads())

    def schedule(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        self.for_each_chunk(task, pieces, ordered)

    def for_each_chunk(self, work: ChunkWork, pieces: list[Piece], ordered: bool) -> None:
        """Cut the pieces into chunks, and call `work` on each: in turn if `ordered`."""
        for chunk in chunked(pieces, self.chunk_frames, self.strip_pixels):
            work(self, chunk)

    def run_chunk(self, task: Task, chunk: list[Piece]) -> None:
        """Run a task on one chunk, by a plan if there is one, and else step by step."""
        plan = self.find_plan(task, chunk, self.threads or 1)
        if not (plan and plan(chunk[0].frames.pixels, task.look.options, chunk[0].out)):
            task(self, chunk)

    def find_plan(self, task: Task, chunk: list[Piece], threads: int) -> Plan | None:
        """Return a plan that does the whole task, on this chunk and on any like it."""
        return None

    def apply_cleaned(self, *arguments: Any, **named: Any) -> None:
        with blas.limit_threads(self.threads or default_threads()):
            super().apply_cleaned(*arguments, **named)

    def clean(self, *arguments: Any, **named: Any) -> None:
        with blas.limit_threads(self.threads or default_threads()):
            super().clean(*arguments, **named)

    def bincount(self, index: Array, weights: Array | None, size: int) -> Array:
        return np.bincount(index, weights, size)

    def measure_noise(self, frames: Frames) -> noise.Noise:
        """Work on a C-ordered copy, since NumPy's order of summing follows the layout."""
        sample = noise.sample(np, frames)
        sample = replace(sample, pixels=sample.pixels.astype(np.float64, "C"))
        return noise.Noise(noise.measure_patches(self, sample), noise.patch_chroma(self, sample))

    def per_frame(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return function(self if self.xp is _EXACT else copy_with(self, xp=_EXACT), *arguments)

    def sum_pairs(self, nearest: Array, first: Array, second: Array) -> Array:
        return np.stack(list(map(Runs.sum, self._runs_of(nearest), first, second)))

    def weigh_pairs(self, nearest: Array, ratio: Array, other: Array) -> Array:
        return np.stack(list(map(Runs.weigh, self._runs_of(nearest), ratio, other)))

    def sum_relit(self, reflectance: Array, illumination: Array, locations: Array) -> Array:
        return np.stack(list(map(relit.sum_relit, reflectance, illumination, locations)))

    def search(self, rows: Array, values: Array) -> Array:
        places = np.stack(list(map(np.searchsorted, rows, values)), dtype=np.int64)
        return np.minimum(places, rows.shape[1] - 1)

    def _runs_of(self, nearest: Array) -> list[Runs]:
        if self._runs[0] is nearest:
            return self._runs[1]
        runs = list(map(Runs, nearest))
        if self.xp is _EXACT:  # a copy that no other thread has
            self._runs = nearest, runs
        return runs
