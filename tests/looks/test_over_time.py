"""Sequences: denoising over time, flashes and fades."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import histretinex as hr
from tests.pictures import photo, psnr, room, shot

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


@pytest.mark.parametrize("speed", [1, 3])
def test_a_pan_is_not_smeared(speed):
    scenes = [photo(0.2, step=1)[150:270, speed * time :][:, 200:380] for time in range(12)]
    frames, truth = film(scenes), scenes[-1]
    scores = []
    for result in streamed(frames)[-1], singly(frames)[-1]:
        ranks = np.linspace(0, 100, 50)  # the tone is taken out by matching the histograms
        levels = (np.percentile(x, ranks) for x in (result, truth))
        scores.append(psnr(np.interp(result, *levels), truth))
    assert scores[0] > scores[1] - 0.6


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


def test_a_frame_of_another_size_or_depth_starts_afresh():
    first, second, third = film([room(0.1, SIZE), room(0.1), room(0.1)])
    frames = [first, second, third * np.uint16(257)]
    *_, last = hr.enhance_stream(frames, look="photo")
    alone = hr.enhance(third, look="photo")
    assert (last / 257 - alone * (last.mean() / 257 / alone.mean())).std() < 1.2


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
