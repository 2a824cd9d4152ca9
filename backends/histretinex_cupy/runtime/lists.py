"""Separate arrays on a GPU as one stack of frames, so that a launch covers them all, uncopied."""

from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.frames import Frames, Piece
from histretinex.method.priors import can_sample, cell_size


class FrameList:
    """Stands for an (N, H, W[, C]) array in the kernels, which look each frame up in `table`.

    The frames may differ in size and strides. `shape` and `strides` are those of the largest, and
    each row of `table` is a `FrameEntry` of common.cuh. `arrays` own the memory.
    """

    def __init__(self, first: Array, places: NDArray[np.int64], table: Array = None) -> None:
        self.places, self.table = places, cupy.asarray(places) if table is None else table
        self.data, self.dtype, self.device = first.data, first.dtype, first.device
        _, *strides, height, width = places[np.argmax(places[:, 4] * places[:, 5])].tolist()
        self.shape = (len(places), height, width, *first.shape[3:])
        self.ndim = len(self.shape)
        self.strides = (0, *strides)[: self.ndim]
        self.arrays: Sequence[Array] = [first]

    @classmethod
    def of(cls, arrays: Sequence[Array]) -> "FrameList":
        """Join stacks of frames: CuPy's arrays, or PyTorch's tensors on the current device."""
        rows: list[tuple[int, ...]] = []
        for array in arrays:
            if isinstance(array, cupy.ndarray):
                start, strides = array.data.ptr, array.strides
            else:
                start, strides = array.data_ptr(), [x * array.itemsize for x in array.stride()]
            count, height, width = array.shape[:3]
            step, down, across, channel = (*strides, 0)[:4]
            rows += [(start + n * step, down, across, channel, height, width) for n in range(count)]
        places = np.array(rows, np.int64)
        places[:, 0] -= rows[0][0]
        listed = cls(as_cupy(arrays[0]), places)
        listed.arrays = arrays
        return listed

    def grid(self, cell: int, item_bytes: int = 4) -> "FrameList":
        """Allocate a float32, or so many bytes, for each cell of each frame."""
        places = np.zeros_like(self.places)
        places[:, 4:] = -(-self.places[:, 4:] // cell)
        places[:, 1], places[:, 2] = item_bytes * places[:, 5], item_bytes
        ends = np.cumsum(places[:, 1] * places[:, 4])
        places[1:, 0] = ends[:-1]
        return FrameList(cupy.empty(int(ends[-1]) // 4, np.float32), places)

    def twin(self) -> "FrameList":
        """Allocate another like this `grid`."""
        return FrameList(cupy.empty_like(self.arrays[0]), self.places, self.table)

    def __getitem__(self, key: Any) -> Array:
        """One frame, as `Frames.part(slice(n, n + 1))` asks for it."""
        number = key[0].start
        for array in self.arrays:
            if number < array.shape[0]:
                return array[number : number + 1]
            number -= array.shape[0]
        raise IndexError(key)


def as_cupy(array: Array | None) -> Array:
    """View a tensor as CuPy's array. Any other array, or None, stays as it is."""
    foreign = not (array is None or isinstance(array, cupy.ndarray | np.ndarray))
    return cupy.from_dlpack(array) if foreign else array


def join_by_format(chunk: list[Piece], ordered: bool) -> list[Piece]:
    """Join the pieces of each format, or if `ordered` neighbours only, as the kernels take them."""
    if len(chunk) == 1:
        return [_joined(chunk)]
    if ordered:
        return [_joined(list(group)) for _, group in groupby(chunk, _format)]
    groups: dict[Hashable, list[Piece]] = {}
    for piece in chunk:
        groups.setdefault(_format(piece), []).append(piece)
    return [_joined(group) for group in groups.values()]


def _format(piece: Piece) -> Hashable:
    frames = piece.frames
    _, height, width, channels = frames.pixels.shape
    form = frames.pixels.dtype, channels, frames.max_value, cell_size(height * width)
    measuring = can_sample(frames), cell_size(height * width, coarse=True)
    return form, measuring, frames.mask is None, piece.out is None


def _joined(pieces: list[Piece]) -> Piece:
    frames, out, start = pieces[0]
    if len(pieces) > 1:
        arrays = zip(*((p.frames.pixels, p.frames.mask, p.out) for p in pieces), strict=True)
        pixels, mask, out = (None if x[0] is None else FrameList.of(x) for x in arrays)
    elif isinstance(frames.pixels, cupy.ndarray):
        return pieces[0]
    else:
        pixels, mask, out = map(as_cupy, (frames.pixels, frames.mask, out))
    return Piece(Frames(pixels, frames.max_value, frames.bits, mask), out, start)
