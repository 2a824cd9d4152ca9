"""Taking a chunk of host frames to the GPU and back through pinned memory, on streams of their own.

While one chunk is computed on the caller's stream, the next goes up and the last comes down.
Arrays that the caller has pinned go up and come down as they are.
"""

import math
from collections.abc import Hashable
from concurrent.futures import Executor, ThreadPoolExecutor
from itertools import accumulate, groupby, pairwise
from typing import Any, NamedTuple

import cupy
import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.frames import Frames, Piece
from histretinex.options import default_threads
from histretinex_cupy.runtime.copying import MOST_THREADS, Copy, copy_all
from histretinex_cupy.runtime.streams import using

_OUT_OF_MEMORY = 2
_HOST_MEMORY = 1


class CopyStreams(NamedTuple):
    """One GPU's streams and threads for copies. CuPy pools memory by stream, so they are kept."""

    up: Any
    down: Any
    pool: Executor
    threads: int | None = None

    @classmethod
    def create(cls) -> "CopyStreams":
        up, down = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))
        return cls(up, down, ThreadPoolExecutor(MOST_THREADS, "histretinex-copy"))

    def copy(self, copies: list[Copy]) -> None:
        copy_all(copies, self.pool, self.threads or default_threads())


def on_host(piece: Piece) -> bool:
    return isinstance(piece.frames.pixels, np.ndarray)


def device_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The dtype in the GPU's byte order, and no wider than it can hold."""
    return np.dtype(np.float64) if dtype.itemsize > 8 else dtype.newbyteorder("=")


class ChunkTransfer:
    """One chunk's buffers: `upload`, compute, `download`, then `finish`; or at any point `wait`.

    They are used by streams other than the one that they would be freed to, so all are held until
    those streams are done.
    """

    def __init__(self, copy_streams: CopyStreams) -> None:
        self._copies = copy_streams
        self._held: list[Array] = []
        self._downloads: list[tuple[NDArray[Any], Array]] = []
        self._host_copies: list[Copy] = []
        self._downloaded: Any = None

    def upload(self, chunk: list[Piece]) -> list[Piece]:
        """Return the chunk on the GPU. Neighbours of one format become one stack."""
        moved: list[Piece] = []
        for kind, group in groupby(chunk, _format):
            pieces = list(group)
            moved += pieces if kind is None else [self._upload_stack(pieces)]
        if self._held:
            cupy.cuda.get_current_stream().wait_event(self._copies.up.record())
        return moved

    def download(self) -> None:
        """Queue the results' copies behind the work that is queued."""
        if self._held:
            down = self._copies.down
            down.wait_event(cupy.cuda.get_current_stream().record())
            for pinned, result in self._downloads:
                result.get(stream=down, out=pinned, blocking=False)
            self._downloaded = down.record()

    def finish(self) -> None:
        """Put the results where the caller wants them."""
        self.wait()
        if self._host_copies:
            self._copies.copy(self._host_copies)

    def wait(self) -> None:
        """Synchronise, after which the buffers can be let go."""
        if self._downloaded is not None:
            self._downloaded.synchronize()
        elif self._held:
            for stream in (self._copies.up, self._copies.down, cupy.cuda.get_current_stream()):
                stream.synchronize()

    def _upload_stack(self, pieces: list[Piece]) -> Piece:
        frames, out, start = pieces[0]
        # Planes stay planes: the kernels take any strides, and the host transposes slowly.
        planar = abs(frames.pixels.strides[3]) > abs(frames.pixels.strides[2])
        to_buffer, to_frames = ((0, 3, 1, 2), (0, 2, 3, 1)) if planar else ((0, 1, 2, 3),) * 2
        staged, pixels = self._upload_parts([p.frames.pixels.transpose(to_buffer) for p in pieces])
        masks = [piece.frames.mask for piece in pieces]
        mask = None if frames.mask is None else self._upload_parts(masks)[1]
        if out is not None:
            outs: list[Any] = [piece.out for piece in pieces]
            result = self._allocate_result([x.transpose(to_buffer) for x in outs], pixels, staged)
            out = result.transpose(to_frames)
        stack = Frames(pixels.transpose(to_frames), frames.max_value, frames.bits, mask)
        return Piece(stack, out, start)

    def _upload_parts(self, parts: list[Any]) -> tuple[NDArray[Any] | None, Array]:
        """Return the buffer that the parts were staged in, if any, and their stack on the GPU."""
        shape = (sum(len(part) for part in parts), *parts[0].shape[1:])
        dtype = device_dtype(parts[0].dtype)
        staged = None if all(_is_pinned(part, dtype) for part in parts) else _pinned(shape, dtype)
        with using(self._copies.up):
            array = cupy.empty(shape, dtype)
        self._held += [staged, array]
        if staged is not None:
            self._copies.copy(list(zip(_split(staged, parts), parts, strict=True)))
            parts = [staged]
        for target, source in zip(_split(array, parts), parts, strict=True):
            target.set(source, stream=self._copies.up)
        return staged, array

    def _allocate_result(self, outs: list[Any], like: Array, staged: NDArray[Any] | None) -> Array:
        """Allocate a result that is to end in `outs`. It may come down to the input's buffer."""
        result = cupy.empty(like.shape, like.dtype)
        if not all(_is_pinned(out, like.dtype) for out in outs):
            staged = _pinned(like.shape, like.dtype) if staged is None else staged
            self._host_copies += zip(outs, _split(staged, outs), strict=True)
            outs = [staged]
        self._downloads += zip(outs, _split(result, outs), strict=True)
        return result


def _split(whole: Array, parts: list[Any]) -> list[Array]:
    return [whole[start:stop] for start, stop in pairwise(accumulate(map(len, parts), initial=0))]


def _is_pinned(array: NDArray[Any], dtype: np.dtype[Any]) -> bool:
    """Whether the GPU can copy the array as it lies."""
    if array.dtype != dtype or not array.flags.c_contiguous:
        return False
    ends = array.ctypes.data, array.ctypes.data + array.nbytes - 1
    return all(cupy.cuda.runtime.pointerGetAttributes(end).type == _HOST_MEMORY for end in ends)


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
