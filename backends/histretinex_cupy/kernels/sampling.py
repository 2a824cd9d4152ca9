"""The launchers of the kernels that read a sparse sample of each frame.

Of a frame that is too large to leave the host, only what they read is uploaded.
"""

from functools import lru_cache
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.frames import Frames, moved
from histretinex.method import noise, span, thumbnail
from histretinex.method.ops import TOP
from histretinex.method.thumbnail import Thumbnail
from histretinex_cupy.kernels.launch import launch
from histretinex_cupy.kernels.primitives import constant, variant
from histretinex_cupy.kernels.sources import THREADS
from histretinex_cupy.runtime.streams import stream_key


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
