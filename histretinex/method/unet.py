"""The cleaner's convolutional network: a U-Net with integer weights and activations.

Integers are held in float32, where their sums are exact below 2²⁴ in any order. So every BLAS
gives the same bits. No layer turns zeros into anything but zeros, and those that read the picture
have weights that sum to zero, so a flat picture gets no correction.

`benchmarks/training/train_cleaner.py` trains the weights.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, clamp
from histretinex.method.ops import Ops
from histretinex.method.priors import repeat_edges

WEIGHTS_FILE = Path(__file__).with_name("unet.npz")
WEIGHTS_VERSION = 1
LARGEST = 2047
"""Activations are clamped to this magnitude, which keeps every sum below 2²⁴."""
INPUTS = 6
"""Channels of the input, which has a cell for each 2×2 pixels: four lumas and two mean chromas."""
OFFSET = 16.0
"""The network reads the square root of a level plus this, which is nearly linear near black."""
PERIOD = 16
"""The side of the coarsest layer's cells, in pixels. Tiles start at multiples of it."""
REACH = 48
"""The network's receptive field: how many pixels beyond such a tile its result depends on."""


class Layer(NamedTuple):
    """One convolution. Feature maps are numbered: 0 is the input, and k + 1 is layer k's result."""

    source: int
    """The feature map that it reads."""
    size: int
    """The kernel's side. A 3×3 kernel has a stride of 1; for any other, the stride is its side."""
    channels: int
    skip: int | None = None
    """A feature map that is added before the activation."""
    upscale: int = 1
    """2 gives 2×2 results for each position, as a transposed convolution does."""
    linear: bool = False
    """Whether it has no rectifier and no bias."""

    @property
    def stride(self) -> int:
        return 1 if self.size == 3 else self.size


LAYERS = (
    Layer(0, 3, 16),  # 1: half size
    Layer(1, 2, 24),  # 2: a quarter
    Layer(2, 3, 24),
    Layer(0, 4, 8, linear=True),  # 4: the picture at an eighth, by fixed means
    Layer(4, 3, 32, linear=True),
    Layer(3, 2, 32, skip=5),  # 6: an eighth
    Layer(6, 3, 32),
    Layer(7, 2, 48),  # 8: a sixteenth
    Layer(8, 3, 48),
    Layer(9, 1, 32, skip=7, upscale=2),  # 10: an eighth
    Layer(10, 3, 32),
    Layer(11, 1, 24, skip=3, upscale=2),  # 12: a quarter
    Layer(12, 3, 24),
    Layer(13, 1, 16, skip=1, upscale=2),  # 14: half
    Layer(14, 3, 8, linear=True),
)


class Parameters(NamedTuple):
    """A layer gives max(round(x @ weights * scale) + skip + bias, lowest), up to `LARGEST`."""

    weights: Array
    """(size * size * inputs, upscale * upscale * channels) integers, each axis in that order."""
    scale: Array
    """One for each column of the weights."""
    bias: Array
    """(channels,) integers, at most 0."""
    lowest: Array
    """(channels,) integers, at most 0, and 0 where there is a bias."""


@cache
def stored_parameters() -> tuple[Parameters, ...]:
    """Read each layer's parameters from the package, as NumPy arrays."""
    with np.load(WEIGHTS_FILE) as file:
        if file["version"] != WEIGHTS_VERSION:
            raise RuntimeError(f"{WEIGHTS_FILE} is of another release; install histretinex again")
        return tuple(
            Parameters(*(file[f"{name}{index}"] for name in Parameters._fields))
            for index in range(len(LAYERS))
        )


def run(ops: Ops, cells: Array) -> Array:
    """Compute the last layer from (N, h, w, `INPUTS`) cells. h and w are multiples of 8."""
    xp, maps = ops.xp, [cells]
    for index, layer in enumerate(LAYERS):
        own = Parameters(*(ops.constant(_parameter, index, name) for name in Parameters._fields))
        sums = xp.round(_convolve(ops, maps[layer.source], layer, own.weights) * own.scale)
        if layer.upscale > 1:
            count, height, width, _ = sums.shape
            blocks = xp.reshape(sums, (count, height, width, layer.upscale, -1))
            blocks = xp.permute_dims(blocks, (0, 1, 3, 2, 4))
            sums = xp.reshape(blocks, (count, height * layer.upscale, -1, layer.channels))
        if layer.skip is not None:
            sums = sums + maps[layer.skip]
        maps.append(clamp(xp, sums + own.bias, own.lowest, float(LARGEST)))
    return maps[-1]


def _convolve(ops: Ops, features: Array, layer: Layer, weights: Array) -> Array:
    """Multiply each position's window by the weights. Beyond the edges, the nearest repeats."""
    xp, size, (count, height, width, channels) = ops.xp, layer.size, features.shape
    if size != 3:
        height, width = height // size, width // size
        windows = xp.reshape(features, (count, height, size, width, size * channels))
        windows = xp.reshape(xp.permute_dims(windows, (0, 1, 3, 2, 4)), (count, height * width, -1))
        return xp.reshape(xp.matmul(windows, weights), (count, height, width, -1))
    # One product for each row of the kernel, so that the input is copied three times and not nine.
    padded = repeat_edges(ops, features, -1, height + 1, axis=1)
    places = xp.arange(width, device=ops.device)[:, None] + xp.arange(-1, 2, device=ops.device)
    rows = xp.take(padded, xp.reshape(clamp(xp, places, 0, width - 1), (-1,)), axis=2)
    rows, taps = xp.reshape(rows, (count, -1, 3 * channels)), 3 * channels
    first, middle, last = (
        xp.matmul(
            rows[:, y * width : (y + height) * width, :], weights[y * taps : (y + 1) * taps, :]
        )
        for y in range(3)
    )
    return xp.reshape(first + middle + last, (count, height, width, -1))


def _parameter(index: int, name: str) -> NDArray[np.float32]:
    return np.asarray(getattr(stored_parameters()[index], name), np.float32)
