"""The network's 16-bit kernels, on each kind of processor that they have instructions for."""

import numba
import numpy as np
import pytest

from histretinex.method.unet import LAYERS
from histretinex_numba.kernels import unet
from histretinex_numba.runtime import cache, deferred
from tests.processes import python

BOTH_WAYS = """
    import numba, numpy as np
    from histretinex_numba.runtime import deferred
    deferred.resolve()
    from histretinex.engine.backend import NumpyBackend
    from histretinex.method.unet import run
    from histretinex_numba.kernels.unet import MAPS, advance, layout, next_map, packed
    from histretinex_numba.kernels.unet import repeat_ends, row_of, skip_to

    @numba.njit
    def by_rows(cells, table, parameters, rings, out):
        height, width, done = len(cells), cells.shape[1] // 6, np.zeros(MAPS, np.int64)
        for y in range(height):
            skip_to(table, y, done)
            while done[MAPS - 1] <= y:
                index = next_map(table, done, height)
                if index:
                    advance(table, parameters, rings, index, done, height, width)
                else:
                    target = row_of(table, rings, 0, done[0])
                    for x in range(6 * width):
                        target[x] = cells[done[0], x]
                    repeat_ends(target, width, 6)
                    done[0] += 1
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


def test_each_ring_holds_just_the_rows_that_are_read_again():
    """Whichever rows of the result are passed over, as those that need no cleaning are."""
    deferred.resolve()
    table, most = unet.layout(8)[0], [1] * (unet.MAPS - 1) + [2]
    skip_to = numba.njit(lambda table, y, done: unet.skip_to(table, y, done))
    next_map = numba.njit(lambda table, done, height: unet.next_map(table, done, height))
    # From each place in a period of the pairs, a row, a gap, short or long, and more rows.
    for start in range(64, 80):
        for gap in range(1, 90, 3):
            done = np.zeros(unet.MAPS, np.int64)
            for y in start, *range(start + gap, start + gap + (3 if gap % 16 else 40)):
                skip_to(table, y, done)
                while done[-1] <= y:
                    index = next_map(table, done, 512)
                    if index:
                        layer, row = LAYERS[index - 1], done[index]
                        oldest = row - 1 if layer.size == 3 else row // layer.upscale * layer.size
                        most[layer.source] = max(most[layer.source], done[layer.source] - oldest)
                        if layer.skip:
                            most[layer.skip] = max(most[layer.skip], done[layer.skip] - row)
                    done[index] += 2 if index and LAYERS[index - 1].size == 3 else 1
    assert list(map(int, most)) == list(unet._RING_ROWS)
