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
from histretinex.method.denoise import Plan
from histretinex.method.ops import BINS
from histretinex.method.priors import Survey, blur_taps
from histretinex_cupy.launch import blocks_for, launch, queue
from histretinex_cupy.sources import TILE_HEIGHT


def constant(make: Callable[..., Any], *arguments: Hashable) -> Array:
    """`make(*arguments)` on the current device, ready for the current stream."""
    return _constant(make, arguments, queue())


@lru_cache(maxsize=256)
def _constant(make: Any, arguments: tuple[Hashable, ...], queue: Hashable) -> Array:
    return cupy.asarray(make(*arguments))


def survey(frames: Frames, rows: range, scale: Array | None, cell: int) -> Survey:
    pixels, height = frames.pixels, len(rows)
    count, _, width, _ = pixels.shape
    grid = (count, -(-height // cell), -(-width // cell))
    mean, centre = cupy.empty(grid, np.float32), cupy.empty(grid, np.float32)
    coverage = cupy.empty(grid, np.float32) if frames.weighted else None
    counts = cupy.zeros((count, BINS + 1), np.int64)
    source = pixels, frames.mask, scale, frames.max_value, frames.limit or math.inf
    launch(
        "survey",
        pixels.dtype.name,
        blocks_for(count, height, width),
        *(*source, rows.start, height, cell),
        *(counts, mean, centre, coverage),
    )
    invalid = None if frames.limit is None else counts[:, BINS] > 0
    return Survey(counts[:, :BINS], mean, centre, coverage, invalid)


def count_priors(cells: Survey, cell: int) -> tuple[Array, Array]:
    grid, taps = cells.mean.shape, constant(blur_taps, cell)
    blurred = cupy.empty((1 if cells.coverage is None else 2, *grid), np.float32)
    counts = cupy.zeros((2, grid[0], BINS), np.int64)
    light, reflectance = counts[0], counts[1]
    blocks = blocks_for(*grid)
    launch("blur_columns", None, blocks, cells.mean, cells.coverage, taps, blurred)
    launch("count_priors", None, blocks, blurred, cells.centre, taps, light, reflectance)
    return light, reflectance


def apply(frames: Frames, gains: Gains, out: Array) -> None:
    pixels = frames.pixels
    blocks = blocks_for(*pixels.shape[:3])
    launch("apply", pixels.dtype.name, blocks, pixels, frames.max_value, gains, out)


def denoise(frames: Frames, rows: range, gains: Gains, plan: Plan, out: Array) -> None:
    pixels, (count, height, width, _) = frames.pixels, out.shape
    blocks = blocks_for(count, height, width, tile_width=TILE_HEIGHT)
    source = pixels, frames.max_value, rows.start
    launch("denoise", pixels.dtype.name, blocks, *source, gains, plan, out)
