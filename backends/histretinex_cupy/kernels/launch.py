"""Launching a kernel. CuPy checks none of its arguments, so here alone they get their C types."""

from functools import cache
from struct import Struct
from typing import Any

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex_cupy.kernels import sources
from histretinex_cupy.kernels.sources import THREADS, TILE_HEIGHT, TILE_WIDTH, Variant
from histretinex_cupy.runtime.lists import FrameList

MOST_TILES = 8
"""The most tiles for one block. More tiles share the cost of its set-up and its histogram."""
ENOUGH_BLOCKS = 512
"""So many blocks give each multiprocessor of a large GPU about four."""

# `View` in common.cuh, for each number of axes.
_PACK = [Struct(f"=QQ{n}q{32 - 8 * n}x{n}i{16 - 4 * n}x").pack for n in range(5)]
_NO_ARRAY = _PACK[0](0, 0)


def launch(name: str, form: Variant | None, blocks: int, *arguments: Any) -> None:
    """Queue one of `sources.KERNELS`."""
    queue(_kernel(name, form), blocks, *arguments)


def queue(kernel: Any, blocks: int, *arguments: Any) -> None:
    """Queue a kernel on the current stream of the current device.

    An int goes as `int`, a float as `float`, an array or None as a `View`, a tuple of those as a
    struct of views, and bytes as a struct of that size.
    """
    kernel((blocks,), (THREADS,), tuple(map(_by_value, arguments)))


def floats(*shape: int) -> Array:
    """Allocate float32 for a kernel to fill."""
    return cupy.empty(shape, np.float32)


def blocks_for(frames: int, height: int, width: int, tile_width: int = TILE_WIDTH) -> int:
    """Size the grid for `for_each_tile`: the same number of blocks for each frame."""
    tiles = -(-height // TILE_HEIGHT) * -(-width // tile_width)
    each = min(round(frames * tiles / ENOUGH_BLOCKS) or 1, MOST_TILES)
    return frames * -(-tiles // each)


@cache
def _kernel(name: str, form: Variant | None) -> Any:
    code, options = sources.module(name, form)
    return cupy.RawKernel(code, name, options)  # compiled once a device, and kept on disk


def _by_value(argument: Any) -> Any:
    kind = type(argument)
    if kind is int:
        return np.int32(argument)
    if kind is float:
        return np.float32(argument)
    if not isinstance(argument, bytes):
        argument = (
            b"".join(map(_view, argument)) if isinstance(argument, tuple) else _view(argument)
        )
    return np.frombuffer(argument, _struct(len(argument)))  # CuPy passes a single item by value


@cache
def _struct(size: int) -> np.dtype[Any]:
    return np.dtype(f"V{size}")


def _view(array: Array | None) -> bytes:
    if array is None:
        return _NO_ARRAY
    listed = array.table.data.ptr if type(array) is FrameList else 0
    axes: int = array.ndim
    return _PACK[axes](array.data.ptr, listed, *array.strides, *array.shape)
