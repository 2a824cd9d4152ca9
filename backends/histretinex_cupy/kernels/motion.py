"""The launchers of the passes over a frame's pixels that denoise a sequence over time."""

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method.cell_blending import Differences
from histretinex_cupy.kernels.launch import blocks_for, launch
from histretinex_cupy.kernels.primitives import variant
from histretinex_cupy.kernels.sources import TILE_HEIGHT


def compare_frames(frames: Frames, mean: Array, cell: int) -> Differences:
    _, height, width, _ = mean.shape
    grid = 1, -(-height // cell), -(-width // cell)
    sums = Differences(cupy.empty(grid, np.float32), cupy.empty(grid, np.float32))
    blocks = blocks_for(1, grid[1], width, TILE_HEIGHT)
    launch("compare_frames", variant(frames), blocks, frames.pixels, mean, cell, *sums)
    return sums


def blend_frames(frames: Frames, mean: Array, kept: Array, cell: int, out: Array) -> None:
    _, height, width, _ = mean.shape
    blocks = blocks_for(1, height, width, TILE_HEIGHT)
    launch("blend_frames", variant(frames), blocks, frames.pixels, mean, kept, cell, out)
