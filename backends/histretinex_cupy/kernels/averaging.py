"""Launching the denoising over time: five kernels for each frame, since each needs the last."""

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method.cleaner import Cleaning
from histretinex.method.temporal_denoise import Differences, History, cell_size
from histretinex_cupy.kernels.launch import blocks_for, launch
from histretinex_cupy.kernels.primitives import variant
from histretinex_cupy.kernels.sources import THREADS, TILE_HEIGHT

_SUMS = 5
"""Those over the whole grid, in motion.cu."""


def average(frames: Frames, cleaning: Cleaning, history: History | None) -> tuple[Frames, History]:
    """`engine.averaging.average`, for a stack on the GPU."""
    pixels, form, cell = frames.pixels, variant(frames), cell_size(frames.area)
    count, height, width, _ = pixels.shape
    shape, grid = (height, width, frames.colours), (1, -(-height // cell), -(-width // cell))
    mean, before = history if history and history.mean.shape[1:] == shape else (None, None)

    means, sums = _floats(count, *shape), Differences(_floats(*grid), _floats(*grid))
    last = _floats(1, *shape) if count > 1 else None  # a view would keep all the means in memory
    motion, kept, partial = _floats(*grid), _floats(*grid), _floats(_SUMS, THREADS)
    on_cells = min(-(-grid[1] * grid[2] // THREADS), THREADS)
    on_columns, on_pixels = (blocks_for(1, x, width, TILE_HEIGHT) for x in (grid[1], height))
    to_unit = 1 / (frames.max_value**2 * cell**2 * frames.colours)
    for frame in range(count):
        if mean is not None:
            launch("compare_frames", form, on_columns, pixels, frame, mean, cell, *sums)
            changes = sums, cleaning.scale, frame, to_unit, cell, partial
            launch("measure_change", None, on_cells, *changes)
            launch("detect_motion", None, on_cells, *changes, motion)
        counts, copy = _floats(*grid), last if frame == count - 1 else None
        inputs = motion, partial, before, cleaning.amount, frame
        launch("count_frames", None, on_cells, *inputs, counts, kept)
        launch("blend_frames", form, on_pixels, pixels, frame, mean, kept, cell, means, copy)
        mean, before = means[frame : frame + 1], counts
    return Frames(means, frames.max_value, 0), History(means if last is None else last, before)


def _floats(*shape: int) -> Array:
    return cupy.empty(shape, np.float32)
