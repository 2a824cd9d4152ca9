"""Taking a chunk of host frames to the GPU and back through pinned memory, on streams of their own.

While one chunk is computed on the caller's stream, the next goes up and the last comes down.
"""

import math
from collections.abc import Hashable
from itertools import groupby
from typing import Any, NamedTuple

import cupy
import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.frames import Frames, Piece

_OUT_OF_MEMORY = 2


class Lanes(NamedTuple):
    """One GPU's streams for copies. CuPy pools memory by stream, so they are kept."""

    up: Any
    down: Any

    @classmethod
    def create(cls) -> "Lanes":
        return cls(cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True))


class _Return(NamedTuple):
    """A result on the GPU, the pinned buffer that it comes down to, and its parts' last stops."""

    result: Array
    pinned: NDArray[Any]
    parts: list[tuple[NDArray[Any], NDArray[Any]]]


def on_host(piece: Piece) -> bool:
    return isinstance(piece.frames.pixels, np.ndarray)


def device_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The dtype in the GPU's byte order, and no wider than it can hold."""
    return np.dtype(np.float64) if dtype.itemsize > 8 else dtype.newbyteorder("=")


class Shipment:
    """One chunk's buffers: `send`, compute, `recall`, then `deliver`; or at any point `wait`.

    They are used by streams other than the one that they would be freed to, so all are held until
    those streams are done.
    """

    def __init__(self, lanes: Lanes) -> None:
        self._lanes = lanes
        self._held: list[Array] = []
        self._returns: list[_Return] = []
        self._arrived: Any = None

    def send(self, chunk: list[Piece]) -> list[Piece]:
        """Return the chunk on the GPU. Neighbours of one format become one stack."""
        moved: list[Piece] = []
        for kind, group in groupby(chunk, _format):
            pieces = list(group)
            moved += pieces if kind is None else [self._send_stack(pieces)]
        if self._held:
            cupy.cuda.get_current_stream().wait_event(self._lanes.up.record())
        return moved

    def recall(self) -> None:
        """Queue the results' copies behind the work that is queued."""
        if self._held:
            down = self._lanes.down
            down.wait_event(cupy.cuda.get_current_stream().record())
            for result, pinned, _ in self._returns:
                result.get(stream=down, out=pinned, blocking=False)
            self._arrived = down.record()

    def deliver(self) -> None:
        """Put the results where the caller wants them."""
        self.wait()
        for _, _, parts in self._returns:
            for out, part in parts:
                out[...] = part

    def wait(self) -> None:
        """Synchronise, after which the buffers can be let go."""
        if self._arrived is not None:
            self._arrived.synchronize()
        elif self._held:
            for stream in (*self._lanes, cupy.cuda.get_current_stream()):
                stream.synchronize()

    def _send_stack(self, pieces: list[Piece]) -> Piece:
        frames, out, start = pieces[0]
        # Planes stay planes: the kernels take any strides, and the host transposes slowly.
        planar = abs(frames.pixels.strides[3]) > abs(frames.pixels.strides[2])
        to_buffer, to_frames = ((0, 3, 1, 2), (0, 2, 3, 1)) if planar else ((0, 1, 2, 3),) * 2
        pinned, pixels = self._upload([p.frames.pixels.transpose(to_buffer) for p in pieces])
        mask = None if frames.mask is None else self._upload([p.frames.mask for p in pieces])[1]
        if out is not None:
            ends = np.cumsum([piece.frames.count for piece in pieces[:-1]], dtype=int)
            outs: list[Any] = [piece.out for piece in pieces]
            parts = list(zip(outs, np.split(pinned.transpose(to_frames), ends), strict=True))
            self._returns.append(_Return(cupy.empty(pixels.shape, pixels.dtype), pinned, parts))
            out = self._returns[-1].result.transpose(to_frames)
        stack = Frames(pixels.transpose(to_frames), frames.max_value, frames.bits, mask)
        return Piece(stack, out, start)

    def _upload(self, parts: list[Any]) -> tuple[NDArray[Any], Array]:
        shape = (sum(len(part) for part in parts), *parts[0].shape[1:])
        pinned = np.concatenate(parts, out=_pinned(shape, device_dtype(parts[0].dtype)))
        with self._lanes.up:
            array = cupy.empty(shape, pinned.dtype)
        self._held += [pinned, array]
        array.set(pinned, stream=self._lanes.up)
        return pinned, array


def _format(piece: Piece) -> Hashable:
    """What pieces must share to be stacked; None for one that is on the GPU already."""
    frames, pixels = piece.frames, piece.frames.pixels
    if not on_host(piece):
        return None
    return pixels.shape[1:], pixels.dtype, frames.max_value, frames.mask is None, piece.out is None


def _pinned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    count = math.prod(shape)
    try:
        memory = cupy.cuda.alloc_pinned_memory(count * dtype.itemsize)
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status == _OUT_OF_MEMORY:
            raise MemoryError("out of pinned memory") from error
        raise
    return np.frombuffer(memory, dtype, count).reshape(shape)
