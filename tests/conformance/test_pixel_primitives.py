"""The survey and the priors must equal the portable ones exactly; the curve, to one level."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from histretinex.engine.probe import dark_scene
from histretinex.frames import Frames
from histretinex.method import curve, denoise, priors
from histretinex.method.ops import TOP, locations
from tests.conformance.subjects import REFERENCE, count_all

every_format = pytest.mark.parametrize(
    ("dtype", "white", "channels"),
    [  # Each dtype, white and number of channels. Every further one has to be compiled.
        *(("uint8", 255, channels) for channels in (1, 3, 4)),
        ("uint8", 200, 3),
        *(("uint16", 65535, channels) for channels in (1, 3)),
        ("uint16", 1023, 4),
        ("float16", 1, 3),
        *(("float32", 1, channels) for channels in (2, 3)),
        ("float32", 255, 4),
        ("float64", 1, 2),
    ],
)


def make_frames(shape, dtype="uint8", white=255, masked=False):
    pixels = dark_scene(shape, "float64") * white
    bits = 8 * np.dtype(dtype).itemsize if dtype.startswith("u") else 0
    mask = np.random.default_rng(0).random(shape[:3]) < 0.7 if masked else None
    return Frames((pixels.round() if bits else pixels).astype(dtype), float(white), bits, mask)


def loaded(subject, frames):
    if frames.pixels.dtype == np.float16 and "float16" in subject.lacks:
        frames = Frames(frames.pixels.astype(np.float32), frames.max_value, 0, frames.mask)
    mask = None if frames.mask is None else subject.backend.load(frames.mask)
    return replace(frames, pixels=subject.backend.load(frames.pixels), mask=mask)


def load_all(backend, arrays):
    return type(arrays)(*(None if x is None else backend.load(x) for x in arrays))


def scale_of(frames):
    spans = 0.5 ** (np.arange(frames.count) % 3)
    return None if frames.plain else (TOP * priors.FINE / frames.max_value / spans).astype("f4")


def assert_same_survey(subject, frames, cell, rows=None):
    backend, scale = subject.backend, scale_of(frames)
    rows = rows or range(frames.pixels.shape[1])
    wanted = REFERENCE.survey(frames, rows, scale, cell)
    scale = None if scale is None else backend.load(scale)
    found = backend.survey(loaded(subject, frames), rows, scale, cell)
    for name, ours, theirs in zip(wanted._fields, found, wanted, strict=True):
        if theirs is None:
            assert ours is None, name
        else:
            assert_array_equal(backend.fetch(ours), theirs, err_msg=name, strict=True)
    return wanted


@every_format
def test_survey_of_every_format(subject, dtype, white, channels):
    assert_same_survey(subject, make_frames((3, 37, 70, channels), dtype, white), cell=4)


@pytest.mark.parametrize("cell", [1, 2, 4, 8])
@pytest.mark.parametrize("size", [(1, 1), (1, 150), (70, 1), (2, 3), (32, 128), (67, 261)])
@pytest.mark.parametrize("masked", [False, True])
def test_survey_and_priors_of_every_grid(subject, size, cell, masked):
    backend = subject.backend
    cells = assert_same_survey(subject, make_frames((2, *size, 3), masked=masked), cell)
    found = backend.count_priors(load_all(backend, cells), cell)
    for ours, theirs in zip(found, REFERENCE.count_priors(cells, cell), strict=True):
        assert_array_equal(backend.fetch(ours), theirs, strict=True)


@pytest.mark.parametrize("rows", [range(16), range(1, 17), range(1, 45)], ids=str)
@pytest.mark.parametrize(("dtype", "white"), [("uint8", 255), ("uint16", 65535)])
def test_survey_reads_other_rows_as_neighbours_only(subject, rows, dtype, white):
    frames = make_frames((2, min(rows.stop + 1, 45), 50, 4), dtype, white, masked=True)
    assert_same_survey(subject, frames, 8, rows)


@pytest.mark.parametrize("level", [0, 1, 255])
def test_survey_of_a_flat_picture(subject, level):
    frames = Frames(np.full((1, 70, 300, 3), level, np.uint8), 255.0, 8)
    assert assert_same_survey(subject, frames, 4).counts.sum() == (70 * 300 if level else 0)


def test_survey_counts_black_only_beside_light(subject):
    specks = np.random.default_rng(1).random((2, 70, 140, 1)) < 0.03
    assert_same_survey(subject, Frames(specks.astype(np.uint8), 255.0, 8), 2)


@pytest.mark.parametrize(
    ("dtype", "white", "bad"),
    [
        *(("float32", 1, bad) for bad in (np.nan, np.inf, -np.inf, -1e-3, 1.001)),
        ("float16", 1, np.nan),
        ("float64", 1, 2.0),
        ("uint16", 1023, 1024),
        ("uint8", 200, 201),
    ],
)
@pytest.mark.parametrize("channel", [0, 3])
def test_survey_flags_the_frame_with_an_invalid_sample(subject, dtype, white, bad, channel):
    backend, frames = subject.backend, make_frames((3, 19, 21, 4), dtype, white)
    frames.pixels[1, -1, -1, channel] = bad
    found = backend.survey(loaded(subject, frames), range(19), backend.load(scale_of(frames)), 2)
    assert backend.fetch(found.invalid).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("shape", "dtype", "white"),
    [
        ((1, 770, 779, 3), "uint8", 255),
        ((2, 200, 210, 4), "uint16", 65535),
        ((2, 100, 99, 1), "float32", 1),
    ],
)
def test_the_three_histograms_are_equal_in_strips_too(subject, shape, dtype, white):
    frames = make_frames(shape, dtype, white)
    wanted = count_all(REFERENCE, frames)
    for backend in (subject.backend, subject.limited(strip_pixels=frames.area // 3).backend):
        for ours, theirs in zip(count_all(backend, frames), wanted, strict=True):
            assert_array_equal(backend.fetch(ours), theirs)


@pytest.mark.parametrize(
    ("dtype", "white", "dim"),
    [("uint16", 65535, 40), ("uint16", 1023, 300), ("float32", 1, 1e3), ("float32", 255, 1)],
)
@pytest.mark.parametrize("spread", [True, False])
def test_the_bins(subject, dtype, white, dim, spread):
    frames = make_frames((3, 150, 70, 4), dtype, white, masked=True)
    frames.pixels[..., :3] = frames.pixels[..., :3] / dim
    frames.pixels[1] = frames.pixels[1].round()
    wanted = REFERENCE.choose_bins(frames, spread)
    for given in frames, loaded(subject, frames):
        for ours, theirs in zip(subject.backend.choose_bins(given, spread), wanted, strict=True):
            assert_array_equal(subject.backend.fetch(ours), theirs)


@pytest.mark.parametrize("shape", [(2, 160, 67, 4), (1, 30, 200, 1), (1, 11, 90, 3)], ids=str)
def test_the_noise(subject, shape):
    frames = make_frames(shape, "uint16", 65535)
    (level, *variances), chroma = REFERENCE.measure_noise(frames)
    for given in frames, loaded(subject, frames):
        patches, means = subject.backend.measure_noise(given)
        found = [subject.backend.fetch(x) for x in (*patches, *means)]
        assert not found[0][:, level.shape[1] :].any()
        for ours, theirs in zip(found, (level, *variances, *chroma), strict=True):
            assert_allclose(ours[:, : level.shape[1]][level > 0], theirs[level > 0], 1e-3, 1e-4)


def curves_for(frames):
    spans = 0.5 ** (np.arange(frames.count)[:, None] % 3 * (frames.bits != 8))
    powers = np.linspace(0.3, 0.8, frames.count)[:, None]
    return curve.ToneCurve(spans, (spans * locations()) ** powers)


def assert_close_pixels(found, wanted, frames, precision=1e-6):
    step = 1 if frames.bits else frames.max_value * float(np.finfo(wanted.dtype).eps)
    slack = max(step, frames.max_value * precision)
    difference = found.astype(np.float64) - wanted
    assert np.abs(difference).max() <= slack
    assert abs(difference.mean()) <= slack / 4, "rounding is biased"
    if frames.has_alpha:
        assert_array_equal(found[..., -1], wanted[..., -1].astype(found.dtype))


@every_format
@pytest.mark.parametrize("in_place", [False, True])
def test_apply(subject, dtype, white, channels, in_place):
    assert_same_applying(subject, make_frames((3, 21, 150, channels), dtype, white), in_place)


@pytest.mark.parametrize("width", [31, 32, 33, 1024, 1056, 2111])
@pytest.mark.parametrize("in_place", [False, True])
def test_apply_to_every_code_in_rows_of_any_length(subject, width, in_place):
    pixels = np.random.default_rng(width).integers(0, 256, (2, 3, width, 3), np.uint8)
    pixels >>= np.arange(width, dtype=np.uint8)[:, None] % 7
    assert_same_applying(subject, Frames(pixels, 255.0, 8), in_place)


def assert_same_applying(subject, frames, in_place):
    backend = subject.backend
    gains = curve.gains(REFERENCE, curves_for(frames), frames.max_value)
    wanted = np.empty_like(frames.pixels)
    REFERENCE.apply(frames, gains, wanted)

    source = loaded(subject, Frames(frames.pixels.copy(), frames.max_value, frames.bits))
    out = source.pixels if in_place else backend.xp.zeros_like(source.pixels)
    backend.apply(source, load_all(backend, gains), out)
    assert_close_pixels(backend.fetch(out), wanted, frames)


def assert_same_denoising(subject, frames, rows):
    backend, random = subject.backend, np.random.default_rng(2)
    gains = curve.gains(REFERENCE, curves_for(frames), frames.max_value)
    noise = random.uniform(0.004, 0.012, (2, frames.count)) * frames.max_value
    caution = random.uniform(0.5, 2, (frames.count, 1)) * np.geomspace(1, 100, 256)
    parts = (*noise, caution, random.uniform(0.05, 0.2, frames.count))
    plan = denoise.DenoiseSettings(*(part.astype(np.float32) for part in parts))
    wanted = np.empty_like(frames.pixels[:, rows.start : rows.stop])
    REFERENCE.denoise(frames, rows, gains, plan, wanted)

    source = loaded(subject, frames)
    out = backend.xp.zeros_like(source.pixels[:, rows.start : rows.stop, ...])
    backend.denoise(source, rows, load_all(backend, gains), load_all(backend, plan), out)
    assert_close_pixels(backend.fetch(out), wanted, frames, precision=2e-4)


@every_format
def test_denoise_of_every_format(subject, dtype, white, channels):
    assert_same_denoising(subject, make_frames((2, 37, 70, channels), dtype, white), range(37))


@pytest.mark.parametrize(
    ("size", "rows"),
    [
        ((1, 1), range(1)),
        ((1, 90), range(1)),
        ((90, 1), range(90)),
        ((3, 5), range(3)),
        ((64, 300), range(64)),
        ((54, 40), range(denoise.REACH, 54 - denoise.REACH)),
        ((54, 40), range(3, 54)),
    ],
    ids=str,
)
def test_denoise_at_edges_and_in_strips(subject, size, rows):
    assert_same_denoising(subject, make_frames((2, *size, 4), "float32", 1), rows)


@pytest.mark.parametrize(
    ("shape", "dtype", "white"),
    [
        ((2, 21, 600, 3), "uint8", 255),
        ((1, 3, 20, 3), "uint8", 255),
        ((1, 21, 290, 4), "uint8", 255),
        ((1, 21, 290, 3), "float32", 1),
    ],
)
def test_survey_of_a_sample(subject, shape, dtype, white):
    frames = make_frames(shape, dtype, white)
    frames.pixels[..., :3] *= np.random.default_rng(0).random((*shape[:3], 1)) < 0.2
    sample = assert_same_survey(subject, replace(frames, sampled=True), 8, range(1, shape[1]))
    whole = REFERENCE.survey(frames, range(1, shape[1]), scale_of(frames), 8)
    assert 0 < sample.counts.sum() < 0.7 * whole.counts.sum()
    assert_array_equal(sample.mean, whole.mean)
    assert_array_equal(sample.centre, whole.centre)
