"""What the photo look promises. Its constants may change, so these are bounds."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import histretinex as hr
from tests.conftest import ROOT
from tests.pictures import photo, psnr, read, room, shot, value


def look(image, **options):
    return hr.enhance(image, look="photo", **options)


def grey(levels):
    return np.dstack([np.rint(levels).astype(np.uint8)] * 3)


def backlit(sky=210, wall=22):
    levels = np.full((240, 360), float(sky))
    levels[:, 180:] = wall * (0.75 + 0.5 * (np.indices((240, 180)).sum(axis=0) // 6 % 2))
    levels[200:, 300:] = 1
    return grey(levels)


@pytest.mark.parametrize(("sky", "wall"), [(210, 22), (250, 35), (190, 15)])
def test_shadows_rise_with_their_contrast_and_the_sky_keeps_still(sky, wall):
    before = backlit(sky, wall)
    after = value(look(before, denoise=False))
    shadow = after[:150, 184:]
    assert shadow.mean() > 2 * wall
    assert np.ptp(np.percentile(shadow, [25, 75])) / shadow.mean() > 0.7 * 0.5
    assert np.ptp(after[:, :176]) <= 2, "a halo"
    assert np.ptp(shadow[:144].mean(axis=0)) < 0.1 * shadow.mean(), "a rim"
    assert after[:, :176].mean() < sky + 12


def test_shadows_sets_how_far_they_rise():
    before = backlit()
    results = [value(look(before, shadows=amount)) for amount in (0, 0.25, 0.5, 0.75, 1)]
    assert (np.diff([after[:150, 190:].mean() for after in results]) > 4).all()
    assert np.ptp([after[:, :170].mean() for after in results]) < 3
    assert_array_equal(results[2], value(look(before)))


@pytest.mark.parametrize("shadows", [0.5, 1])
@pytest.mark.parametrize("exposure", [0.1, 0.4, 1])
def test_a_gradient_never_runs_backward(shadows, exposure):
    ramp = np.tile(np.linspace(0, 1, 1200, dtype=np.float32) ** 2 * exposure, (64, 1))
    assert np.diff(look(ramp, shadows=shadows, denoise=False)[32]).min() > -0.25 / 255
    assert np.diff(look(ramp, shadows=shadows)[32]).min() > -1 / 255  # the cleaner rounds


def test_a_dark_noisy_room_comes_back():
    dark = shot(room(0.08), noise=1.2)
    flat = np.s_[62:78, 103:122]
    after, noisy = look(dark), look(dark, denoise=False)
    assert psnr(after, room()) > 18
    assert after[flat].std(axis=(0, 1)).max() < 0.4 * noisy[flat].std(axis=(0, 1)).max()


def test_a_well_lit_picture_is_left_nearly_alone():
    bright = shot(room(), noise=1)
    assert np.abs(look(bright).astype(int) - bright).mean() < 4


def test_black_stays_black_beside_lamps():
    levels = np.full((200, 300), 4.0)
    levels[:70] = np.linspace(15, 240, 300)
    assert value(look(shot(grey(levels), noise=0.5)))[100:].mean() < 24


@pytest.mark.parametrize("level", [0, 3, 40, 255])
def test_a_flat_frame_stays_flat_and_is_not_made_day(level):
    after = look(np.full((60, 80, 3), level, np.uint8))
    assert np.ptp(after) <= 1
    assert level <= after.max() <= 3 * level + 30 * (level > 0)


def test_noise_alone_is_not_made_day():
    assert look(shot(np.full((200, 300, 3), 4.0), noise=1.5)).mean() < 35


def test_faint_colour_blocks_fade_and_real_colour_stays():
    random = np.random.default_rng(1)
    blocks = np.kron(random.integers(-1, 2, (25, 38, 3)), np.ones((8, 8, 1)))[:, :300]
    dark = shot(room(0.07).mean(axis=2, keepdims=True) + blocks * 0.6)
    dark[80:120, 100:160] = 20, 4, 3

    def saturation(image, part):
        return (np.ptp(image[part], axis=2) / value(image[part])).mean()

    after, plain = look(dark), hr.enhance(dark)
    assert saturation(after, np.s_[:70]) < 0.5 * saturation(plain, np.s_[:70])
    assert saturation(after, np.s_[90:110, 110:150]) > 0.55


def test_a_codecs_blocks_at_black_stay_dark():
    levels = np.kron(np.random.default_rng(1).integers(0, 2, (25, 38)), np.ones((8, 8)))
    levels[:90] = np.linspace(4, 40, 304)
    after = value(look(grey(levels)))
    assert after[110:].mean() <= 20
    assert after[:80].mean() > 2 * levels[:80].mean()


def test_a_codecs_blocks_near_black_lose_their_edges():
    levels = np.kron(np.random.default_rng(1).integers(2, 4, (25, 38)), np.ones((8, 8)))
    levels[:90] = np.linspace(0, 40, 304)
    cleaned, rough = (
        np.abs(np.diff(value(look(grey(levels), denoise=x))[110:]))[:, 7::8].mean() for x in (1, 0)
    )
    assert cleaned < 0.5 * rough


def test_grey_stays_grey_and_bgr_is_treated_as_rgb():
    dark = shot(photo(0.3), noise=1)
    assert np.ptp(look(grey(dark[..., 1])), axis=2).max() == 0
    assert_allclose(look(dark[..., ::-1])[..., ::-1], look(dark), atol=1)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_strength_goes_straight_from_the_input_to_the_result(dtype):
    white = {"uint8": 255, "uint16": 65535, "float32": 1}[dtype]
    dark = (shot(photo(0.3), noise=1) * (white / 255)).astype(dtype)
    assert_array_equal(look(dark, strength=0), dark)
    wanted = 0.7 * dark + 0.3 * look(dark)
    assert_allclose(look(dark, strength=0.3), wanted, atol=1 if white > 1 else 1e-6)


def test_every_depth_gives_the_same_picture_and_keeps_alpha():
    dark = np.dstack([shot(photo(0.3), noise=1), np.full(photo().shape[:2], 99, np.uint8)])
    wanted = look(dark[..., :3])
    for deep, white in (dark, 255), (dark * np.uint16(257), 65535), (dark / 255, 1):
        after = look(deep)
        assert_array_equal(after[..., 3], deep[..., 3])
        assert_allclose(after[..., :3] * (255 / white), wanted, atol=1.5)


@pytest.mark.parametrize("darkening", [30, 300])
def test_a_deep_picture_bears_more_gain(darkening):
    after = look((room() * 257 / darkening).astype(np.uint16))
    assert psnr(after / 257, room()) > 15


@pytest.mark.parametrize("by", ["mask", "alpha"])
def test_what_is_not_measured_has_no_say(by):
    dark = shot(room(0.15), noise=1)
    other, measured = dark.copy(), np.tile(np.arange(300) < 200, (200, 1))
    other[:, 200:] = 230
    if by == "mask":
        first, second = (look(image, mask=measured) for image in (dark, other))
    else:
        first, second = (look(np.dstack([x, measured * np.uint8(255)])) for x in (dark, other))
    assert_allclose(first[:, :150], second[:, :150], atol=1)


def test_video_is_steady_around_a_moving_light():
    rows, columns = np.ogrid[:200, :300]
    frames, lit = [], np.zeros((200, 300), bool)
    for step in range(30):
        lamp = np.hypot(rows - 100, columns - 10 * step + 10) < 14
        frames.append(shot(np.where(lamp[..., None], 250, room(0.15)), noise=1, seed=step))
        lit |= lamp
    after = np.array([value(frame) for frame in hr.enhance_stream(frames, look="photo")])
    beside = after[:, 66:78].reshape(30, 12, 15, 20).mean(axis=(1, 3))
    assert not lit[66:78].any()
    assert np.abs(np.diff(beside, axis=0)).max() < 2.5
    assert np.abs(np.diff(after[:, :60].mean(axis=(1, 2)))).max() < 1.2


def test_video_follows_a_slow_dusk():
    frames = [shot(room(0.3 * 0.99**step), 1, step) for step in range(80)]
    first, *_, last = hr.enhance_stream(frames, look="photo")
    assert last.mean() == pytest.approx(first.mean(), rel=0.12)


def test_smoothing_calms_a_wavering_exposure_and_starts_afresh_at_a_cut():
    frames = [shot(room(0.15 * (1 + 0.03 * (-1) ** step)), 1, step) for step in range(12)]
    frames.append(photo(0.8)[:200, :300])
    smoothed = hr.enhance_batch(frames, look="photo", smoothing=12, denoise=False)
    gains = [
        np.array([x.mean() / y.mean() for x, y in zip(results[6:12], frames[6:12], strict=True)])
        for results in (smoothed, hr.enhance_batch(frames, look="photo", denoise=False))
    ]
    assert np.ptp(gains[0]) < 0.8 * np.ptp(gains[1])
    assert_allclose(smoothed[-1], look(frames[-1], denoise=False), atol=1)


def test_an_analysis_repeats_it_after_a_pickle_and_refuses_a_cube(tmp_path):
    dark = shot(photo(0.3), noise=1)
    found = pickle.loads(pickle.dumps(hr.analyze(dark, look="photo", shadows=0.7, strength=0.9)))
    assert_array_equal(found.apply(dark), look(dark, shadows=0.7, strength=0.9))
    assert (np.diff(found.tone_curve) > 0).all()
    assert found.apply(dark[:90] // 2).mean() < found.apply(dark[:90]).mean()
    with pytest.raises(ValueError, match=r"\.cube cannot hold the 'photo' look.*'curve'"):
        found.save_cube(tmp_path / "look.cube")
    assert not list(tmp_path.iterdir())


def test_the_readmes_sample_becomes_bright():
    dark = Image.open(ROOT / "examples" / "dark.jpg")
    assert np.mean(dark) < 20
    assert np.mean(look(dark)) > 80


def test_real_pairs(data):
    for folder, least in ("lol/tune", 19), ("sice", 18), ("fivek", 20):
        paths = sorted((data / folder / "low").iterdir())
        pairs = ((read(path), read(data / folder / "high" / path.name)) for path in paths)
        assert np.mean([psnr(look(low), high) for low, high in pairs]) > least
