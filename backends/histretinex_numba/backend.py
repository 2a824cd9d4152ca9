"""`NumbaBackend`, whose primitives launch the kernels."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.backend import ChunkWork, NumpyBackend, Plan
from histretinex.engine.task import Task
from histretinex.engine.tracing.namespace import TracedPrimitives
from histretinex.frames import Frames, Piece, chunked
from histretinex.method.cleaner import Cleaning
from histretinex.method.curve import Gains
from histretinex.method.denoise import DenoiseSettings
from histretinex.method.flow import BLOCK, CELL, TILE, halved_side
from histretinex.method.local import RenderSettings, Window
from histretinex.method.noise import PATCHES, Noise, Patches
from histretinex.method.ops import BINS, TOP, Result
from histretinex.method.priors import Survey
from histretinex.method.regions import KNOTS, SIDE, GlobalCurve, RegionCurves, sampled
from histretinex.method.temporal_denoise import Change
from histretinex.method.thumbnail import Thumbnail
from histretinex.options import default_threads
from histretinex_numba import plans
from histretinex_numba.codegen import program
from histretinex_numba.kernels import (
    apply,
    cleaner,
    denoise,
    flow,
    launch,
    local,
    regions,
    temporal_denoise,
    thumbnail,
)
from histretinex_numba.kernels.rows import float_writer, reader
from histretinex_numba.kernels.span import can_choose, chooser
from histretinex_numba.runtime.compiler import Kernel
from histretinex_numba.runtime.threads import for_each
from histretinex_numba.simd.pointers import DTYPES, aligned_zeros, format_of, step_of


class NumbaBackend(TracedPrimitives, NumpyBackend):
    """A batch is shared among threads by chunks, and a lone chunk by bands of rows."""

    strip_pixels = 2**23
    chunk_frames = 32

    def __init__(self) -> None:
        super().__init__("numba")

    def schedule(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        self.for_each_chunk(lambda inner, chunk: inner.run_chunk(task, chunk), pieces, ordered)

    def for_each_chunk(self, work: ChunkWork, pieces: list[Piece], ordered: bool) -> None:
        count = sum(piece.frames.count for piece in pieces)
        if ordered or count <= 1:
            return super().for_each_chunk(work, pieces, ordered)
        threads = self.threads or default_threads()
        share = math.ceil(count / threads)
        chunks = chunked(pieces, min(share, self.chunk_frames), self.strip_pixels)
        at_once = min(threads, len(chunks))
        inner = self.with_threads(threads // at_once)
        for_each(lambda chunk: work(inner, chunk), chunks, at_once)

    def find_plan(self, task: Task, chunk: list[Piece], threads: int) -> Plan | None:
        if len(chunk) != 1 or not task.is_one_curve:
            return None
        plan = plans.find(chunk[0], task.look.options, threads, self.strip_pixels)
        return plan.enhance if plan else None

    def load(self, array: Array) -> Array:
        if array.ndim != 4 or step_of(array):
            return array
        return _packed_copy(array)

    @contextmanager
    def writing(self, out: Array, like: Array) -> Iterator[Array]:
        """The kernels write in the layout that they read."""
        if step_of(out) == step_of(like):
            yield out
        else:
            target = _empty(out.shape, like.dtype, planar=step_of(like) == 1)
            yield target
            out[...] = target

    def choose_bins(self, frames: Frames, spread: bool) -> tuple[Array, Array | None]:
        if not (spread and frames.bits != 8 and can_choose(frames)):
            return super().choose_bins(frames, spread)
        return _bins(frames, continuous=False)

    def fit_bins(self, frames: Frames) -> tuple[Array, Array | None]:
        if frames.bits == 8 or not can_choose(frames):
            return super().fit_bins(frames)
        return _bins(frames, continuous=True)

    def shrink(self, frames: Frames) -> Thumbnail:
        if frames.weighted or frames.pixels.dtype not in DTYPES or not frames.pixels.flags.aligned:
            return super().shrink(frames)
        return Thumbnail(thumbnail.shrink(frames), None)

    def measure_noise(self, frames: Frames) -> Noise:
        """Pad the patches to a fixed number, so that one trace serves pictures of every size."""
        patches, chroma = super().measure_noise(frames)
        found = np.zeros((5, frames.count, PATCHES**2))
        found[:, :, : patches.level.shape[1]] = *patches, *chroma
        return Noise(Patches(*found[:3]), (found[3], found[4]))

    def survey(self, frames: Frames, rows: range, scale: Array | None, cell: int) -> Survey:
        counts = launch.new_counts(frames.count)
        run = launch.SurveyLaunch(frames, rows, cell, self._parallel(frames, cost=1), counts)
        run(frames.pixels, frames.mask, scale)
        return run.cells._replace(invalid=None if frames.limit is None else counts[:, BINS] > 0)

    def count_priors(self, cells: Survey, cell: int) -> tuple[Array, Array]:
        packed = Survey(*(x if x is None else np.ascontiguousarray(x) for x in cells))
        counts = launch.new_counts(2, len(cells.mean))
        launch.prior_counter(packed, cell, counts, self.threads or 1)()
        return counts[0, :, :BINS], counts[1, :, :BINS]

    def apply(self, frames: Frames, gains: Gains, out: Array) -> None:
        kernel, parallel = apply.apply_kernel(format_of(frames)), self._parallel(frames, cost=1)
        parallel.run(kernel, (frames.pixels, out, *gains, frames.max_value), parallel.band)

    def denoise(
        self, frames: Frames, rows: range, gains: Gains, plan: DenoiseSettings, out: Array
    ) -> None:
        kernel = denoise.denoise_kernel(format_of(frames))
        arguments = frames.pixels, rows.start, *gains, *plan, frames.max_value, out
        self._run_filter(kernel, frames, arguments, rows)

    def map_light(self, centre: Array, span: Array, knots: GlobalCurve) -> RegionCurves:
        lines = np.empty((2, len(centre), SIDE, SIDE, KNOTS - 1), np.float32)
        shares = (span[:, 0] / TOP).astype(np.float32)
        regions.regions_kernel()(sampled(centre), shares, *knots, lines)
        return RegionCurves(*lines)

    def apply_local(
        self,
        frames: Frames,
        window: Window,
        knots: GlobalCurve,
        lines: RegionCurves,
        finish: RenderSettings,
        out: Array,
    ) -> None:
        kernel = local.local_kernel(format_of(frames))
        tone = local.arguments(frames, window, knots, lines, finish)
        arguments = frames.pixels, window.rows.start, *tone, finish.caution, frames.max_value, out
        self._run_filter(kernel, frames, arguments, window.rows)

    def apply_cleaned(
        self,
        frames: Frames,
        window: Window,
        knots: GlobalCurve,
        lines: RegionCurves,
        finish: RenderSettings,
        cleaning: Cleaning,
        out: Array,
    ) -> None:
        writer = local.tone_writer(frames, window, (knots, lines, finish), out)
        cleaner.run(frames, window, cleaning, writer, self.threads or 1)

    def clean(self, frames: Frames, window: Window, cleaning: Cleaning, out: Array) -> None:
        writer = float_writer(out, window.rows.start)
        cleaner.run(frames, window, cleaning, writer, self.threads or 1)

    def apply_tone(
        self,
        frames: Frames,
        cleaned: Array | None,
        window: Window,
        knots: GlobalCurve,
        lines: RegionCurves,
        finish: RenderSettings,
        out: Array,
    ) -> None:
        (count, height, width, _), top = out.shape, window.rows.start
        source = reader(frames) if cleaned is None else reader(Frames(cleaned, 1.0, 0), top)
        writer = local.tone_writer(frames, window, (knots, lines, finish), out)
        arguments, parallel = (
            (source.words, writer.words, (count, top, height, width)),
            self._parallel(frames),
        )
        parallel.run(local.copying_kernel(), arguments, parallel.band, lambda: local.scratch(width))

    def filter_colours(
        self, frames: Frames, window: Window, knots: GlobalCurve, finish: RenderSettings, out: Array
    ) -> None:
        kernel, white = temporal_denoise.filter_kernel(format_of(frames)), frames.max_value
        units = finish.luma_noise * white, finish.chroma_noise * white, knots.scale * (TOP / white)
        settings = np.array(units), finish.caution, white, 1 / white
        arguments = frames.pixels, window.rows.start, *settings, out
        self._run_filter(kernel, frames, arguments, window.rows)

    def halve_luma(self, planes: Array) -> Array:
        out = np.empty((1, *map(halved_side, planes.shape[1:])), np.float32)
        kernel, scratch = flow.halve_kernel(len(planes)), (5, 2 * out.shape[2] + TILE)
        self._run_on_planes(kernel, (planes, out), 2, scratch)
        return out

    def match_blocks(self, frame: Array, past: Array, motion: Array) -> Array:
        out = np.empty((6, *motion.shape[1:]), np.float32)
        self._run_on_planes(flow.match_kernel(), (frame, past, motion, out), BLOCK)
        return out

    def warp(self, planes: Array, motion: Array) -> Array:
        out = np.empty_like(planes)
        self._run_on_planes(flow.warp_kernel(), (planes, np.ascontiguousarray(motion), out), CELL)
        return out

    def measure_change(self, frame: Array, past: Array, last: Array) -> Change:
        (colours, height, width), luma = frame.shape, np.empty_like(last)
        sums = np.empty((6, height // CELL, width // CELL), np.float32)
        kernel, scratch = temporal_denoise.change_kernel(colours), temporal_denoise.scratch(width)
        self._run_on_planes(kernel, (frame, past, last, luma, sums), CELL, scratch)
        return Change(luma, sums[0], sums[1:4], sums[4:])

    def blend_past(
        self, frame: Array, past: Array, luma: Array, weights: Array, sensitivity: Array
    ) -> None:
        colours, _, width = frame.shape
        kernel, scratch = temporal_denoise.blend_kernel(colours), temporal_denoise.scratch(width)
        arguments = frame, past, luma, weights, np.ascontiguousarray(sensitivity)
        self._run_on_planes(kernel, arguments, CELL, scratch)

    def per_frame(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return cast(Result, program.replay(function, arguments))

    def _parallel(self, frames: Frames, cost: int = 2) -> launch.ParallelRows:
        """Split the frames' rows among threads, for work that takes `cost` times a curve's."""
        count, *rest = frames.pixels.shape
        return launch.ParallelRows((count * cost, *rest), self.threads or 1)

    def _run_on_planes(
        self, kernel: Kernel, arguments: tuple[Array, ...], rows: int, *scratch: tuple[int, ...]
    ) -> None:
        """Run a kernel that takes `rows` of its first argument at a time, with float32 scratch."""
        parallel = launch.ParallelRows((*arguments[0].shape, 1), self.threads or 1)
        band = -(-parallel.band // rows)
        parallel.run(
            kernel, arguments, band, lambda: tuple(aligned_zeros(x, "f4") for x in scratch)
        )

    def _run_filter(
        self,
        kernel: Kernel,
        frames: Frames,
        arguments: tuple[object, ...],
        rows: range,
    ) -> None:
        """Run a kernel that filters. Bands overlap, so they are made few and tall."""
        threads = self.threads or 1
        bands = math.ceil(len(rows) / (400 * threads)) * threads
        band, width = max(math.ceil(len(rows) / bands), 56), frames.pixels.shape[2]
        self._parallel(frames).run(kernel, arguments, band, lambda: denoise.scratch(width))


def _bins(frames: Frames, continuous: bool) -> tuple[Array, Array]:
    found = np.empty((frames.count, 1)), np.empty(frames.count, np.float32)
    chooser(frames, *found)(frames.pixels, continuous)
    return found


def _empty(shape: tuple[int, ...], dtype: np.dtype[Any], planar: bool) -> Array:
    if planar:
        return np.moveaxis(np.empty((shape[-1], *shape[:-1]), dtype), 0, -1)
    return np.empty(shape, dtype)


def _packed_copy(pixels: Array) -> Array:
    """Copy pixels into a layout and a dtype that the kernels take."""
    dtype = pixels.dtype.newbyteorder("=")
    if dtype not in DTYPES:
        dtype = np.dtype(np.float32)
    packed = _empty(pixels.shape, dtype, planar=abs(pixels.strides[3]) > abs(pixels.strides[2]))
    for channel in range(pixels.shape[3]):  # NumPy is slow over a short last axis
        packed[..., channel] = pixels[..., channel]
    return packed
