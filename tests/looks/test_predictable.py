"""One scene gets one exposure: however it was saved or framed, and with no jump."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont

import histretinex as hr
from tests.conftest import ROOT
from tests.pictures import as_jpeg, photo, read, room, shot, value

PORTRAIT = read(ROOT / "examples" / "dark.jpg")[::2, ::2]
both_looks = pytest.mark.parametrize("look", ["curve", "photo"])


@pytest.mark.parametrize(
    ("change", "most"),
    [
        (lambda x: as_jpeg(x, 92), 8),
        (lambda x: as_jpeg(x, 75), 8),
        (lambda x: np.asarray(Image.fromarray(x).reduce(2)), 6),
        (lambda x: np.rot90(x[1:, 1:]), 3.5),
    ],
    ids=["JPEG 92", "JPEG 75", "half size", "turned and cropped"],
)
@pytest.mark.parametrize("noise", [0.5, 3])
def test_how_it_was_saved_does_not_decide(change, most, noise):
    dark = shot(room(0.08, (300, 450)), noise)
    first, second = (hr.enhance(x, look="photo").mean() for x in (dark, change(dark)))
    assert abs(first - second) < most


@both_looks
@pytest.mark.parametrize(("level", "noise", "edge"), [(255, 0, 6), (250, 1, 13), (228, 2, 24)])
def test_a_bright_border_has_no_say(look, level, noise, edge):
    scan = shot(np.full(np.add(PORTRAIT.shape, (2 * edge, 2 * edge, 0)), level), noise)
    scan[edge:-edge, edge:-edge] = PORTRAIT
    inside = hr.enhance(scan, look=look)[edge:-edge, edge:-edge]
    assert inside.mean() > 0.78 * hr.enhance(PORTRAIT, look=look).mean()


@both_looks
@pytest.mark.parametrize(("colour", "exposure"), [("white", 0.03), ("orange", 0.05)])
def test_a_burnt_in_date_has_no_say(look, colour, exposure):
    plain = shot(room(exposure, (400, 600)), 1)
    dated = Image.fromarray(plain)
    font = ImageFont.load_default(26)
    ImageDraw.Draw(dated).text((330, 360), "2024/03/09 21:47:05", colour, font, stroke_width=0.5)
    after, wanted = (hr.enhance(as_jpeg(np.asarray(x), 90), look=look) for x in (dated, plain))
    assert after[:340].mean() == pytest.approx(wanted[:340].mean(), rel=0.1)


@both_looks
def test_nor_has_large_lettering(look):
    plain = shot(room(0.04, (720, 1280)), 1)
    named = Image.fromarray(plain)
    font = ImageFont.load_default(60)
    ImageDraw.Draw(named).text((30, 10), "Gate 4  02:41:07", "white", font, stroke_width=3)
    after, wanted = (hr.enhance(np.asarray(x), look=look) for x in (named, plain))
    assert after[120:].mean() == pytest.approx(wanted[120:].mean(), rel=0.1)


@both_looks
@pytest.mark.parametrize(("level", "noise"), [(0.4, 0.5), (1, 0.7), (3, 1.5)])
def test_a_noisy_surround_has_no_say(look, level, noise):
    wide = np.pad(PORTRAIT, ((0, 0), (100, 100), (0, 0)))
    y, x = np.indices(wide.shape[:2])
    circle = np.hypot(y - 128, x - 228) < 125
    after, wanted = (
        hr.enhance(np.where(circle[..., None], wide, surround), look=look)
        for surround in (shot(np.full((*circle.shape, 1), level), noise), 0)
    )
    assert after[circle].mean() == pytest.approx(wanted[circle].mean(), rel=0.15)
    assert after[~circle].mean() < 28


@both_looks
@pytest.mark.parametrize("level", [3, 8, 16])
def test_bars_stay_dark(look, level):
    frame = np.pad(shot(room(0.2), 1), ((35, 35), (0, 0), (0, 0)), constant_values=level)
    after = hr.enhance(frame, look=look)
    assert after[:25].mean() <= 22
    assert after[35:-35].mean() > 2.5 * frame[35:-35].mean()


@both_looks
@pytest.mark.parametrize(("black", "radius"), [(6, 18), (6, 32), (13, 32), (24, 45)])
def test_a_subject_on_black_keeps_its_sky_and_its_contrast(look, black, radius):
    y, x = np.ogrid[:200, :300]
    moon = np.hypot(y - 90, x - 160) < radius
    surface = 150 + 45 * np.sin(x / 4) * np.cos(y / 5)
    before = shot(np.dstack([np.where(moon, surface, black)] * 3), 1)
    after = hr.enhance(before, look=look)
    assert np.median(after[~moon]) <= 32
    assert after[moon].std() > 0.7 * before[moon].std()


def test_a_dim_sky_over_a_dark_building_is_no_subject_on_black():
    texture = np.random.default_rng(0).uniform(0.7, 1.3, (300, 450))
    scene = np.dstack([np.linspace(2, 16, 450) * texture] * 3)
    scene[:60] = 84
    after = hr.enhance(before := shot(scene, 0.5), look="curve")
    assert after[:55].mean() > 220
    assert after[65:].mean() > 8 * before[65:].mean()


@pytest.mark.parametrize(("dtype", "offset", "top"), [("uint16", 512, 400), ("uint8", 16, 20)])
def test_a_sensors_offset_is_no_fog(dtype, offset, top):
    scene = (room().mean(axis=2) - 60).clip(0) * (top / 160)
    noisy = scene + np.random.default_rng(0).normal(0, top / 100, scene.shape)
    plain, lifted = (
        hr.enhance((noisy + black).round().clip(0).astype(dtype), look="photo")
        / np.iinfo(dtype).max
        for black in (0, offset)
    )
    assert np.median(lifted[scene == 0]) < 28 / 255
    assert lifted.std() > 0.6 * plain.std()


@both_looks
def test_a_lamp_that_grows_in_a_deep_picture_makes_no_jump(look):
    picture, means = np.rint(room(2.5, (64, 64))).astype(np.uint16), []
    for lit in range(0, 64 * 3, 2):
        picture[:3].reshape(-1, 3)[:lit] = 65535
        means.append(hr.enhance(picture, look=look, backend="numba")[32:].mean() / 257)
    assert np.abs(np.diff(means)).max() < 8


def test_a_panorama_has_no_line_where_its_ends_meet():
    half = photo(0.7)
    sphere = np.roll(np.hstack([half, half[:, ::-1]]), 130, axis=1)[:208]
    sphere[:, 0] = sphere[:, -1]
    after = value(hr.enhance(sphere, look="photo"))
    assert np.abs((after[:, 0] - after[:, -1]).reshape(-1, 16).mean(axis=1)).max() <= 2


@st.composite
def scenes(draw):
    """8-bit levels: shaded surfaces with noise, now and then with a lamp, a border or bars."""
    random = np.random.default_rng(draw(st.integers(0, 999)))
    coarse = Image.fromarray(random.random((5, 7), np.float32) ** draw(st.sampled_from([1, 3])))
    levels = np.asarray(coarse.resize((168, 120), draw(st.sampled_from([0, 2]))))[..., None]
    levels = levels * draw(st.floats(8, 255)) * random.uniform(0.6, 1, 3) + draw(st.floats(0, 12))
    levels = shot(levels, draw(st.floats(0.5, 3)))
    levels[: draw(st.integers(0, 30)), : draw(st.integers(0, 168))] = draw(st.integers(0, 255))
    return levels


@pytest.mark.parametrize("look", ["curve", "photo", "machine"])
@pytest.mark.parametrize(
    ("dtype", "white"),
    [("uint8", 255), ("uint16", 65535), ("float16", 1), ("float32", 1), ("float64", 1)],
)
@settings(max_examples=12, derandomize=True, deadline=None)
@given(scenes(), st.sampled_from(["pixel", "row", "rounding"]))
def test_a_small_change_makes_a_small_change(look, dtype, white, levels, change):
    before = levels * (white / 255)
    after, random = before.copy(), np.random.default_rng(0)
    if change == "pixel":
        after[60, 84] = white
    elif change == "row":
        after = after[:-1]
    elif dtype == "uint8":
        after += random.random(after.shape) < 0.02
    else:
        after += random.uniform(-0.1, 0.1, after.shape) * (white / 255) * (levels > 0)
    first, second = (
        hr.enhance(x.clip(0, white).astype(dtype), look=look)[:119].mean(dtype=float) * 255 / white
        for x in (before, after)
    )
    assert abs(first - second) < 3
