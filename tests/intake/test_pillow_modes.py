"""Pillow's images in the modes that are not taken as they are, and while Pillow still loads."""

import re
import sys
from types import ModuleType

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from tests.pictures import photo

DARK = photo(0.3)
DEEP = np.linspace(300, 9000, 48 * 64).astype(np.uint16).reshape(48, 64)


def advised(image):
    """Enhance what the error says to pass."""
    with pytest.raises(ValueError, match="is not supported") as raised:
        hr.enhance(image)
    expression = re.search("; pass (.*)", str(raised.value))[1]
    return np.asarray(hr.enhance(eval(expression, {"image": image, "numpy": np})))


@pytest.mark.parametrize("mode", ["P", "PA", "CMYK", "YCbCr", "HSV", "LAB", "RGBa", "La"])
def test_the_advice_gives_the_brightened_picture(mode):
    plain = Image.fromarray(DARK).convert({"RGBa": "RGBA", "La": "LA"}.get(mode, "RGB"))
    image = plain.quantize().convert(mode) if mode[0] == "P" else plain.convert(mode)
    first, wanted = advised(image)[..., 0], np.asarray(hr.enhance(plain))[..., 0]
    assert np.abs(first.astype(int) - wanted).mean() < 6


@pytest.mark.parametrize("mode", ["I", "I;16N"])
def test_16_bits_keep_their_levels(mode):
    image = Image.frombytes(mode, (64, 48), DEEP.astype(np.int32 if mode == "I" else np.uint16))
    assert np.array_equal(advised(image), hr.enhance(DEEP))


def test_8_bits_in_mode_i_are_not_taken_for_16():
    assert np.array_equal(
        advised(Image.fromarray(DARK[..., 1]).convert("I")), hr.enhance(DARK[..., 1])
    )


def test_more_than_16_bits_are_not_clipped():
    result = advised(Image.fromarray(DEEP.astype(np.int32) * 100))
    assert len(np.unique(result)) > 1000
    assert result.mean() > 900_000 / (1 << 20) / 2


def test_an_array_is_enhanced_while_another_thread_imports_pillow(monkeypatch):
    wanted = hr.enhance(DARK)
    monkeypatch.setitem(sys.modules, "PIL.Image", ModuleType("PIL.Image"))
    assert np.array_equal(hr.enhance(DARK), wanted)
