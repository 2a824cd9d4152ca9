"""A plan is kept for calls of one kind, and must carry nothing over from one to the next."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.engine.probe import dark_scene
from histretinex.intake import shortcut
from histretinex.method import priors
from histretinex_numba import plans

FRAMES = dark_scene((4, 70, 1100, 3))
OPTIONS = [{}, {"strength": 0.4}, {"gamma": 2.2}, {"look": "machine"}]


def assert_as_numpy(image, **options):
    wanted = hr.enhance(image, backend="numpy", **options)
    assert_array_equal(hr.enhance(image, backend="numba", **options), wanted)


@pytest.fixture
def made(monkeypatch):
    plans._idle.cache_clear()
    made, launches = [], plans._Launches
    monkeypatch.setattr(plans, "_Launches", lambda *x: made.append(x[0]) or launches(*x))
    return made


def test_one_plan_serves_all_pictures_with_the_same_shape_and_look(made):
    for image in FRAMES:
        for options in OPTIONS:
            assert_as_numpy(image, **options)
    assert len(made) == 2


def test_a_plan_samples_where_the_general_way_does(made, monkeypatch):
    monkeypatch.setattr(priors, "SAMPLED_AREA", 1000)
    monkeypatch.setattr(shortcut, "_known", {})
    for options in OPTIONS:
        assert_as_numpy(FRAMES[0], **options)
    assert [plan.sampled for plan in made] == [True, False, False]


def test_one_shape_in_other_layouts_and_depths():
    image = FRAMES[0]
    planar = np.moveaxis(np.moveaxis(image, -1, 0).copy(), 0, -1)
    for view in (image, image[::-1], image[:, ::-1], image[..., ::-1], planar):
        assert_as_numpy(view)
    assert_as_numpy(image // 4, max_value=63)
    assert_as_numpy(image, mask=image[..., 0] > 9)
    out = hr.enhance(image, out=np.empty_like(planar), backend="numba")
    assert_array_equal(out, hr.enhance(image, backend="numpy"))


def test_threads_do_not_share_a_plan():
    wanted = hr.enhance_batch(FRAMES, backend="numpy")
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda k: hr.enhance(FRAMES[k % 4], backend="numba"), range(200))
    assert_array_equal(list(found), np.tile(wanted, (50, 1, 1, 1)))


def test_black_is_left_out_all_along_a_wide_row():
    image = FRAMES[0] * (np.random.default_rng(0).random((70, 1100, 1)) < 0.1)
    ours, theirs = (hr.analyze(image, backend=name) for name in ("numba", "numpy"))
    assert 0 < theirs.measured[0] < 0.88  # of the 0.9 that is black
    assert_array_equal(ours.measured, theirs.measured)


@pytest.mark.parametrize("look", ["curve", "machine"])
def test_a_plan_for_floats_follows_each_pictures_range(made, look):
    image = np.moveaxis(dark_scene((1, 70, 150, 3), "float32")[0], -1, 0).copy()
    broken = image.copy()
    broken[1, 40, 7] = np.nan
    for scaled in (image, image / 64, (image * 255).round() / 255):
        assert_as_numpy(scaled, look=look, channel_axis=0)
        with pytest.raises(ValueError, match="NaN"):
            hr.enhance(broken, look=look, channel_axis=0, out=broken, backend="numba")
    assert_array_equal(broken[0], image[0])
    assert len(made) == 1
    assert_as_numpy(image * 200, look=look, channel_axis=0, max_value=255)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_plan_has_the_cells_of_the_general_way(made, options):
    image = dark_scene((1, 384, 390, 3))[0]
    assert_as_numpy(image, **options)
    assert made[0].cell == (4 if {"gamma", "look"} & options.keys() else 8)
