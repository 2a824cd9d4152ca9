"""The kernel's spans are NumPy's to the bit, on both sides of every threshold."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from histretinex.engine import registry
from histretinex.frames import Frames


@pytest.mark.parametrize(
    ("dtype", "white", "shape"),
    [("float32", 1, (127, 127, 3)), ("float32", 255, (9, 300, 1)), ("uint16", 4095, (70, 200, 3))],
)
def test_both_spans(dtype, white, shape):
    random, count = np.random.default_rng(0), 60
    each = (count, 1, 1, 1)
    levels = random.random((count, *shape)) * 255 * 2 ** random.uniform(-11, 0, each)
    levels += (levels.round() - levels) * random.uniform(0, 1.5, each).clip(0, 1)
    lamps = random.random((count, *shape[:2], 1)) < 10 ** random.uniform(-4, -1, each)
    pixels = (np.where(lamps, 255, levels) * (white / 255)).astype(dtype)[:, ::-1]
    pixels[0] = 0
    frames = Frames(pixels, float(white), 16 * (dtype == "uint16"))
    ours, theirs = registry.choose("numba"), registry.choose("numpy")
    for choose in (lambda x: x.choose_bins(frames, True), lambda x: x.fit_bins(frames)):
        found, wanted = choose(ours), choose(theirs)
        assert len(np.unique(wanted[0])) > 3
        for one, other in zip(found, wanted, strict=True):
            assert_array_equal(one, other, strict=True)
