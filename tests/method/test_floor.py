"""A flat black floor stays dark under the default curve, and nothing else is touched."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.method import tone
from tests.pictures import photo, read, room, shot


def dusk(floor, noise=0.0, street=0.4):
    levels = np.full((200, 300), float(floor))
    levels[:44] = np.linspace(25, 140, 300)
    middle = levels[44 : round(200 * (1 - street))]
    middle += 1 + np.random.default_rng(0).exponential(4, middle.shape)
    return shot(levels, noise)


def without_the_rule(monkeypatch, image):
    with monkeypatch.context() as patch:
        patch.setattr(tone, "hold_floor", lambda ops, histograms, levels, values: values)
        return hr.enhance(image, backend="numpy")


@pytest.mark.parametrize("floor", [1, 3, 6, 9])
@pytest.mark.parametrize(("noise", "street"), [(0, 0.4), (0.6, 0.4), (0, 0.2), (0, 0.7)])
def test_a_floor_stays_dark_and_the_rest_is_brightened(floor, noise, street):
    before = dusk(floor, noise, street)
    after = hr.enhance(before)
    assert after[-20:].mean() <= 32
    assert after[:44].mean() > 1.2 * before[:44].mean()
    assert (np.diff(hr.analyze(before).tone_curve) > 0).all()


def test_it_would_be_grey_otherwise_at_any_depth(monkeypatch):
    assert without_the_rule(monkeypatch, dusk(9))[-20:].mean() > 35
    assert hr.enhance(dusk(9) * np.uint16(250))[-20:].mean() <= 32 * 257


@pytest.mark.parametrize("image", [shot(room(0.06), 1), shot(room(0.4)), photo(0.3), photo()])
def test_a_picture_without_one_is_untouched(monkeypatch, image):
    assert_array_equal(hr.enhance(image, backend="numpy"), without_the_rule(monkeypatch, image))


def test_the_median_real_picture_is_untouched(monkeypatch, data):
    images = [read(path) for path in sorted((data / "lol/tune/low").iterdir())[::4]]
    moved = [np.abs(hr.enhance(x) - 1.0 * without_the_rule(monkeypatch, x)).mean() for x in images]
    assert np.median(moved) < 0.1
