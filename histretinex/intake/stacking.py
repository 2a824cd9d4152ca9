"""Joining small pictures of one shape into a stack, for which a CPU backend needs fewer calls."""

from collections.abc import Hashable

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.engine.pipeline import Enhancer
from histretinex.engine.task import Task
from histretinex.frames import Frames, Piece

_LARGEST_PICTURE = 2**19  # bytes: above this, two copies cost more than the calls that they save


class StackingEnhancer(Task):
    """A task that gives an `Enhancer` each chunk of small pictures that are alike as one stack."""

    def __init__(self, enhancer: Enhancer) -> None:
        super().__init__(enhancer.look, enhancer.smoothing)
        self._enhancer = enhancer

    @property
    def is_one_curve(self) -> bool:
        return self._enhancer.is_one_curve

    def __call__(self, backend: Backend, chunk: list[Piece]) -> None:
        layouts = {_layout(piece.frames) for piece in chunk}
        if len(chunk) == 1 or len(layouts) > 1 or None in layouts:
            return self._enhancer(backend, chunk)
        first = chunk[0].frames
        pixels = np.concatenate([piece.frames.pixels for piece in chunk])
        results = np.empty_like(pixels) if self.look.smooths else pixels
        stack = Frames(pixels, first.max_value, first.bits)
        self._enhancer(backend, [Piece(stack, results, chunk[0].start)])
        for piece, result in zip(chunk, results, strict=True):
            out: Array = piece.out
            out[0] = result


def _layout(frames: Frames) -> Hashable:
    """What the pictures of a stack have in common; None for one that is not to be stacked."""
    pixels = frames.pixels
    if type(pixels) is not np.ndarray or frames.mask is not None or len(pixels) != 1:
        return None
    if pixels.nbytes > _LARGEST_PICTURE:
        return None
    return pixels.shape, pixels.dtype, pixels.strides[2:], frames.max_value
