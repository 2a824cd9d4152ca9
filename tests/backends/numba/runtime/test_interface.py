"""Arguments reach a kernel through its C interface as they were passed, or are refused."""

import numpy as np
import pytest

from histretinex_numba.runtime.compiler import build, kernel_factory, reads, writes


@kernel_factory
def echo_kernel():
    def echo(flag, small, pair, count, out):
        grid, large = pair
        out[0], out[1], out[2], out[3] = flag, small, large, count
        out[4], out[5], out[6] = grid.shape[0], grid.size, grid[1, 2]

    pair = reads(np.int16, 2), np.float64
    return build(echo, np.bool_, np.float32, pair, np.intp, writes(np.float64, 1))


GRID = np.arange(40, dtype=np.int16).reshape(5, 8)


@pytest.mark.parametrize("grid", [GRID, GRID.T, GRID[::-2, 1::2], np.broadcast_to(GRID[1], (2, 8))])
def test_numbers_tuples_and_arrays_of_any_strides(grid):
    out = np.zeros(14)[::2]
    echo_kernel()(np.True_, 0.1, (grid, 0.1), np.int32(-3), out)
    assert out.tolist() == [1, np.float32(0.1), 0.1, -3, len(grid), grid.size, grid[1, 2]]


@pytest.mark.parametrize(
    ("grid", "out"),
    [
        (GRID.astype(np.uint16), np.zeros(7)),
        (GRID.astype(GRID.dtype.newbyteorder()), np.zeros(7)),
        (GRID[0], np.zeros(7)),
        (GRID.tolist(), np.zeros(7)),
        (GRID, np.broadcast_to(0.0, 7)),
    ],
)
def test_an_array_of_another_type_is_refused(grid, out):
    with pytest.raises(TypeError, match="a kernel takes"):
        echo_kernel()(True, 0.1, (grid, 0.1), 3, out)
