"""The network's 16-bit kernels, on each kind of processor that they have instructions for."""

import pytest

from histretinex_numba.runtime import cache
from tests.processes import python

BOTH_WAYS = """
    import numba, numpy as np
    from histretinex_numba.runtime import deferred
    deferred.resolve()
    from histretinex.engine.backend import NumpyBackend
    from histretinex.method.unet import run
    from histretinex_numba.kernels.unet import MAPS, compute_row, layout, packed
    from histretinex_numba.kernels.unet import repeat_ends, row_of
    from histretinex_numba.kernels.unet import rows_needed

    @numba.njit
    def by_rows(cells, table, parameters, rings, out):
        height, width = len(cells), cells.shape[1] // 6
        first, last = np.zeros(MAPS, np.int64), np.zeros(MAPS, np.int64)
        done = np.zeros(MAPS, np.int64)
        for y in range(height):
            rows_needed(table, y, height, first, last)
            for index in range(MAPS):
                for row in range(done[index], last[index] + 1):
                    if index:
                        compute_row(table, parameters, rings, index, row, height, width)
                    else:
                        target = row_of(table, rings, 0, row)
                        for x in range(6 * width):
                            target[x] = cells[row, x]
                        repeat_ends(target, width, 6)
                done[index] = last[index] + 1
            for x in range(8 * width):
                out[y, x] = row_of(table, rings, MAPS - 1, y)[x]

    cells = np.random.default_rng(0).integers(-300, 300, (24, 40 * 6), np.int16)
    (table, size), out = layout(40), np.zeros((24, 40 * 8), np.int16)
    by_rows(cells, table, tuple(packed()), np.zeros(size, np.int16), out)
    wanted = run(NumpyBackend(), cells.reshape(1, 24, 40, 6).astype("f4"))
    print(np.array_equal(out.ravel(), wanted.ravel()), out.std() > 10)
"""


@pytest.mark.parametrize("features", ["", "+avx2"])
def test_an_older_processor_gets_numpys_integers(features):
    if features not in cache.processor()[1]:
        pytest.skip("this processor lacks AVX2")
    assert python(BOTH_WAYS, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=features) == "True True"
