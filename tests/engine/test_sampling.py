"""A large picture's histogram is counted on a sample, where that changes next to nothing."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.engine.backend import NumpyBackend
from histretinex.method import priors
from tests.pictures import photo

PICTURE = np.tile(photo(0.3, step=1), (2, 2, 1))[:800, :1024]
EVERY_PIXEL = np.ones(PICTURE.shape[:2], bool)


@pytest.fixture(autouse=True)
def _sampled_sooner(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    monkeypatch.setattr(priors, "SAMPLED_AREA", 2**19)


@pytest.mark.parametrize("period", [2, 5, 8, 21, 64, 256])
@pytest.mark.parametrize("axis", [0, 1])
def test_no_stripes_are_in_step_with_the_sample(period, axis):
    image = PICTURE.copy()
    stripes = np.moveaxis(image, axis, 0)
    stripes[np.arange(len(stripes)) % period < period // 2] //= 3
    sample, whole = hr.analyze(image), hr.analyze(image, mask=EVERY_PIXEL)
    assert not np.array_equal(sample.measured, whole.measured)
    moved = float(255 * whole.measured @ np.abs(sample.tone_curve - whole.tone_curve))
    assert moved < 0.6


@pytest.mark.parametrize("options", [{"look": "machine"}, {"gamma": 2.2}], ids=str)
def test_the_fixed_looks_count_every_pixel(monkeypatch, options):
    found = hr.enhance(PICTURE, **options)
    monkeypatch.setattr(priors, "SAMPLED_AREA", 2**40)
    assert_array_equal(found, hr.enhance(PICTURE, **options))


def test_strips_do_not_move_the_sample(monkeypatch):
    in_strips = hr.analyze(PICTURE).measured
    monkeypatch.setattr(NumpyBackend, "strip_pixels", 2**30)
    assert_array_equal(in_strips, hr.analyze(PICTURE).measured)
