"""The curve's kernel, on each kind of processor that it has instructions for."""

import pytest

from histretinex_numba.runtime import cache
from tests.processes import python


@pytest.mark.parametrize("features", ["", "+avx2"])
def test_an_older_processor_gets_the_same_pixels(tmp_path, features):
    """Packed RGB is scaled with the instructions of AVX-512 or AVX2 where there are any."""
    if features not in cache.processor()[1]:
        pytest.skip("this processor lacks AVX2")
    code = """
        import numpy as np
        from histretinex.engine import registry
        from histretinex.frames import Frames
        from histretinex.method.curve import Gains
        frames = Frames(np.random.default_rng(0).integers(0, 240, (1, 900, 900, 3), "u1"), 255.0, 8)
        slopes = np.linspace(9, 0.5, 256, dtype="f4")[None]
        outs = np.zeros((2, *frames.pixels.shape), np.uint8)
        for name, out in zip(("numba", "numpy"), outs):
            registry.choose(name).apply(frames, Gains(np.ones(1, "f4"), slopes, slopes * 0), out)
        print((outs[0] == outs[1]).all(), outs.max())
    """
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    assert python(code, NUMBA_CACHE_DIR=tmp_path, **generic) == "True 255"
