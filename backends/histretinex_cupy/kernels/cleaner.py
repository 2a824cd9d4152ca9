"""Launching the learned cleaner: a kernel for its input, one for each layer, one to write."""

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method import second_scale
from histretinex.method.cleaner import Cleaning
from histretinex.method.local import RenderSettings, Window
from histretinex.method.ops import Ops
from histretinex.method.regions import GlobalCurve, RegionCurves
from histretinex.method.second_scale import BLOCK
from histretinex.method.unet import PERIOD
from histretinex_cupy.kernels import unet_layout
from histretinex_cupy.kernels.launch import blocks_for, floats, launch
from histretinex_cupy.kernels.primitives import apply_tone, constant, rows_around, variant
from histretinex_cupy.kernels.sources import THREADS, TILE_HEIGHT
from histretinex_cupy.runtime.lists import FrameList


def apply_cleaned(
    ops: Ops,
    frames: Frames,
    window: Window,
    knots: GlobalCurve,
    lines: RegionCurves,
    finish: RenderSettings,
    cleaning: Cleaning,
    out: Array,
) -> None:
    if second_scale.weight(window.height, frames.pixels.shape[2]):
        cleaned = floats(*out.shape[:3], frames.colours)
        clean(ops, frames, window, cleaning, cleaned)
        return apply_tone(frames, cleaned, window, knots, lines, finish, out)
    workspace, blocks = _network_output(frames, cleaning)
    white = float(frames.max_value)
    source, tables = (frames.pixels, white, 1 / white, *rows_around(window)), (knots, lines, finish)
    launch("apply_cleaned", variant(frames), blocks, *source, *tables, cleaning, workspace, out)


def clean(ops: Ops, frames: Frames, window: Window, cleaning: Cleaning, out: Array) -> None:
    """The steps of `method.cleaner.clean`, with a kernel for each pass over the pixels."""
    count, height, width, _ = frames.pixels.shape
    if not (weight := second_scale.weight(window.height, width)):
        return _clean_one_scale(frames, window.rows.start, cleaning, out)
    blocks, colours = second_scale.blocks_read(window.rows, height), frames.colours
    top, bottom = blocks.start * BLOCK, min(blocks.stop * BLOCK, height)

    reduced = Frames(_describe_blocks(frames, cleaning, colours), 1.0, 0)
    targets = floats(count, len(blocks), *reduced.pixels.shape[2:])
    _clean_one_scale(reduced, blocks.start, cleaning, targets)
    fine = Frames(floats(count, bottom - top, width, colours), 1.0, 0)
    _clean_one_scale(frames, top, cleaning, fine.pixels)

    described = _describe_blocks(fine, cleaning, colours + 1)
    # All colours go as one plane with a last axis, which takes a third of the launches.
    means, detail = described[..., :colours], described[..., colours:]
    [shifts] = second_scale.shifts(ops, [targets], [means, detail], weight)
    grid = blocks_for(count, len(window.rows), width, tile_width=TILE_HEIGHT)
    launch("add_shifts", variant(fine), grid, fine.pixels, shifts, window.rows.start - top, out)


def _clean_one_scale(frames: Frames, first_row: int, cleaning: Cleaning, out: Array) -> None:
    workspace, blocks = _network_output(frames, cleaning)
    source = frames.pixels, 1 / frames.max_value, first_row
    launch("clean", variant(frames), blocks, *source, cleaning, workspace, out)


def _describe_blocks(frames: Frames, cleaning: Cleaning, values: int) -> Array:
    """Return each block's mean colours, and its detail if `values` is one more than those."""
    count, height, width, _ = frames.pixels.shape
    down, across = -(-height // BLOCK), -(-width // BLOCK)
    out, blocks = floats(count, down, across, values), blocks_for(count, down, across, TILE_HEIGHT)
    source = frames.pixels, 1 / frames.max_value, cleaning.scale
    launch("describe_blocks", variant(frames), blocks, *source, out)
    return out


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
