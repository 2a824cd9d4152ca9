"""PNG's colour key, chunks and text."""

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from histretinex.errors import FileError
from tests.io.kinds import dim, rewrite
from tests.io.test_blemishes import NOISY


def test_a_colour_key_becomes_alpha(tmp_path):
    pixels = dim()
    Image.fromarray(pixels).save(tmp_path / "a.png", transparency=tuple(pixels[0, 0].tolist()))
    alpha = np.array(Image.open(rewrite(tmp_path / "a.png")[0]))[..., 3]
    assert np.array_equal(alpha == 0, (pixels == pixels[0, 0]).all(axis=2))


def test_a_png_cut_between_two_chunks_of_pixels_is_refused(read):
    data = bytes(imagecodecs.png_encode(np.tile(NOISY, (8, 8, 1)), 0))
    with pytest.raises(FileError):
        read(data[: data.rindex(b"IDAT") - 4])


def test_png_text_and_gamma_are_kept_or_their_loss_is_noted(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Author", "Ana")
    chunks.add(b"gAMA", (100_000).to_bytes(4))
    Image.fromarray(dim()).save(tmp_path / "a.png", pnginfo=chunks)
    assert Image.open(rewrite(tmp_path / "a.png")[0]).info == {"Author": "Ana", "gamma": 1.0}
    comments, gamma = rewrite(tmp_path / "a.png", "jpeg")[1]
    assert "comments" in comments
    assert "gamma" in gamma
