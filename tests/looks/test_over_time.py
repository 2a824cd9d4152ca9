"""Sequences: denoising over time, flashes and fades."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import histretinex as hr
from tests.pictures import room, shot

SIZE = (120, 180)
both_looks = pytest.mark.parametrize("look", ["curve", "photo"])


def film(scenes, noise=1.5):
    return [shot(scene, noise, seed) for seed, scene in enumerate(scenes)]


def streamed(frames, **options):
    return np.array(list(hr.enhance_stream(frames, **{"look": "photo"} | options)), float)


def singly(frames, **options):
    return streamed(frames, smoothing=0, **options)


def crawl(frames):
    return np.abs(np.diff(frames[-5:], axis=0)).mean()


@pytest.mark.parametrize("denoise", [True, "fast"])
def test_a_still_scene_stops_crawling(denoise):
    frames = film([room(0.1, SIZE)] * 16)
    assert crawl(streamed(frames, denoise=denoise)) < 0.35 * crawl(singly(frames, denoise=denoise))


def test_denoise_scales_it_and_turns_it_off():
    frames = film([room(0.1, SIZE)] * 12)
    off, half = (
        crawl(streamed(frames, denoise=x)) / crawl(singly(frames, denoise=x)) for x in (0, 0.5)
    )
    assert off > 0.97
    assert 0.35 < half < 0.8


@pytest.mark.parametrize("contrast", [(5, 5, 5), (-4, -4, -4), (5, 0, -5), (90, 90, 90)])
def test_what_moves_leaves_no_ghost(contrast):
    scenes = np.array([room(0.1, SIZE) + 4] * 14)
    for time, scene in enumerate(scenes):
        scene[40:60, 10 * time : 10 * time + 20] += contrast
    frames = film(scenes)
    together = streamed(frames)
    wake, thing = np.s_[43:57, 120:126], np.s_[43:57, 141:148]
    step = np.abs(together[-1][thing] - together[7][thing]).mean()
    [alone] = singly(frames[-1:])
    ghost = together[-1] - alone * (together[-1].mean(axis=(0, 1)) / alone.mean(axis=(0, 1)))
    assert np.abs(ghost[wake].mean(axis=(0, 1))).max() < 0.2 * step


def wall(height, width, grain=5):
    """Faint, smooth texture with a standard deviation of 1."""
    coarse = np.random.default_rng(0).normal(0, 1, (height // grain, width // grain))
    fine = np.asarray(Image.fromarray(coarse.astype("f4")).resize((width, height), Image.BICUBIC))
    return (fine - fine.mean()) / fine.std()


def detail_and_error(result, texture):
    """How strongly the texture shows in a result, and the error beside it."""
    found = result.reshape(*texture.shape, -1).mean(axis=2)
    found, texture = found / found.mean() - 1, texture - texture.mean()
    share = (found * texture).sum() / (texture * texture).sum()
    return share, (found / share - texture).var()


@pytest.mark.parametrize(
    ("down", "across", "dtype", "channels"),
    [(0, 1, "uint8", 3), (2, -3, "uint16", 1), (-1, 5, "float32", 3)],
)
def test_a_pan_keeps_its_detail_and_gains_from_its_past(down, across, dtype, channels):
    whole = wall(SIZE[0] + 60, SIZE[1] + 140)
    views = [whole[30 + down * t :, 70 + across * t :][: SIZE[0], : SIZE[1]] for t in range(12)]
    frames = film([14 + 1.5 * np.dstack([view] * channels) for view in views], noise=2)
    unit = {"uint8": 1, "uint16": 257, "float32": 1 / 255}[dtype]
    frames = [(frame * float(unit)).astype(dtype).squeeze() for frame in frames]
    together, alone = (
        detail_and_error(result[-1], views[-1])
        for result in (streamed(frames, backend="numpy"), singly(frames[-1:], backend="numpy"))
    )
    assert together[0] > 0.9 * alone[0]
    assert together[1] < 0.7 * alone[1]


def test_the_fast_filter_forgets_a_pan_and_does_not_smear_it():
    views = [wall(SIZE[0], SIZE[1] + 20)[:, time : time + SIZE[1]] for time in range(12)]
    frames = film([14 + 1.5 * np.dstack([view] * 3) for view in views], noise=2)
    together, alone = (
        detail_and_error(result[-1], views[-1])
        for result in (streamed(frames, denoise="fast"), singly(frames[-1:], denoise="fast"))
    )
    assert together[0] > 0.85 * alone[0]
    assert together[1] < 1.05 * alone[1]


def things(kind, time):
    """What moves, in units of the noise."""
    found = np.zeros((*SIZE, 3))
    if kind == "stars":
        found[10 + time :: 23, 5 + 2 * time :: 31] = 5
    elif kind == "rain":
        for y, x in np.random.default_rng(time).integers(0, SIZE, (12, 2)):
            found[y : y + 14, x] = 2
    elif kind == "leg":
        found[30:90, 10 + 4 * time : 22 + 4 * time] = -1
    else:  # of the ground's luma
        for y, x in np.ndindex(3, 3):
            found[15 + y :: 30, 3 * time + x :: 45] = 5, 0, -5
    return found


@pytest.mark.parametrize("denoise", [True, "fast"])
@pytest.mark.parametrize("kind", ["stars", "rain", "leg", "coloured specks"])
def test_a_small_or_faint_thing_that_moves_keeps_most_of_its_contrast(kind, denoise):
    frames = film([14 + 1.5 * things(kind, time) for time in range(12)])
    thing = things(kind, 11) - things(kind, 11).mean(axis=(0, 1))
    together, alone = (
        (result[-1] * thing).sum() / result[-1].mean()
        for result in (streamed(frames, denoise=denoise), singly(frames[-1:], denoise=denoise))
    )
    assert together > 0.6 * alone > 0


@pytest.mark.parametrize("size", [(1, 1), (3, 70), (17, 5)])
def test_a_still_frame_smaller_than_a_tile_stays_as_it_is(size):
    result = streamed(film([np.full((*size, 3), 12.0)] * 4, noise=0), backend="numpy")
    assert np.abs(result - result[0]).max() <= 1


def test_a_cut_between_equally_dark_scenes_leaves_nothing_of_the_first():
    frames = film([room(0.1, SIZE)] * 10 + [room(0.1, SIZE)[::-1, ::-1]])
    assert np.abs(streamed(frames)[-1] - singly(frames[-1:])[0]).mean() < 1


@pytest.mark.usefixtures("cpu")
@pytest.mark.parametrize(("dtype", "white", "channels"), [("uint8", 255, 3), ("uint16", 65535, 2)])
def test_batching_changes_nothing_and_alpha_stays(dtype, white, channels):
    frames = (np.array(film([room(0.1, SIZE)] * 7)) * (white / 255)).astype(dtype)[..., :channels]
    wanted = streamed(frames)
    assert_array_equal(streamed(frames, batch_size=3), wanted)
    assert_array_equal(hr.enhance_batch(frames, look="photo", smoothing=12), wanted)
    if channels == 2:
        assert_array_equal(wanted[..., 1], frames[..., 1])


def test_a_frame_of_another_size_starts_afresh_and_one_of_another_depth_goes_on():
    first, second, third = film([room(0.1, (199, 300)), room(0.1), room(0.1)])
    _, resized, deep = hr.enhance_stream([first, second, third * np.uint16(257)], look="photo")
    alone = hr.enhance(second, look="photo")
    assert (resized - alone * (resized.mean() / alone.mean())).std() < 1.2
    assert np.abs(deep / 257 - resized).mean() < 3


@both_looks
@pytest.mark.parametrize(("rows", "frames"), [(30, 1), (50, 3)])
def test_lightning_does_not_black_out_the_ground(look, rows, frames):
    scenes = np.array([room(0.1, SIZE)] * 14)
    scenes[8 : 8 + frames, :rows] += np.linspace(120, 220, SIZE[1])[:, None]
    ground = streamed(film(scenes), look=look)[:, 80:].mean(axis=(1, 2, 3))
    assert_allclose(ground[8:], ground[7], rtol=0.1)


@both_looks
@pytest.mark.parametrize("exposure", [0.15, 0.5, 1])
@pytest.mark.parametrize("length", [12, 50])
def test_a_fade_to_black_never_gets_brighter(look, exposure, length):
    shares = [1] * 4 + list(np.linspace(1, 0, length))
    frames = [shot(room(exposure, SIZE) * share) for share in shares]
    means = streamed(frames, look=look).mean(axis=(1, 2, 3))
    assert np.diff(means).max() < 1.5
    assert means.max() < means[3] + 2


@pytest.mark.parametrize("level", [200, 255])
def test_a_blinking_light_does_not_move_the_photo_look(level):
    frames = film([room(0.1, SIZE)] * 30, noise=2)
    for frame in frames[2::4] + frames[3::4]:
        frame[:24, :36] = level
    assert np.ptp(streamed(frames)[10:, 24:].mean(axis=(1, 2, 3))) <= 2
