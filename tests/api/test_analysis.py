import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import histretinex as hr
from tests.pictures import photo, value

pytestmark = pytest.mark.usefixtures("cpu")
DARK = photo(0.3)


def test_the_histograms_describe_the_picture_and_its_result():
    found = hr.analyze(DARK, gamma=2.2)
    for name in ("measured", "illumination", "reflectance", "estimated", "target"):
        assert getattr(found, name).sum() == pytest.approx(1)
    assert_allclose(
        found.measured, np.bincount(DARK.max(axis=2).ravel(), None, 256) * 3 / DARK.size
    )
    assert np.abs(np.cumsum(found.estimated - found.measured)).max() < 0.1
    brightened = value(hr.enhance(DARK, gamma=2.2))
    assert 255 * found.target @ found.target_levels == pytest.approx(brightened.mean(), abs=1)
    assert_allclose(255 * found.tone_curve[DARK.max(axis=2)], brightened, atol=0.501)


def test_rounds_and_tolerance():
    assert hr.analyze(DARK, rounds=13, tolerance=0).rounds == 13
    assert hr.analyze(DARK, tolerance=0.05).rounds < hr.analyze(DARK).rounds <= 10
    assert hr.analyze(DARK * 0).rounds == 0


@pytest.mark.parametrize("image", [DARK, DARK * np.uint16(9), DARK / 999], ids=lambda x: x.dtype)
def test_applying_the_curve_is_enhancing(image):
    assert_array_equal(
        hr.analyze(image, strength=0.8).apply(image), hr.enhance(image, strength=0.8)
    )


def test_the_curve_serves_levels_that_the_picture_lacks():
    ramp = np.arange(65536, dtype=np.uint16).reshape(256, 256)
    result = hr.analyze(DARK // 4 * 4, gamma=2.2).apply(ramp).ravel().astype(int)
    assert (result[0], result[-1]) == (0, 65535)
    assert 0 <= np.diff(result).min() <= np.diff(result).max() < 40


def test_applying_refuses_invalid_samples():
    with pytest.raises(ValueError, match="outside"):
        hr.analyze(DARK).apply(DARK.astype(np.float32))
