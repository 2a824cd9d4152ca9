"""The cleaner's second scale. Most tests bring it to small pictures, to be quick."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from histretinex.arrays import Ramp
from histretinex.engine import strips
from histretinex.engine.backend import NumpyBackend
from histretinex.frames import Frames
from histretinex.method import cleaner, second_scale
from tests.conformance.subjects import Subject
from tests.looks.test_cleaner import cleaned, look
from tests.pictures import photo, shot


@pytest.fixture
def count_from(monkeypatch):
    def set_ramp(zero_at, one_at):
        monkeypatch.setattr(second_scale, "WEIGHT_BY_AREA", Ramp(zero_at, one_at))

    return set_ramp


def grainy(height, width, level=12):
    """A plain wall as a phone leaves it at night, with grain of 8 pixels."""
    grain = np.random.default_rng(0).normal(0, 1, (height // 8, width // 8)).astype(np.float32)
    wide = np.asarray(Image.fromarray(grain).resize((width, height), Image.Resampling.BICUBIC))
    return shot(np.dstack([level + wide] * 3), 1)


def test_it_counts_in_a_phones_picture_and_not_in_1080p():
    assert (second_scale.weight(1080, 1920), second_scale.weight(2448, 3264)) == (0, 1)


def test_wide_grain_goes_by_degrees_as_the_picture_grows(count_from):
    wall, mottle = grainy(256, 256), []
    for zero_at in np.linspace(256**2, 256**2 - 1000, 5):
        count_from(zero_at, zero_at + 1000)
        mottle.append(cleaned(wall).std())
    assert mottle[-1] < 0.5 * mottle[0]
    assert 0 < -np.diff(mottle).max() < -np.diff(mottle).min() < 0.25 * mottle[0]


def test_a_wall_is_as_smooth_as_if_it_had_been_reduced_first(count_from):
    def reduced(image):
        return image.reshape(96, 4, 96, 4, 3).mean(axis=(1, 3))

    wall = grainy(384, 384)
    wanted = cleaned(reduced(wall))[8:-8, 8:-8].std()
    count_from(0, 1)
    assert reduced(cleaned(wall))[8:-8, 8:-8].std() < 1.25 * wanted


@pytest.mark.parametrize(("side", "level"), [(1, 200), (2, 25), (2, 50), (3, 25), (3, 100)])
def test_stars_keep_their_light_and_get_no_halo(count_from, side, level):
    sky = np.full((192, 256, 3), 6.0)
    for y, x in np.ndindex(side, side):
        sky[y:, x:][20::41, 20::43] += level
    one = cleaned(shot(sky, 1))
    count_from(0, 1)
    two = cleaned(shot(sky, 1))
    assert np.abs(two - one)[sky > 6].max() < 0.2
    assert np.abs(two - one)[8:-8, 8:-8].max() < 1


def test_sharp_texture_stays(count_from):
    scene = photo(0.2, step=1)
    one = cleaned(shot(scene, 1))
    count_from(0, 1)
    assert (cleaned(shot(scene, 1)) - scene).std() < 1.1 * (one - scene).std()


@pytest.mark.parametrize("size", [(2190, 37), (35, 2190)], ids=str)
def test_strips_tiles_and_threads_leave_no_seam(count_from, size):
    count_from(0, 1.2 * size[0] * size[1])
    dark = grainy(*size)
    dark[7::19, 5::13] += 40
    whole = Subject(NumpyBackend()).enhance(dark[None], look="photo")[0]
    apart = Subject(NumpyBackend()).limited(strip_pixels=2**13).enhance(dark[None], look="photo")
    assert_array_equal(apart[0], whole)
    assert_array_equal(look(dark, backend="numba", threads=3), whole)


def test_a_frame_that_needs_no_cleaning_is_untouched_beside_one_that_does(count_from):
    count_from(0, 1)
    frames = Frames(np.stack([grainy(70, 90)] * 2), 255.0, 8)
    cleaning = cleaner.Cleaning(*np.float32([[255, 255], [1, 0], [99, 99], [1, 1]]))
    out, before = np.empty(frames.pixels.shape, np.float32), frames.pixels * np.float32(1 / 255)
    strips.clean(NumpyBackend(), frames, cleaning, out)
    assert out[0].std() < 0.5 * before[0].std()
    assert_array_equal(out[1], before[1])
