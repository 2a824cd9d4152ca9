"""The launchers of the kernels on pixels and cells. None of them waits for the GPU."""

import math
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method.curve import Gains
from histretinex.method.denoise import DenoiseSettings
from histretinex.method.local import RenderSettings, Window
from histretinex.method.ops import BINS
from histretinex.method.priors import Survey, blur_taps
from histretinex.method.regions import GlobalCurve, RegionCurves
from histretinex_cupy.kernels.launch import blocks_for, launch
from histretinex_cupy.kernels.sources import TILE_HEIGHT, Variant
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
        counts, invalid = cupy.zeros((count, BINS), np.int64), None
    else:  # one fill for both
        both = cupy.zeros((count - (-count // (8 * BINS)), BINS), np.int64)
        counts, invalid = both[:count], both[count:].view(np.bool_).ravel()[:count]
    form = Variant(pixels.dtype, channels, planar(pixels), scale is None, weighted, cell)
    launch(
        "survey",
        form._replace(sampled=frames.sampled),
        blocks_for(count, len(rows), width),
        *(pixels, frames.mask, scale, float(frames.max_value), float(limit or math.inf)),
        *(rows.start, height - rows.stop, counts, invalid, mean, centre, coverage),
    )
    return Survey(counts, mean, centre, coverage, invalid)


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
    form = Variant(pixels.dtype, channels, planar(pixels), frames.plain)
    blocks = blocks_for(count, height, width)
    launch("apply", form, blocks, pixels, float(frames.max_value), gains, out)


def denoise(frames: Frames, rows: range, gains: Gains, plan: DenoiseSettings, out: Array) -> None:
    pixels, (count, height, width, _) = frames.pixels, out.shape
    blocks = blocks_for(count, height, width, tile_width=TILE_HEIGHT)
    source = pixels, float(frames.max_value), rows.start
    launch("denoise", variant(frames), blocks, *source, gains, plan, out)


def apply_local(
    frames: Frames,
    window: Window,
    knots: GlobalCurve,
    lines: RegionCurves,
    finish: RenderSettings,
    out: Array,
) -> None:
    count, height, width, _ = out.shape
    blocks = blocks_for(count, height, width, tile_width=TILE_HEIGHT)
    source = frames.pixels, float(frames.max_value), *rows_around(window)
    launch("apply_local", variant(frames), blocks, *source, knots, lines, finish, out)


def filter_colours(
    frames: Frames, window: Window, knots: GlobalCurve, finish: RenderSettings, out: Array
) -> None:
    count, height, width, _ = out.shape
    blocks = blocks_for(count, height, width, tile_width=TILE_HEIGHT)
    source = frames.pixels, float(frames.max_value), window.rows.start
    launch("filter_colours", variant(frames), blocks, *source, knots, finish, out)


def apply_tone(
    frames: Frames,
    cleaned: Array | None,
    window: Window,
    knots: GlobalCurve,
    lines: RegionCurves,
    finish: RenderSettings,
    out: Array,
) -> None:
    count, height, width, _ = out.shape
    blocks = blocks_for(count, height, width, tile_width=TILE_HEIGHT)
    source = frames.pixels, cleaned, float(frames.max_value), *rows_around(window)
    launch("apply_tone", variant(frames), blocks, *source, knots, lines, finish, out)


def rows_around(window: Window) -> tuple[int, int, int]:
    """Return the window's first row in its strip, and the frame's rows above and below it."""
    return window.rows.start, window.top, window.height - window.top - len(window.rows)


def variant(frames: Frames) -> Variant:
    """The variant of a kernel that reads these frames a pixel at a time."""
    return Variant(frames.pixels.dtype, frames.pixels.shape[3])


def planar(pixels: Array) -> bool:
    return bool(pixels.shape[3] > 1 and pixels.strides[2] == pixels.dtype.itemsize)


def _twin(grid: Array) -> Array:
    return grid.twin() if type(grid) is FrameList else cupy.empty(grid.shape, np.float32)
