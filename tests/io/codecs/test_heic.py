"""HEIC, which is read and then written as another format."""

import io

import numpy as np
import pytest
from PIL import Image, ImageOps

from histretinex.io import read_picture
from histretinex.io.files import substitute_format
from histretinex.io.formats import FORMATS
from tests.io import kinds
from tests.io.kinds import assert_close, dim, rewrite, write_heic
from tests.io.test_metadata import exif


@pytest.mark.parametrize(
    ("pixels", "substitute"), [(dim(), "jpeg"), (dim(4), "png"), (dim(3, np.uint16), "png")]
)
def test_heic_goes_to_a_format_that_holds_it(tmp_path, pixels, substitute):
    path = tmp_path / "a.heic"
    kinds.write_heic(path, pixels)
    assert_close(read_picture(path).pixels, pixels, 3)
    assert (
        substitute_format(io.BytesIO(path.read_bytes()), FORMATS[read_picture(path).format]).name
        == substitute
    )


def test_heic_shows_the_same_way_up(tmp_path):
    write_heic(tmp_path / "a.heic", exif=exif(6))
    shown = ImageOps.exif_transpose(Image.open(rewrite(tmp_path / "a.heic", "png")[0]))
    assert np.abs(np.rot90(dim(), -1).astype(int) - shown).max() <= 3
