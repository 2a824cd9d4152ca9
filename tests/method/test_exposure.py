import numpy as np
import pytest

import histretinex as hr
from tests.conformance.subjects import Subject
from tests.pictures import photo, psnr, read, room, shot, value


@pytest.fixture
def enhance(ops):
    return lambda image: Subject(ops).enhance(image[None])[0]


def with_lamp(scene, share, peak=255.0):
    """Add a round lamp that fades outward, and return the scene and where it is not."""
    y, x = np.indices(scene.shape[:2])
    inside = ((y - 60) ** 2 + (x - 80) ** 2) * np.pi / (share * y.size)
    return np.maximum(scene, (peak * (1 - inside))[..., None]), inside > 1


@pytest.mark.parametrize("exposure", [0.05, 0.1, 0.25, 0.4])
def test_a_dark_photo_reaches_normal_brightness(enhance, exposure):
    assert 110 < value(enhance(shot(room(exposure), 1))).mean() < 165


def test_a_well_lit_photo_is_left_alone(enhance):
    image = shot(room(), 1)
    assert np.abs(enhance(image).astype(int) - image).max() <= 1


@pytest.mark.parametrize(("level", "noise"), [(0, 1.5), (2, 2), (6, 3), (16, 8)])
def test_pure_noise_is_not_blown_up_to_grey(enhance, level, noise):
    image = shot(np.full((200, 300, 3), level), noise)
    assert value(enhance(image)).mean() < min(2.5 * value(image).mean(), 45)


def test_a_night_scene_stays_night_and_keeps_its_lamps(enhance):
    dark = room() ** 3 / 255**2 * 0.3
    image = shot(with_lamp(dark, 0.08)[0])
    before, after = value(image), value(enhance(image))
    assert after[before < 30].mean() > 2 * before[before < 30].mean()
    assert after.mean() < 110
    assert after[before > 128].std() > 0.5 * before[before > 128].std()
    assert after[before < 200].max() < 250


def test_a_small_lamp_does_not_blow_out(enhance):
    image = shot(with_lamp(room(0.1), 0.003)[0], 1)
    assert value(enhance(image))[value(image) < 200].max() < 250


@pytest.mark.parametrize("level", [200, 255])
def test_a_light_coming_on_barely_moves_the_rest(level):
    off = shot(room(0.1), 1)
    on = off.copy()
    on[:40, :60] = level
    assert abs(hr.enhance(on)[40:].mean() - hr.enhance(off)[40:].mean()) < 12


@pytest.mark.parametrize(
    "scenes",
    [
        lambda: (room(exposure) for exposure in np.geomspace(0.02, 1.1, 400)),
        lambda: (photo(step=3) * exposure for exposure in np.geomspace(0.03, 1.5, 400)),
        lambda: (with_lamp(room(0.1), share)[0] for share in np.linspace(0.003, 0.55, 400) ** 2),
        lambda: (with_lamp(room(0.1), 0.04, peak)[0] for peak in np.linspace(20, 400, 400)),
    ],
    ids=["exposure", "exposure with lamps", "size of lamp", "brightness of lamp"],
)
def test_similar_pictures_get_similar_results(scenes):
    """The steps are fine, so that a steep slope stays under the bound and a jump does not."""
    means = [hr.enhance(shot(scene, 1))[130:].mean() for scene in scenes()]
    assert np.abs(np.diff(means)).max() < 3


def test_the_curve_has_no_flat_stretch():
    steps = np.diff(hr.analyze(photo(0.6)).tone_curve) * 255
    assert steps.min() > 0.03


def test_the_tuning_pairs(data):
    low = sorted(data.glob("lol/tune/low/*"))
    scores = [psnr(hr.enhance(read(p)), read(p.parent.parent / "high" / p.name)) for p in low]
    assert np.mean(scores) > 17
