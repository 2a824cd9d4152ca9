"""Odd input gets a sensible result; bad input gets the cause and the remedy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import histretinex as hr
from tests.pictures import photo

pytestmark = [pytest.mark.usefixtures("cpu"), pytest.mark.filterwarnings("error")]
DARK = photo(0.3, step=8)
FLOATS = DARK / np.float32(255)
SETTINGS = [{}, {"gamma": 2.2}, {"denoise": True}]


def spoiled(sample):
    image = FLOATS.copy()
    image[-1, -1, 1] = sample
    return image


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("level", [0, 1, 20, 255])
@pytest.mark.parametrize("unit", [np.uint8(1), np.float32(1 / 255)], ids=["uint8", "float32"])
def test_one_level(level, unit, settings):
    result = hr.enhance(np.full((30, 40, 3), level, np.uint8) * unit, **settings) / unit
    assert np.ptp(result) == 0
    if level in (0, 255):
        assert result[0, 0, 0] == pytest.approx(level)
    else:
        assert level < result[0, 0, 0] < 128


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("size", [(1, 1), (1, 90), (90, 1), (2, 2), (7, 9), (13, 12), (97, 2101)])
def test_any_size(size, settings):
    image = np.random.default_rng(0).uniform(0.02, 0.2, (*size, 3)).astype(np.float32)
    result = hr.enhance(image, **settings)
    assert result.shape == image.shape
    assert 0 <= result.min() <= result.max() <= 1
    assert result.mean() > image.mean()


@pytest.mark.parametrize(
    "settings",
    [
        {"gamma": 1e-30},
        {"gamma": 1e30},
        {"alpha": 0, "beta": 0},
        {"alpha": 1e6, "beta": 1e6},
        {"rounds": 1},
        {"rounds": 300, "tolerance": 0},
        {"denoise": 10},
        {"denoise": 1e-20},
    ],
    ids=str,
)
def test_extreme_settings(settings):
    result = hr.enhance(FLOATS, **settings)
    assert 0 <= result.min() <= result.max() <= 1


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("factor", [1e-4, 1e-12, 1e-40])
def test_the_faintest_floats(factor, settings):
    image = FLOATS * np.float32(factor)
    result = hr.enhance(image, **settings)
    assert 0.99 * image.mean() <= result.mean() <= result.max() <= 1


def test_black_bars_do_not_count():
    barred = hr.enhance(np.pad(photo(0.3), ((96, 96), (0, 0), (0, 0))))
    assert not barred[:96].any()
    assert np.abs(barred[96:-96].astype(int) - hr.enhance(photo(0.3))).mean() < 2


@pytest.mark.parametrize(
    ("image", "error", "message"),
    [
        (spoiled(np.nan), ValueError, "NaN.*nan_to_num"),
        (spoiled(np.inf), ValueError, "infinity.*nan_to_num"),
        (spoiled(-0.01), ValueError, "-0.01.*clip"),
        (DARK.astype(np.float32), ValueError, r"outside \[0, 1\].*max_value="),
        ((DARK / 255 - 0.45) / 0.225, ValueError, "if it was normalised, enhance it before"),
        (DARK.astype(np.int16), TypeError, "int16.*uint8"),
        (DARK.astype(np.uint32), TypeError, "uint32.*uint16"),
        (DARK > 9, TypeError, "bool.*uint8"),
        (DARK[:0], ValueError, r"empty.*\(0, 80, 3\)"),
        (DARK[0, 0], ValueError, r"\(H, W\).*\(3,\)"),
        (DARK[None], ValueError, "enhance_batch"),
        (np.moveaxis(DARK, -1, 0), ValueError, "ambiguous.*channel_axis=0"),
        (DARK.tolist(), TypeError, "list.*asarray"),
        ("photo.jpg", TypeError, "str.*enhance_files"),
        (None, TypeError, "NoneType"),
        (Image.fromarray(DARK).convert("P"), ValueError, "'P'.*convert"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_bad_pictures(image, error, message):
    with pytest.raises(error, match=message):
        hr.enhance(image)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"gamma": 0}, ValueError, "gamma.*above 0"),
        ({"gamma": -1}, ValueError, "gamma.*above 0"),
        ({"gamma": np.nan}, ValueError, "gamma"),
        ({"gamma": "Auto"}, ValueError, "'auto'"),
        ({"strength": 1.5}, ValueError, "strength.*0 to 1"),
        ({"denoise": "yes"}, TypeError, "denoise.*True"),
        ({"alpha": -1}, ValueError, "alpha"),
        ({"rounds": 0}, ValueError, "rounds.*at least 1"),
        ({"threads": 0}, ValueError, "threads.*at least 1"),
        ({"backend": "opencl"}, ValueError, "'opencl'.*'numpy'"),
        ({"max_value": 1023}, ValueError, "max_value.*255"),
        ({"max_value": 15}, ValueError, r"outside \[0, 15\]"),
        ({"channel_axis": 0}, ValueError, "channel_axis=0.*1 to 4"),
        ({"mask": np.ones((3, 3), bool)}, ValueError, r"mask.*\(54, 80\)"),
        ({"mask": np.ones((54, 80))}, TypeError, "mask.*booleans"),
        ({"out": FLOATS}, ValueError, "out.*float32.*uint8"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_bad_settings(settings, error, message):
    with pytest.raises(error, match=message):
        hr.enhance(DARK, **settings)


def test_a_refused_picture_is_not_written_to():
    image = spoiled(2.0)
    with pytest.raises(ValueError, match="outside"):
        hr.enhance(image, out=image)
    assert_array_equal(image, spoiled(2.0))
