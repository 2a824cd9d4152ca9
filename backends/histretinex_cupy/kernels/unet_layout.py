"""`method.unet` as the CUDA kernels take it: its feature maps' places, and its packed parameters.

A frame's maps lie one after another in one workspace. Each is stored as (channels / GROUP, height,
width, GROUP) 16-bit integers, so that neighbouring threads read neighbouring groups.
"""

from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.method import unet

GROUP = 8
"""The channels that a thread reads at once, and computes at once."""
POSITIONS = 2
"""The positions that a thread computes together, so that it reads each weight once for both."""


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
    first_row: int
    """Where its part of `packed_parameters` begins."""

    @property
    def slices(self) -> int:
        """Its output's groups of channels, counted for each place that upscaling makes."""
        return self.target_groups * self.upscale**2

    @property
    def taps(self) -> int:
        """The inputs that one output sums."""
        return self.size**2 * self.source_groups * GROUP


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
    for layer, target in zip(unet.LAYERS, maps[1:], strict=False):
        source = maps[layer.source]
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
            first_row=row,
        )
        found.append(own)
        row += own.slices * (own.taps + 3)
    return found


def packed_parameters() -> NDArray[np.float32]:
    """Rows of `GROUP` floats. Each layer's slices have their taps, then scale, bias and lowest."""
    slices = []
    for layer, own in zip(convolutions(), unet.stored_parameters(), strict=True):
        places = layer.upscale**2
        weights = own.weights.reshape(layer.size**2, -1, own.weights.shape[1])
        weights = _padded(weights, axis=1).reshape(layer.taps, -1)
        rows = np.vstack(
            [weights, own.scale, np.tile(own.bias, places), np.tile(own.lowest, places)]
        )
        rows = _padded(rows.reshape(len(rows), places, -1), axis=2)
        slices.append(rows.reshape(len(rows), -1, GROUP).swapaxes(0, 1).reshape(-1, GROUP))
    return np.concatenate(slices).astype(np.float32)


def _padded(array: NDArray[np.float32], axis: int) -> NDArray[np.float32]:
    """Add channels of zeros, up to whole groups."""
    widths = [(0, -size % GROUP * (k == axis)) for k, size in enumerate(array.shape)]
    return np.pad(array, widths)
