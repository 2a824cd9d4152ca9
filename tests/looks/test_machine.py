"""Models come to depend on the machine look, so its results are pinned."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import histretinex as hr
from tests.pictures import photo, room, shot

pytestmark = pytest.mark.usefixtures("cpu")


def look(image, **options):
    return hr.enhance(image, look="machine", **options)


@pytest.mark.parametrize(
    ("levels", "wanted"),
    [
        ([1, 2, 5, 20, 60], [1, 3, 9, 38, 106]),
        ([10, 12, 20, 40, 70], [13, 16, 28, 58, 99]),
        ([15, 25, 30, 40, 60], [18, 32, 39, 52, 78]),
    ],
)
def test_the_results_never_change(levels, wanted):
    assert look(np.tile(np.uint8(levels), (50, 10)))[0, :5].tolist() == wanted


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32", "float64"])
def test_a_well_lit_picture_passes_unchanged(dtype):
    white = {"uint8": 255, "uint16": 65535}.get(dtype, 1)
    bright = (room(0.6) * (white / 255)).astype(dtype)
    assert_array_equal(look(bright), bright)


def test_the_slope_stays_small_and_hues_are_kept():
    dark = shot(room(0.05), noise=1) / np.float32(255)
    gain = look(dark).sum(axis=2) / dark.sum(axis=2).clip(1e-9)
    assert 1.7 < np.median(gain) <= gain.max() <= 2
    assert_allclose(look(dark), dark * gain[..., None], atol=1e-6)


def test_depth_and_strength():
    dark = photo(0.3)
    assert_allclose(look(dark * np.uint16(257)) / 257, look(dark), atol=0.51)
    assert_allclose(look(dark, strength=0.5), (look(dark) / 2 + dark / 2), atol=1)


def test_an_analysis_repeats_it_and_saves_it_as_a_cube(tmp_path):
    dark = (photo() * 9.0).astype(np.uint16)
    found = hr.analyze(dark, look="machine")
    assert_array_equal(found.apply(dark), look(dark))
    found.save_cube(tmp_path / "look.cube", size=3)
    assert_allclose(np.loadtxt(tmp_path / "look.cube", skiprows=2)[13], 0.75, atol=0.005)
