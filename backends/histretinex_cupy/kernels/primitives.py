"""The launchers of the kernels on pixels and cells. None of them waits for the GPU."""

import math
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.frames import Frames, moved
from histretinex.method import noise, span, thumbnail
from histretinex.method.curve import Gains
from histretinex.method.denoise import DenoiseSettings
from histretinex.method.local import Window
from histretinex.method.ops import BINS, TOP
from histretinex.method.priors import Survey, blur_taps
from histretinex.method.regions import KNOTS, SIDE, GlobalCurve, RegionCurves
from histretinex.method.thumbnail import Thumbnail
from histretinex_cupy.kernels.clamping import ceiling, margin
from histretinex_cupy.kernels.launch import blocks_for, launch, zeros
from histretinex_cupy.kernels.sources import THREADS, TILE_HEIGHT, Variant
from histretinex_cupy.runtime.lists import FrameList
from histretinex_cupy.runtime.streams import stream_key


def constant(make: Callable[..., Any], *arguments: Hashable) -> Array:
    """`make(*arguments)` on the current device, ready for the current stream."""
    return _constant(make, arguments, stream_key())


@lru_cache(maxsize=256)
def _constant(make: Any, arguments: tuple[Hashable, ...], stream: Hashable) -> Array:
    return cupy.asarray(make(*arguments))


def survey(frames: Frames, rows: range, scale: Array | None, cell: int) -> Survey:
    pixels, weighted, limit = frames.pixels, frames.weighted, frames.limit
    count, height, width, channels = pixels.shape
    if type(pixels) is FrameList:
        mean = pixels.grid(cell)
    else:
        mean = cupy.empty((count, -(-len(rows) // cell), -(-width // cell)), np.float32)
    centre, coverage = _twin(mean), _twin(mean) if weighted else None
    if limit is None:
        counts, invalid = zeros((count, BINS), np.int64), None
    else:  # one fill for both
        both = zeros((count - (-count // (8 * BINS)), BINS), np.int64)
        counts, invalid = both[:count], both[count:].view(np.bool_).ravel()[:count]
    white, beyond = float(frames.max_value), margin(frames)
    valid = -beyond, white + beyond if beyond else float(limit or math.inf)
    form = Variant(pixels.dtype, channels, planar(pixels), scale is None, weighted, cell)
    launch(  # V is always clamped, and the samples' own values decide whether they are valid
        "survey",
        form._replace(sampled=frames.sampled),
        blocks_for(count, len(rows), width),
        *(pixels, frames.mask, scale, white, *valid),
        *(rows.start, height - rows.stop, counts, invalid, mean, centre, coverage),
    )
    return Survey(counts, mean, centre, coverage, invalid)


def survey_thumbnail(small: thumbnail.Thumbnail, span: Array) -> Survey:
    count, coverage = span.shape[0], small.coverage
    counts = cupy.empty((count, BINS), np.int64)
    centre = cupy.empty(small.colours.shape[:3], np.float32)
    mean = centre if coverage is None else cupy.empty_like(centre)
    launch("survey_thumbnail", None, count, small.colours, coverage, span, counts, mean, centre)
    return Survey(counts, mean, centre, coverage, None)


def sample_colours(colours: Array, step: int) -> Array:
    count, cells = colours.shape[0], len(range(step // 2, thumbnail.SIDE, step)) ** 2
    sample = cupy.empty((count, cells, colours.shape[3]), np.float64)
    launch("sample_colours", None, count, colours, step, sample)
    return sample


def count_priors(cells: Survey, cell: int) -> tuple[Array, Array]:
    (count, height, width), taps = cells.mean.shape, constant(blur_taps, cell)
    blurred = _twin(cells.mean), None if cells.coverage is None else _twin(cells.mean)
    counts = cupy.empty((count, BINS), np.int64), cupy.empty((count, BINS), np.int64)
    blocks = blocks_for(count, height, width, tile_width=TILE_HEIGHT)
    launch("blur_columns", None, blocks, cells.mean, cells.coverage, taps, *blurred, *counts)
    launch("count_priors", None, blocks, *blurred, cells.centre, taps, *counts)
    return counts


def apply(frames: Frames, gains: Gains, out: Array) -> None:
    pixels = frames.pixels
    count, height, width, channels = pixels.shape
    form = Variant(pixels.dtype, channels, planar(pixels), frames.plain, ceiling=ceiling(frames))
    blocks = blocks_for(count, height, width)
    launch("apply", form, blocks, pixels, float(frames.max_value), gains, out)


def denoise(frames: Frames, rows: range, gains: Gains, plan: DenoiseSettings, out: Array) -> None:
    pixels, (count, height, width, _) = frames.pixels, out.shape
    blocks = blocks_for(count, height, width, tile_width=TILE_HEIGHT)
    source = pixels, float(frames.max_value), rows.start
    launch("denoise", variant(frames), blocks, *source, gains, plan, out)


def map_light(centre: Array, span: Array, knots: GlobalCurve) -> RegionCurves:
    shape = (centre.shape[0], SIDE, SIDE, KNOTS - 1)
    lines = RegionCurves(cupy.empty(shape, np.float32), cupy.empty(shape, np.float32))
    launch("map_light", None, shape[0], centre, span, knots, lines)
    return lines


def join_edges(lines: RegionCurves, centre: Array) -> RegionCurves:
    joined = RegionCurves(*map(cupy.empty_like, lines))
    launch("join_edges", None, centre.shape[0], lines, centre, joined)
    return joined


def apply_local(frames: Frames, window: Window, tables: tuple[Any, ...], out: Array) -> None:
    """`tables` are the `GlobalCurve`, the `RegionCurves` and the `RenderSettings`."""
    count, height, width, _ = out.shape
    blocks = blocks_for(count, height, width, tile_width=TILE_HEIGHT)
    source = frames.pixels, float(frames.max_value), *rows_around(window)
    launch("apply_local", variant(frames, out), blocks, *source, *tables, out)


def rows_around(window: Window) -> tuple[int, int, int]:
    """Return the window's first row in its strip, and the frame's rows above and below it."""
    return window.rows.start, window.top, window.height - window.top - len(window.rows)


def variant(frames: Frames, out: Array = None) -> Variant:
    """The variant of a kernel that reads these frames a pixel at a time, and writes `out`."""
    sample, channels = frames.pixels.dtype, frames.pixels.shape[3]
    output = None if out is None or out.dtype == sample else out.dtype
    return Variant(sample, channels, ceiling=ceiling(frames), output=output)


def planar(pixels: Array) -> bool:
    return bool(pixels.shape[3] > 1 and pixels.strides[2] == pixels.dtype.itemsize)


def _twin(grid: Array) -> Array:
    return grid.twin() if type(grid) is FrameList else cupy.empty(grid.shape, np.float32)


# The launchers of the kernels that read a sparse sample of each frame.
#
# Of a frame that is too large to leave the host, only what they read is uploaded.


def choose_bins(gpu: Backend, frames: Frames, spread: bool) -> tuple[Array, Array | None]:
    if frames.plain:
        return _ones(frames.count, stream_key()), None
    return _find_bins("choose_bins", gpu, frames, spread)


def fit_bins(gpu: Backend, frames: Frames) -> tuple[Array, Array | None]:
    if frames.bits == 8:
        return choose_bins(gpu, frames, False)
    return _find_bins("fit_bins", gpu, frames, True)


def _find_bins(kernel: str, gpu: Backend, frames: Frames, spread: bool) -> tuple[Array, Array]:
    count, white = frames.count, float(frames.max_value)
    if isinstance(frames.pixels, np.ndarray):
        frames = moved(span.sample(frames), gpu.load)
    finest = 1.0 if frames.bits == 8 or not spread else TOP / white if frames.bits else 0.0
    found = cupy.empty((count, 1), np.float64), cupy.empty(count, np.float32)
    _launch(kernel, frames, white, TOP / white, constant(span.spans_down_to, finest), *found)
    return found


def measure_noise(gpu: Backend, frames: Frames) -> noise.Noise:
    """Every frame has places for the most patches, so that one generated kernel serves any size."""
    if isinstance(frames.pixels, np.ndarray):
        rows, columns = map(_in_patches, frames.pixels.shape[1:3])
        frames = moved(frames, lambda array: gpu.load(array[:, rows[:, None], columns]))
    shape = frames.count, noise.PATCHES**2
    found = [cupy.empty(shape, np.float64) for _ in range(5)]
    _launch("measure_noise", frames, TOP / frames.max_value, *found)
    return noise.Noise(noise.Patches(*found[:3]), (found[3], found[4]))


def shrink(gpu: Backend, frames: Frames) -> Thumbnail:
    if isinstance(frames.pixels, np.ndarray):
        frames = moved(thumbnail.sample(np, frames), gpu.load)
    shape = frames.count, thumbnail.SIDE, thumbnail.SIDE
    colours = cupy.empty((*shape, frames.colours), np.float32)
    coverage = cupy.empty(shape, np.float32) if frames.weighted else None
    source = frames.pixels, frames.mask, float(frames.max_value)
    launch(
        "shrink",
        variant(frames),
        frames.count * thumbnail.SIDE**2 // THREADS,
        *source,
        colours,
        coverage,
    )
    return Thumbnail(colours, coverage)


def _launch(kernel: str, frames: Frames, *arguments: Any) -> None:
    """Queue a kernel with a block for each frame."""
    pixels = frames.pixels
    launch(kernel, variant(frames), pixels.shape[0], pixels, frames.mask, *arguments)


@lru_cache(maxsize=64)
def _ones(count: int, stream: Any) -> Array:
    return cupy.broadcast_to(constant(np.ones, (1, 1)), (count, 1))


def _in_patches(size: int) -> NDArray[np.intp]:
    """The rows or columns that the patches cover. Gathered, they give the same patches."""
    patches = min(size // (2 * noise.SIDE), noise.PATCHES)
    if not patches:
        return np.arange(size)
    return np.add.outer(np.arange(patches) * (size // patches), np.arange(2 * noise.SIDE)).ravel()
