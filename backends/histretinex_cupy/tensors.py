"""Lending PyTorch's CUDA tensors to the kernels through DLPack, with no copy and no wait."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import array_api_compat as compat
import cupy

from histretinex.arrays import Array
from histretinex.frames import Frames, Piece


@contextmanager
def borrowed(pieces: list[Piece], index: int) -> Iterator[list[Piece]]:
    """View any tensors as CuPy's arrays. GPU `index` holds them, and is CuPy's current device.

    DLPack makes the importer's stream wait for the exporter's. So the kernels come after the work
    that made the tensors, and PyTorch's next work comes after the kernels.
    """
    tensors = [n for n, piece in enumerate(pieces) if compat.is_torch_array(piece.frames.pixels)]
    if not tensors:
        yield pieces
        return
    torch = sys.modules["torch"]
    with torch.cuda.device(index):  # PyTorch exports from its current device only
        views = [_viewed(piece) for piece in pieces]
        try:
            yield views
        finally:
            torch.from_dlpack(views[tensors[0]].frames.pixels)


def _viewed(piece: Piece) -> Piece:
    frames, out, start = piece
    pixels, mask = _view(frames.pixels), _view(frames.mask)
    return Piece(Frames(pixels, frames.max_value, frames.bits, mask), _view(out), start)


def _view(array: Array | None) -> Array:
    return cupy.from_dlpack(array) if compat.is_torch_array(array) else array
