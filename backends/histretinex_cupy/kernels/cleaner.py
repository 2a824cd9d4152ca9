"""Launching the learned cleaner: a kernel for its input, one for each layer, one to write."""

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method.cleaner import Cleaning
from histretinex.method.local import RenderSettings, Window
from histretinex.method.regions import GlobalCurve, RegionCurves
from histretinex.method.unet import PERIOD
from histretinex_cupy.kernels import unet_layout
from histretinex_cupy.kernels.launch import blocks_for, launch
from histretinex_cupy.kernels.primitives import constant, rows_around, variant
from histretinex_cupy.kernels.sources import THREADS, TILE_HEIGHT
from histretinex_cupy.runtime.lists import FrameList


def apply_cleaned(
    frames: Frames,
    window: Window,
    knots: GlobalCurve,
    lines: RegionCurves,
    finish: RenderSettings,
    cleaning: Cleaning,
    out: Array,
) -> None:
    workspace, blocks = _network_output(frames, cleaning)
    white = float(frames.max_value)
    source, tables = (frames.pixels, white, 1 / white, *rows_around(window)), (knots, lines, finish)
    launch(
        "apply_cleaned", variant(frames, out), blocks, *source, *tables, cleaning, workspace, out
    )


def clean(frames: Frames, window: Window, cleaning: Cleaning, out: Array) -> None:
    workspace, blocks = _network_output(frames, cleaning)
    source = frames.pixels, 1 / frames.max_value, window.rows.start
    launch("clean", variant(frames), blocks, *source, cleaning, workspace, out)


def _network_output(frames: Frames, cleaning: Cleaning) -> tuple[Array, int]:
    """Return the workspace with every feature map in it, and the blocks that cover its cells."""
    pixels = frames.pixels
    count, height, width, _ = pixels.shape
    down, across, each = -(-height // PERIOD), -(-width // PERIOD), unet_layout.workspace_bytes()
    if type(pixels) is FrameList:
        workspace = pixels.grid(PERIOD, each)
    else:
        workspace = cupy.empty((count, down, across, each), np.uint8)
    blocks = blocks_for(count, down * PERIOD // 2, across * PERIOD // 2, tile_width=TILE_HEIGHT)
    launch(
        "encode_cells", variant(frames), blocks, pixels, 1 / frames.max_value, cleaning, workspace
    )
    run_network(workspace)
    return workspace, blocks


def run_network(workspace: Array) -> None:
    """Fill in each frame's feature maps from its first, as `unet_layout` places them."""
    count, down, across = workspace.shape[:3]
    parameters = constant(unet_layout.packed_parameters)
    for layer in unet_layout.convolutions():
        positions = down * across * (layer.source_side // layer.stride) ** 2
        per_slice = -(-positions // (unet_layout.POSITIONS * THREADS))
        launch("convolve", None, count * layer.slices * per_slice, workspace, parameters, *layer)
