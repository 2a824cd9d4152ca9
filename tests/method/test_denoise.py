import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.frames import Frames
from histretinex.method import noise
from tests.conformance.subjects import Subject
from tests.pictures import photo, psnr, room, shot

TILE = np.s_[44:56, 79:96]
"""Inside one of the room's surfaces."""


def luma_and_chroma_noise(image):
    planes = noise.split_colour(list(np.moveaxis(image[TILE].astype(float), -1, 0)))
    return planes[0].std(), planes[1].std()


@pytest.mark.parametrize("deviation", [1.5, 4])
@pytest.mark.parametrize("bars", [0, 100])
def test_noise_is_measured_and_edges_and_black_bars_are_not(ops, deviation, bars):
    image = np.pad(shot(room(0.4), deviation), ((bars, bars), (0, 0), (0, 0)))
    frames = noise.sample(ops.xp, Frames(ops.load(image[None]), 255.0, 8))
    patches, span = noise.measure_patches(ops, frames), ops.load(np.ones((1, 1)))
    variance = ops.fetch(noise.typical_variance(ops.xp, patches.luma, patches.level, span))
    assert np.sqrt(variance[0, 0]) == pytest.approx(deviation / np.sqrt(3), rel=0.2)


def test_noise_goes_and_colour_noise_most(ops):
    image = shot(room(0.1), 2)[None]
    plain, clean = (Subject(ops).enhance(image, denoise=on)[0] for on in (False, True))
    luma, chroma = np.divide(luma_and_chroma_noise(clean), luma_and_chroma_noise(plain))
    assert chroma < luma < 0.4


def test_edges_stay_sharp_and_get_no_halo():
    scene = np.full((120, 200, 3), 8.0)
    scene[:, 100:] = 40
    profile = hr.enhance(shot(scene, 1.5), denoise=True).mean(axis=(0, 2))
    dark, light = profile[:80].mean(), profile[120:].mean()
    assert np.abs(profile[:100] - dark).max() < 0.04 * (light - dark)
    assert np.abs(profile[100:] - light).max() < 0.04 * (light - dark)


def test_a_clean_photo_keeps_its_detail():
    assert psnr(hr.enhance(photo(step=1), denoise=True), hr.enhance(photo(step=1))) > 45


def test_a_clean_deep_photo_keeps_its_colour():
    deep = np.rint(room(257 / 64)).astype(np.uint16)
    assert psnr(hr.enhance(deep, denoise=True) / 257, hr.enhance(deep) / 257) > 40


def test_the_strength_sets_how_much():
    image = shot(room(0.1), 2)
    left = [luma_and_chroma_noise(hr.enhance(image, denoise=x))[0] for x in (0, 0.2, 0.5, 1)]
    assert left == sorted(left, reverse=True)
    assert left[-1] < left[0] / 2
    assert_array_equal(hr.enhance(image, denoise=True, strength=0), image)


def test_bgr_is_treated_as_rgb():
    image = shot(room(0.1), 2)
    swapped = hr.enhance(image[..., ::-1], denoise=True)[..., ::-1]
    assert np.abs(swapped.astype(int) - hr.enhance(image, denoise=True)).max() <= 1
