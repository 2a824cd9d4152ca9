"""`method.unet` as the CUDA kernels take it: its feature maps' places, and its packed parameters.

A frame's maps lie one after another in one workspace. Each is stored as (channels / GROUP, height,
width, GROUP) float16, so that neighbouring threads read neighbouring groups.
"""

from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.method import unet

GROUP = 8
"""The channels that the tensor cores take at once, and give at once."""
MOST_SLICES = 4
"""The most groups of output channels that a warp computes together, from one read of the input."""
LARGEST_WEIGHT = 2048
"""Float16 holds every integer up to this. A layer with larger weights has them in two parts."""


class FeatureMap(NamedTuple):
    """Sizes are for one square of `unet.PERIOD` pixels, and a frame has a whole number of those."""

    start: int
    """The groups that the earlier maps take."""
    side: int
    groups: int


class Convolution(NamedTuple):
    """A layer, as `convolve` takes it. The kernel's parameters are declared from these names."""

    source_start: int
    source_side: int
    source_groups: int
    target_start: int
    target_groups: int
    skip_start: int
    """-1 if there is none."""
    size: int
    stride: int
    upscale: int
    parts: int
    """The rows of weights, 1 or 2, that add up to those of a group of inputs."""
    together: int
    """The slices that a warp computes."""
    first_row: int
    """Where its part of `packed_parameters` begins."""

    @property
    def slices(self) -> int:
        """Its output's groups of channels, counted for each place that upscaling makes."""
        return self.target_groups * self.upscale**2

    @property
    def rows(self) -> int:
        """A slice's rows of `packed_parameters`."""
        return self.size**2 * self.source_groups * self.parts + 1


@cache
def feature_maps() -> list[FeatureMap]:
    """The input, each layer's result, and an empty map at the end of the workspace."""
    sides = [unet.PERIOD // 2]
    for layer in unet.LAYERS:
        sides.append(sides[layer.source] // layer.stride * layer.upscale)
    groups = [-(-x // GROUP) for x in (unet.INPUTS, *(layer.channels for layer in unet.LAYERS))]
    starts = accumulate((side**2 * x for side, x in zip(sides, groups, strict=True)), initial=0)
    return list(map(FeatureMap, starts, [*sides, 0], [*groups, 0]))


def workspace_bytes() -> int:
    """For each square of `unet.PERIOD` pixels."""
    return feature_maps()[-1].start * GROUP * 2


@cache
def convolutions() -> list[Convolution]:
    maps, found, row = feature_maps(), [], 0
    for layer, stored, target in zip(unet.LAYERS, unet.stored_parameters(), maps[1:], strict=False):
        source, slices = maps[layer.source], target.groups * layer.upscale**2
        own = Convolution(
            source_start=source.start,
            source_side=source.side,
            source_groups=source.groups,
            target_start=target.start,
            target_groups=target.groups,
            skip_start=-1 if layer.skip is None else maps[layer.skip].start,
            size=layer.size,
            stride=layer.stride,
            upscale=layer.upscale,
            parts=1 if np.abs(stored.weights).max() <= LARGEST_WEIGHT else 2,
            together=max(n for n in range(1, MOST_SLICES + 1) if slices % n == 0),
            first_row=row,
        )
        found.append(own)
        row += own.slices * own.rows
    return found


def packed_parameters() -> NDArray[np.uint8]:
    """Return the bytes of each `Row` of unet.cu, for each slice of each layer in turn.

    A slice has its weights as (output, input) float16 for each tap, group of inputs and part. Its
    last row holds its scale, bias and lowest as float32.
    """
    found = []
    for layer, own in zip(convolutions(), unet.stored_parameters(), strict=True):
        places = layer.upscale**2
        weights = own.weights.reshape(layer.size**2, -1, places, own.bias.size).astype(np.float32)
        weights = _padded(_padded(weights, axis=1), axis=3).reshape(-1, GROUP, layer.slices, GROUP)
        rounded = weights.astype(np.float16)
        parts = np.stack([rounded, (weights - rounded).astype(np.float16)][: layer.parts])
        parts = parts.transpose(3, 1, 0, 4, 2).reshape(layer.slices, -1, GROUP**2)

        last = np.zeros((4, places, own.bias.size), np.float32)
        last[0], last[1], last[2] = own.scale.reshape(places, -1), own.bias, own.lowest
        last = _padded(last, axis=2).reshape(4, layer.slices, GROUP).swapaxes(0, 1)
        rows = parts, last.reshape(layer.slices, 1, -1)
        found.append(np.hstack([np.ascontiguousarray(x).view(np.uint8) for x in rows]))
    return np.concatenate([x.reshape(-1, 2 * GROUP**2) for x in found])


def _padded(array: NDArray[np.float32], axis: int) -> NDArray[np.float32]:
    """Add channels of zeros, up to whole groups."""
    widths = [(0, -size % GROUP * (k == axis)) for k, size in enumerate(array.shape)]
    return np.pad(array, widths)
