"""The photo look reaches its aims, and `exposure` and `shadows` move them."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import histretinex as hr
from histretinex.looks.photo import aims
from tests.pictures import photo, room, shot, value

Y, X = np.mgrid[:200, :300]
FACE = ((Y - 105) / 80) ** 2 + ((X - 150) / 52) ** 2 < 1


def look(image, **options):
    return hr.enhance(image, look="photo", **options)


def texture(grain, seed=0):
    """Smooth detail of about `grain` pixels, with a standard deviation near 1."""
    coarse = np.random.default_rng(seed).normal(0, 1, (200 // grain + 1, 300 // grain + 1))
    return np.asarray(Image.fromarray(coarse.astype("f4")).resize((300, 200), 3))[..., None]


def portrait(skin):
    """A face of that V, with dark hair, before a sunlit garden."""
    face = skin * (1 + 0.15 * texture(12)) * [1, 0.7, 0.6] * np.where(Y < 55, 0.15, 1)[..., None]
    return shot(np.where(FACE[..., None], face, (190 + 35 * texture(5)) * [0.95, 1, 0.85]), 1)


@pytest.mark.parametrize("exposure", [0.12, 0.2, 0.3, 0.4])
@pytest.mark.parametrize("glare", [0, 6])
def test_a_dark_scene_gets_a_black_and_a_middle(exposure, glare):
    after = value(look(shot(room(exposure) + glare, 1)))
    assert np.percentile(after, 1) <= 30
    assert 100 < after.mean() < 160


@pytest.mark.parametrize("level", [4, 8])
def test_a_black_cat_on_a_dim_lawn_stays_black(level):
    cat = ((Y - 120) / 32) ** 2 + ((X - 170) / 85) ** 2 < 1
    lawn = 4.5 * level + level * texture(3)
    after = value(look(shot(np.where(cat[..., None], level, lawn) * [1, 1, 0.8], 1)))
    assert np.median(after[cat]) <= 32
    assert np.median(after[~cat]) >= 100


@pytest.mark.parametrize("skin", [20, 35, 50])
def test_a_face_against_the_light_is_lit_and_the_garden_is_kept(skin):
    before, cheeks = portrait(skin), FACE & (Y > 60)
    usual, most = (value(look(before, shadows=amount)) for amount in (0.5, 1))
    assert usual[cheeks].mean() > max(2 * skin, 60)
    assert most[cheeks].mean() > usual[cheeks].mean() + 6
    assert usual[FACE & (Y < 50)].mean() < 35, "the hair"
    assert abs(usual[~FACE].mean() - value(before)[~FACE].mean()) < 12
    assert most[~FACE].std() > 0.75 * value(before)[~FACE].std()


def test_a_silhouette_on_a_sunset_is_left_alone():
    sky = np.linspace(110, 240, 200)[:, None, None] * [1, 0.7, 0.5]
    before = shot(np.where(FACE[..., None], 10, sky), 1)
    assert np.abs(look(before) - 1.0 * before).mean() < 3


@pytest.mark.parametrize("veil", [30, 50, 75])
def test_a_veil_of_flare_is_not_brightened(veil):
    glow = np.exp(-(np.hypot(Y - 30, X - 150)[..., None] ** 2) / 6000)
    before = shot(room(0.08) + veil + 170 * glow, 1)
    veiled = glow[..., 0] < 0.03
    assert value(look(before))[veiled].mean() < value(before)[veiled].mean() + 15


@pytest.mark.parametrize("scene", [room(), photo().astype(float)], ids=["even", "lamps"])
def test_a_darker_shot_is_not_much_brighter(scene):
    means = [look(shot(scene * 0.7**k)).mean() for k in range(8)]
    assert np.diff(means).max() < 12


SCENES = {
    "dark": shot(room(0.15), 1),
    "night": photo(0.6),
    "lit": shot(room(), 1),
    "backlit": portrait(30),
}


@pytest.mark.parametrize("name", SCENES)
def test_exposure_brightens_step_by_step_and_keeps_black_and_white(name):
    before = SCENES[name]
    results = {stops: value(look(before, exposure=stops)) for stops in range(-3, 4)}
    assert_array_equal(results[0], value(look(before)))
    assert results[-3].mean() >= value(before).mean() - 1
    for low, high in pairwise(results):
        assert results[high].mean() > results[low].mean() + (5 if low >= 0 else -0.5)
    assert name == "lit" or results[-1].mean() < results[0].mean() - 5
    assert np.percentile(results[2], 1) < np.percentile(results[0], 1) + 12
    assert np.mean((results[2] >= 253) & (value(before) < 220)) < 0.01


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize(("shadows", "exposure"), [(0.5, 0), (1, 0), (1, 3), (1, -1), (0, -3)])
def test_the_curve_always_rises(name, shadows, exposure):
    found = hr.analyze(SCENES[name], look="photo", shadows=shadows, exposure=exposure)
    assert (np.diff(found.tone_curve) > 0).all()


def test_the_largest_lift_keeps_the_curve_rising():
    levels = np.linspace(0, 1, 1000)
    lifted = levels + aims.FULL_LIFT * levels / (levels + aims.KNEE) * (1 - levels) ** 3
    assert np.diff(lifted).min() > 0.05 * levels[1]
    assert max(aims.MOST_LIFT) + aims.FURTHER_LIFT <= aims.FULL_LIFT


@pytest.mark.parametrize(
    ("stops", "error"), [(3.5, ValueError), (np.nan, ValueError), ("1", TypeError)]
)
def test_a_bad_exposure_is_told_the_range(stops, error):
    with pytest.raises(error, match="exposure must be a number of stops from -3 to 3"):
        look(SCENES["dark"], exposure=stops)
