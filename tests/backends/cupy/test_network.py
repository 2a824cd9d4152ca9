"""The cleaner's network. A GPU runs it on its tensor cores, and the stand-in without."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from histretinex.method import unet
from histretinex_cupy.kernels import unet_layout
from tests.conformance.subjects import REFERENCE, cupy_gpu, cupy_standin


@pytest.mark.parametrize("subject", [cupy_standin, pytest.param(cupy_gpu, marks=pytest.mark.gpu)])
def test_the_network_gives_numpys_very_integers(request, subject):
    put = subject(request).put
    from histretinex_cupy.kernels.cleaner import run_network

    cells = np.random.default_rng(0).integers(-300, 300, (2, 24, 40, unet.INPUTS))
    cells[1] *= 6  # so that some activations saturate
    workspace = np.zeros((2, 3, 5, unet_layout.workspace_bytes() // 2), np.float16)
    groups = workspace.reshape(2, -1, unet_layout.GROUP)
    groups[:, : 24 * 40] = np.pad(cells, [(0, 0)] * 3 + [(0, 2)]).reshape(2, -1, 8)
    placed = put(workspace)
    run_network(placed)
    found = placed.get().reshape(groups.shape)[:, -24 * 40 :]
    wanted = unet.run(REFERENCE, cells.astype(np.float32))
    assert np.abs(wanted).max() > 100
    assert_array_equal(found.reshape(wanted.shape), wanted)
