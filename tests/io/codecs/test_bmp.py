"""BMP with alpha, which we write ourselves."""

import numpy as np
from PIL import Image

from tests.io.kinds import dim, rewrite


def test_bmp_keeps_alpha(tmp_path):
    Image.fromarray(dim(4)).save(tmp_path / "a.png")
    assert np.array_equal(Image.open(rewrite(tmp_path / "a.png", "bmp")[0]), dim(4))
