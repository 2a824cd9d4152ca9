"""Launching a kernel. CuPy checks none of its arguments, so here alone they get their C types."""

import threading
from collections.abc import Hashable
from functools import cache
from typing import Any

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex_cupy import sources
from histretinex_cupy.sources import THREADS, TILE_HEIGHT, TILE_WIDTH

MOST_TILES = 8
"""The most tiles for one block. More tiles share the cost of its histogram."""
ENOUGH_BLOCKS = 1024
"""So many blocks keep a large GPU busy."""

VIEW = np.dtype([("data", np.uint64), ("stride", np.int64, 4), ("size", np.int32, 4)])


def launch(kernel: str, sample: str | None, blocks: int, *arguments: Any) -> None:
    """Queue a kernel on the current stream of the current device.

    An int goes as `int`, a float as `float`, an array or None as a `View`, and a tuple of those
    as a struct of views.
    """
    _kernel(kernel, sample)((blocks,), (THREADS,), tuple(map(_by_value, arguments)))


def blocks_for(frames: int, height: int, width: int, tile_width: int = TILE_WIDTH) -> int:
    """Size the grid for `for_each_tile`: the same number of blocks for each frame."""
    tiles = -(-height // TILE_HEIGHT) * -(-width // tile_width)
    each = min(max(frames * tiles // ENOUGH_BLOCKS, 1), MOST_TILES)
    return frames * -(-tiles // each)


def queue() -> Hashable:
    """Name the current stream. What is uploaded on it can be used and freed on it, unguarded."""
    # Each thread's own default stream has the same handle.
    return cupy.cuda.runtime.getDevice(), cupy.cuda.get_current_stream().ptr, threading.get_ident()


@cache
def _kernel(name: str, sample: str | None) -> Any:
    code, options = sources.module(sample)
    return cupy.RawKernel(code, name, options)  # compiled once a device, and kept on disk


def _by_value(argument: Any) -> Any:
    if isinstance(argument, int):
        return np.int32(argument)
    if isinstance(argument, float):
        return np.float32(argument)
    arrays = argument if isinstance(argument, tuple) else (argument,)
    return np.array([([_view(array) for array in arrays],)], _struct(len(arrays)))


@cache
def _struct(count: int) -> np.dtype[Any]:
    """One item that holds so many views. CuPy passes a NumPy array of one item by value."""
    return np.dtype([("views", VIEW, (count,))])


def _view(array: Array | None) -> tuple[int, tuple[int, ...], tuple[int, ...]]:
    if array is None:
        return 0, (0,) * 4, (0,) * 4
    missing = 4 - array.ndim
    return array.data.ptr, array.strides + (0,) * missing, array.shape + (1,) * missing
