"""The launchers of the passes over a frame's pixels that denoise a sequence over time."""

from histretinex.arrays import Array
from histretinex.method.flow import BLOCK, CELL, halved_side
from histretinex.method.temporal_denoise import Change
from histretinex_cupy.kernels.launch import blocks_for, floats, launch
from histretinex_cupy.kernels.sources import TILE_HEIGHT


def halve_luma(planes: Array) -> Array:
    out = floats(1, *map(halved_side, planes.shape[1:]))
    _launch("halve_luma", out.shape[1], out.shape[2], planes, out)
    return out


def match_blocks(frame: Array, past: Array, motion: Array) -> Array:
    _, height, width = frame.shape
    out = floats(6, height // BLOCK, width // BLOCK)
    _launch("match_blocks", height // BLOCK, width, frame, past, motion, out)
    return out


def warp(planes: Array, motion: Array) -> Array:
    out = floats(*planes.shape)
    _launch("warp", out.shape[1], out.shape[2], planes, motion, out)
    return out


def measure_change(frame: Array, past: Array, last: Array) -> Change:
    _, height, width = frame.shape
    luma, sums = floats(height, width), floats(6, height // CELL, width // CELL)
    _launch("measure_change", height // CELL, width, frame, past, last, luma, sums)
    return Change(luma, sums[0], sums[1:4], sums[4:])


def blend_past(frame: Array, past: Array, luma: Array, weights: Array, sensitivity: Array) -> None:
    _launch("blend_past", frame.shape[1], frame.shape[2], frame, past, luma, weights, sensitivity)


def _launch(kernel: str, rows: int, columns: int, *arrays: Array) -> None:
    """Queue a kernel that visits so many rows and columns."""
    launch(kernel, None, blocks_for(1, rows, columns, TILE_HEIGHT), *arrays)
