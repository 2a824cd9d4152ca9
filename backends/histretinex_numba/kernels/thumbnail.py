"""The thumbnail of frames whose pixels are all measured. See `method.thumbnail.shrink`."""

from functools import lru_cache

import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method.thumbnail import SAMPLES, SIDE, places
from histretinex_numba.runtime.compiler import Kernel, build, kernel_factory, reads, writes
from histretinex_numba.simd.pointers import DTYPES, clear, local

_COLUMNS = SIDE * SAMPLES * 3


def shrink(frames: Frames) -> Array:
    """Return the thumbnail's colours."""
    rows, columns = map(_places, frames.pixels.shape[1:3])
    colours = np.empty((frames.count, SIDE, SIDE, frames.colours), np.float32)
    share = 1 / (len(rows) * len(columns) // SIDE**2 * frames.max_value)
    kernel = shrink_kernel(DTYPES[frames.pixels.dtype], frames.colours)
    kernel(frames.pixels, rows, columns, share, colours)
    return colours


@lru_cache(maxsize=32)
def _places(size: int) -> Array:
    return places(np, size, None).astype(np.uintp)


@kernel_factory
def shrink_kernel(dtype: str, colours: int) -> Kernel:
    def shrink(pixels: Array, rows: Array, columns: Array, share: np.float32, out: Array) -> None:
        down, across, sums = len(rows) // SIDE, len(columns) // SIDE, local(np.float32, _COLUMNS)
        for frame in range(len(pixels)):
            for y in range(SIDE):
                clear(sums, len(columns) * colours)
                for row in rows[y * down : (y + 1) * down]:
                    for x in range(len(columns)):
                        column = columns[x]
                        for c in range(colours):
                            sums[x * colours + c] += np.float32(pixels[frame, row, column, c])
                for x in range(SIDE):
                    for c in range(colours):
                        total = np.float32(0)
                        for k in range(x * across, (x + 1) * across):
                            total += sums[k * colours + c]
                        out[frame, y, x, c] = total * share

    inputs = reads(dtype, 4), reads(np.uintp, 1), reads(np.uintp, 1), np.float32
    return build(shrink, *inputs, writes(np.float32, 4))
