"""Whole calls: every backend gives NumPy's pixels to within one level."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from histretinex.engine import host
from histretinex.engine.probe import TOLERANCE, dark_scene, levels_apart
from histretinex.intake.inputs import InputPicture
from tests.conformance.subjects import CALLERS, SUBJECTS
from tests.conftest import ROOT


@pytest.fixture(params=SUBJECTS + CALLERS, ids=lambda make: make.__name__)
def subject(request):
    return request.param(request)


def assert_conforms(subject, reference, frames, **arguments):
    before = frames.copy()
    found = subject.enhance(frames, **arguments)
    assert levels_apart(found, reference.enhance(frames, **arguments)) <= TOLERANCE
    assert_array_equal(frames, before)
    return found


@pytest.mark.parametrize("gamma", ["auto", 2.2])
def test_a_photograph(subject, reference, gamma):
    photo = np.array(Image.open(ROOT / "examples" / "rocket.jpg").reduce(2))[None] // 3
    assert assert_conforms(subject, reference, photo, gamma=gamma).mean() > 1.3 * photo.mean()


@pytest.mark.parametrize(
    ("dtype", "channels"),
    [("uint8", 1), ("uint8", 4), ("uint16", 3), ("float32", 3), ("float32", 2), ("float64", 2)],
)
def test_formats(subject, reference, dtype, channels):
    assert_conforms(subject, reference, dark_scene((1, 101, 123, channels), dtype))


@pytest.mark.parametrize(("dtype", "channels"), [("uint8", 3), ("uint16", 4), ("float32", 1)])
def test_denoising_whole_and_in_strips(subject, reference, dtype, channels):
    frames, options = dark_scene((1, 90, 70, channels), dtype), {"denoise": True, "rounds": 2}
    whole = assert_conforms(subject, reference, frames, **options)
    assert_array_equal(subject.limited(strip_pixels=2000).enhance(frames, **options), whole)
    assert levels_apart(whole, reference.enhance(frames, rounds=2)) > 5


def test_a_dark_deep_picture_keeps_its_precision(subject, reference):
    assert_conforms(subject, reference, dark_scene((1, 64, 80, 3), "uint16") // 64)


def test_options_mask_and_max_value(subject, reference):
    frames = dark_scene((1, 64, 80, 3), "float32") * 255
    mask = np.arange(80) < np.arange(64)[:, None]
    options = {"gamma": 3.0, "strength": 0.6, "alpha": 0.3, "beta": 0.02, "rounds": 3}
    found, wanted = (
        one.enhance(frames, mask=mask, max_value=255, **options) for one in (subject, reference)
    )
    assert levels_apart(found / 255, wanted / 255) <= TOLERANCE


def test_channels_first(subject, reference):
    frames = np.moveaxis(dark_scene((2, 40, 50, 3)), -1, 1).copy()
    assert_conforms(subject, reference, frames, channel_axis=1, rounds=2)


def test_a_strided_view_and_a_strided_out(subject, reference):
    frames, part = dark_scene((2, 60, 90, 4)), np.s_[:, 5:55:2, ::3, :3]
    canvas = subject.put(np.zeros_like(frames))
    subject.run([InputPicture(subject.put(frames)[part], batched=True, out=canvas[part])], rounds=2)
    wanted = np.zeros_like(frames)
    wanted[part] = reference.enhance(frames[part], rounds=2)
    assert levels_apart(host.to_numpy(canvas), wanted) <= TOLERANCE


def test_host_frames_of_any_strides_and_byte_order(subject, reference):
    frames = dark_scene((1, 40, 50, 3), "uint16").astype(">u2")[:, ::-1, :, ::-1]
    frames.flags.writeable = False
    [found] = subject.run([InputPicture(frames, batched=True)], rounds=2)
    assert found.dtype == frames.dtype
    assert levels_apart(found, reference.enhance(frames, rounds=2)) <= TOLERANCE


@pytest.mark.parametrize("denoise", [False, True])
def test_in_place(subject, reference, denoise):
    frames, options = dark_scene((2, 100, 90, 3)), {"denoise": denoise, "rounds": 2}
    placed = subject.put(frames.copy())
    assert subject.run([InputPicture(placed, batched=True, out=placed)], **options)[0] is placed
    assert levels_apart(host.to_numpy(placed), reference.enhance(frames, **options)) <= TOLERANCE


def test_black_white_and_single_pixels(subject, reference):
    frames = np.array([0, 1, 255], np.uint8).reshape(3, 1, 1, 1)
    assert assert_conforms(subject, reference, frames, rounds=2)[::2].ravel().tolist() == [0, 255]


def test_a_frame_does_not_depend_on_its_batch_or_on_strips(subject):
    frames = dark_scene((3, 50, 60, 3))
    together = subject.enhance(frames, rounds=3)
    apart = subject.limited(chunk_frames=1, strip_pixels=1000).enhance(frames, rounds=3)
    assert_array_equal(together, apart)


@pytest.mark.parametrize("smoothing", [None, 5.0])
def test_pictures_of_different_sizes_and_dtypes(subject, reference, smoothing):
    images = [dark_scene((1, 30, 41, 3))[0], dark_scene((1, 52, 33, 1), "float32")[0, ..., 0]]
    images.append(images[0] // 2)
    pictures = [InputPicture(subject.put(image)) for image in images]
    found = subject.limited(chunk_frames=2).run(pictures, smoothing, rounds=2)
    wanted = reference.run([InputPicture(image) for image in images], smoothing, rounds=2)
    for ours, theirs in zip(found, wanted, strict=True):
        assert levels_apart(host.to_numpy(ours), theirs) <= TOLERANCE


@pytest.mark.parametrize(("bad", "message"), [(np.nan, "NaN"), (1.5, "max_value=")])
def test_invalid_samples_are_refused(subject, bad, message):
    frames = dark_scene((2, 20, 30, 3), "float32")
    frames[1, 7, 9, 1] = bad
    with pytest.raises(ValueError, match=message):
        subject.enhance(frames)
