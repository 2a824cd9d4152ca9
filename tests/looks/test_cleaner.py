"""The photo look's learned denoiser. Its weights may change, so these are bounds."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw, ImageFont

import histretinex as hr
from histretinex.engine import strips
from histretinex.engine.backend import NumpyBackend
from histretinex.frames import Frames
from histretinex.method import cleaner, unet
from tests.cli.program import call
from tests.conformance.subjects import Subject
from tests.pictures import as_jpeg, photo, read, room, shot, value


def look(image, **options):
    return hr.enhance(image, look="photo", **options)


def cleaned(image):
    """The cleaner alone, in full at every level."""
    in_full = cleaner.Cleaning(*np.float32([[255], [1], [99], [1]]))
    out = np.empty((1, *image.shape), np.float32)
    strips.clean(NumpyBackend(), Frames(image[None], 255.0, 8), in_full, out)
    return out[0] * 255


def block_edges(image, phase=7):
    steps = np.abs(np.diff(image.mean(axis=2))).mean(axis=0)
    on_grid = np.arange(len(steps)) % 8 == phase
    return steps[on_grid].mean() / steps[~on_grid].mean()


def test_every_sum_is_exact_in_float32():
    for weights, *_ in unet.stored_parameters():
        assert np.abs(weights.astype(int)).sum(axis=0).max() * unet.LARGEST < 2**24
    assert unet.WEIGHTS_FILE.stat().st_size < 500_000


@pytest.mark.parametrize("crop", [0, 3])
def test_blocks_go_wherever_the_grid_lies(crop):
    dark = as_jpeg(shot(photo(0.08, step=1), 0.5), 75)[crop:, crop:]
    assert block_edges(look(dark, denoise=False), 7 - crop) > 2
    assert block_edges(look(dark), 7 - crop) < 1.35


@pytest.mark.parametrize("side", [130, 136, 141])
def test_the_last_rows_and_columns_are_as_clean_as_the_first(side):
    """These sides are padded, to whole periods of the network."""
    noisy = np.random.default_rng(0).normal(10, 3, (side, side, 1)).round().clip(0).astype("u1")
    error = cleaned(noisy.repeat(3, axis=2)) - 10
    for near, far in (error[:8], error[-8:]), (error[:, :8], error[:, -8:]):
        assert far.std() < 1.3 * near.std()


def test_a_smooth_glow_gets_levels_between_the_inputs():
    y, x = np.ogrid[:160, :240]
    glow = np.dstack([2 + 9 * np.exp(-((y - 80) ** 2 + (x - 120) ** 2) / 6000)] * 3)
    stored = as_jpeg(shot(glow), 90)
    assert (cleaned(stored) - glow).std() < 0.6 * (stored - glow).std()


@pytest.mark.parametrize("colour", [(0, 0, 0), (3, 3, 3), (9, 4, 1), (250, 20, 90)])
def test_a_flat_picture_gets_no_texture(colour):
    assert np.ptp(cleaned(np.full((50, 70, 3), colour, np.uint8)), axis=(0, 1)).max() == 0


def test_grey_gets_no_colour_and_bgr_the_result_of_rgb():
    dark = as_jpeg(shot(photo(0.2), 2), 80)
    assert np.ptp(cleaned(np.dstack([dark[..., 1]] * 3)), axis=2).max() == 0
    assert_array_equal(cleaned(dark[..., ::-1])[..., ::-1], cleaned(dark))


@pytest.mark.parametrize("side", [1, 2])
@pytest.mark.parametrize(("level", "kept"), [(20, 0.3), (120, 0.6)])
def test_stars_survive(side, level, kept):
    sky, places = np.full((120, 160, 3), 5.0), np.s_[10::21, 10::23]
    for y, x in np.ndindex(side, side):
        sky[y:, x:][places] += level
    after = cleaned(shot(sky, 1)).mean(axis=2) - 5
    assert after[places].min() > kept * level


@pytest.mark.parametrize("channels", [[0], [1], [0, 1, 2]], ids=str)
@pytest.mark.parametrize(("side", "level"), [(1, 40), (1, 200), (2, 90), (3, 200)])
def test_a_hot_pixel_stays_as_it_is_and_does_not_spread(channels, side, level):
    sound = shot(np.full((80, 100, 3), 6.0), 1.5)
    hot = sound.copy()
    for y, x in np.ndindex(side, side):
        hot[y:, x:][10::21, 10::23, channels] = level
    after, spots = cleaned(hot), (hot != sound).any(axis=2)
    assert np.abs(after - cleaned(sound))[~spots].max() < 1.2
    assert after[hot != sound].min() > 0.8 * level


@pytest.mark.parametrize("degrees", [0, 30, 45, 90, 135])
@pytest.mark.parametrize("period", [4, 6, 10])
def test_stripes_stay_at_any_angle(degrees, period):
    (y, x), angle = np.ogrid[:96, :96], np.radians(degrees)
    wave = 3 * np.sin(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period)
    after = cleaned(shot(np.dstack([12 + wave] * 3), 1)).mean(axis=2) - 12
    assert (after * wave).sum() / (wave * wave).sum() > 0.6


def test_coarse_speckle_goes():
    grain = np.random.default_rng(0).normal(0, 3.5, (48, 48)).astype(np.float32)
    speckle = np.asarray(Image.fromarray(grain).resize((160, 160), Image.Resampling.BICUBIC))
    stored = shot(np.dstack([12 + speckle] * 3), 0.5)
    assert cleaned(stored).std() < 0.5 * stored.std()


def test_lettering_stays_legible():
    ink = Image.new("L", (220, 60))
    ImageDraw.Draw(ink).text((6, 20), "Exit 47B: KX-2093 platform", 255, ImageFont.load_default(14))
    sign = np.dstack([4 + np.asarray(ink) * (10 / 255)] * 3)
    stored = as_jpeg(shot(sign, 1), 90)
    before, after = (np.corrcoef(x.ravel(), sign.ravel())[0, 1] for x in (stored, cleaned(stored)))
    assert after > max(before, 0.85)


def test_what_is_well_lit_is_not_cleaned():
    dark = shot(room(0.12), 2)
    dark[:, 200:] = shot(room()[:, 200:] * 0.3 + 170, 2)
    for picture, lit in (shot(room(), 2), np.s_[:]), (dark, np.s_[:, 200:]):
        assert np.abs(look(picture)[lit] - 1.0 * look(picture, denoise=False)[lit]).max() <= 1
    assert np.abs(look(dark)[:, :200] - 1.0 * look(dark, denoise=False)[:, :200]).mean() > 1.5


def test_denoise_scales_it():
    dark = shot(photo(0.15), 2)
    roughness = [np.abs(np.diff(value(look(dark, denoise=x)))).mean() for x in (0, 0.4, 1, 3)]
    assert (np.diff(roughness) < 0).all()


def test_strips_and_tiles_leave_no_seam():
    dark = np.tile(as_jpeg(shot(photo(0.15, step=1), 1), 80), (2, 1, 1))[None, :470]
    results = [
        Subject(NumpyBackend()).limited(strip_pixels=pixels).enhance(dark, look="photo")
        for pixels in (2**16, 2**22)
    ]
    assert_array_equal(*results)
    assert_array_equal(look(dark[0], backend="numba", threads=3), results[0][0])


def test_fast_is_the_edge_avoiding_filter_from_the_command_too(tmp_path, capsys):
    dark = shot(room(0.1), 1.5)
    fast, flat = look(dark, denoise="fast"), np.s_[62:78, 103:122]
    assert fast[flat].std(axis=(0, 1)).max() < 0.4 * look(dark, denoise=False)[flat].std()
    assert np.abs(fast - 1.0 * look(dark)).mean() > 0.5
    assert_array_equal(hr.analyze(dark, look="photo", denoise="fast").apply(dark), fast)

    Image.fromarray(dark).save(tmp_path / "in.png")
    words = "enhance", tmp_path / "in.png", "-o", tmp_path / "out.png", "--look", "photo"
    assert "give one" in call(capsys, *words, "--denoise-fast", "--no-denoise").err
    assert call(capsys, *words, "--denoise-fast").status == 0
    assert_array_equal(read(tmp_path / "out.png"), fast)


def test_fast_is_for_the_photo_look_alone():
    with pytest.raises(ValueError, match=r"'curve' look has only one denoiser.*'photo'"):
        hr.enhance(shot(room()), denoise="fast")
    with pytest.raises(TypeError, match="True, False, 'fast' or"):
        look(shot(room()), denoise="quick")
