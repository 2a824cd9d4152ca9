"""AVIF of more than 8 bits, whose metadata we write ourselves."""

import io

import imagecodecs
import numpy as np
import pytest

from histretinex.io import encode_picture
from histretinex.io.formats import FORMATS
from histretinex.io.metadata import Metadata
from histretinex.io.picture import Frame, Picture
from tests.io.kinds import dim
from tests.io.test_metadata import ICC, XMP, assert_described, exif


@pytest.mark.parametrize("orientation", range(1, 9))
def test_deep_avif_keeps_metadata_and_alpha(tmp_path, orientation):
    pixels = dim(4, np.uint16)
    frame = Frame(pixels, Metadata(ICC, exif(orientation).removeprefix(b"Exif\0\0"), XMP))
    data = encode_picture(Picture("png", [frame]), FORMATS["avif"])
    assert_described(io.BytesIO(data), orientation)
    assert np.abs(imagecodecs.avif_decode(data) - pixels / 16).max() < 40
