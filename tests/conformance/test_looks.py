"""The photo and machine looks: their primitives, and whole calls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from histretinex.engine import host, pipeline
from histretinex.engine.probe import TOLERANCE, dark_scene, levels_apart
from histretinex.frames import Frames
from histretinex.intake.inputs import InputPicture
from histretinex.looks.photo import tone
from histretinex.method.local import Window
from tests.conformance.subjects import REFERENCE
from tests.conformance.test_pictures import assert_conforms
from tests.conformance.test_pixel_primitives import (
    assert_close_pixels,
    load_all,
    loaded,
    make_frames,
)

SETTINGS = tone.Settings(
    floor=(0.01, 0.0),
    stops=(1.5, 4.5),
    contrast=(0.9, 1.1),
    shoulder=(1.2, 2.0),
    lift=(0.3, 0.05),
    knee=(0.1, 0.2),
    warm_cast=(0.1, -0.05),
    purple_cast=(-0.04, 0.08),
    fading=(0.3, 0.1),
    faint=(0.01, 0.0),
    luma_noise=(0.008, 0.004),
    chroma_noise=(0.006, 0.01),
    step=(1 / 255, 1 / 255),
)
"""For two frames."""


def prepared(frames, strength=1.0):
    knots, finish, _ = tone.prepare(REFERENCE, np.array(SETTINGS).T, strength, 1.0)
    span, scale = REFERENCE.choose_bins(frames, True)
    cells = pipeline.survey(REFERENCE, frames, scale)
    return cells.centre, span, knots, finish


@pytest.mark.parametrize("size", [(1, 1), (5, 40), (90, 100), (150, 600)], ids=str)
def test_the_regions_curves(subject, size):
    backend = subject.backend
    centre, span, knots, _ = prepared(make_frames((2, *size, 4), masked=True))
    found = backend.map_light(backend.load(centre), backend.load(span), load_all(backend, knots))
    starts = knots.levels[:, None, None, :-1]
    slope, offset = map(backend.fetch, found)
    wanted = REFERENCE.map_light(centre, span, knots)
    assert slope.dtype == offset.dtype == np.float32
    for at in starts, knots.levels[:, None, None, 1:]:
        assert_allclose(slope * at + offset, wanted.slope * at + wanted.offset, atol=5e-4)


def assert_same_local(subject, frames, window, strength=1.0):
    backend, own = subject.backend, slice(window.rows.start, window.rows.stop)
    centre, span, knots, finish = prepared(frames, strength)
    arguments = knots, REFERENCE.map_light(centre, span, knots), finish
    wanted = np.empty_like(frames.pixels[:, own])
    REFERENCE.apply_local(frames, window, *arguments, wanted)

    source = loaded(subject, frames)
    out = backend.xp.zeros_like(source.pixels[:, own, ...])
    backend.apply_local(source, window, *(load_all(backend, x) for x in arguments), out)
    assert_close_pixels(backend.fetch(out), wanted, frames, precision=5e-4)


@pytest.mark.parametrize(
    ("dtype", "white", "channels"),
    [
        ("uint8", 255, 3),
        ("uint8", 255, 1),
        ("uint16", 1023, 4),
        ("float16", 1, 4),
        ("float32", 255, 4),
        ("float64", 1, 2),
    ],
)
@pytest.mark.parametrize("strength", [1.0, 0.4])
def test_local_pixels_of_many_formats(subject, dtype, white, channels, strength):
    frames = make_frames((2, 37, 70, channels), dtype, white)
    assert_same_local(subject, frames, Window(range(37), 0, 37), strength)


@pytest.mark.parametrize(
    ("size", "window"),
    [
        ((1, 1), Window(range(1), 0, 1)),
        ((90, 1), Window(range(90), 0, 90)),
        ((3, 531), Window(range(3), 0, 3)),
        ((54, 40), Window(range(7, 47), 200, 300)),
        ((54, 40), Window(range(7, 54), 53, 100)),
    ],
    ids=str,
)
def test_local_pixels_at_edges_and_in_strips(subject, size, window):
    assert_same_local(subject, make_frames((2, *size, 4), "float32", 1), window)


@pytest.mark.parametrize(
    ("shape", "dtype", "white"),
    [
        ((2, 37, 70, 3), "uint8", 255),
        ((2, 1, 1, 3), "uint8", 255),
        ((2, 3, 1061, 3), "uint8", 255),
        ((2, 34, 21, 1), "uint8", 255),
        ((2, 21, 33, 4), "uint16", 1023),
    ],
    ids=str,
)
def test_cleaned_pixels(subject, shape, dtype, white):
    assert_same_cleaned(
        subject, make_frames(shape, dtype, white), Window(range(shape[1]), 0, shape[1])
    )


@pytest.mark.parametrize(
    ("size", "rows"),
    [
        ((37, 70), range(37)),
        ((2, 1061), range(2)),
        ((150, 21), range(64, 128)),
        ((70, 3), range(64, 70)),
    ],
    ids=str,
)
def test_cleaned_pixels_at_two_scales(subject, size, rows):
    """The strip is the top of a frame of 4 megapixels, in which the second scale counts in part."""
    random = np.random.default_rng(0)
    grain = random.integers(8, 13, (2, size[0] // 6 + 1, size[1] // 6 + 1, 3), np.uint8)
    pixels = grain.repeat(6, axis=1).repeat(6, axis=2)[:, : size[0], : size[1]].copy()
    pixels[random.random(pixels.shape) < 0.002] = 90
    window = Window(rows, rows.start, 4_000_000 // size[1])
    assert_same_cleaned(subject, Frames(pixels, 255.0, 8), window)


def assert_same_cleaned(subject, frames, window):
    backend = subject.backend
    centre, span, knots, finish = prepared(frames, 0.8)
    cleaning = tone.prepare(REFERENCE, np.array(SETTINGS).T, 0.8, 1.0)[2]
    arguments = knots, REFERENCE.map_light(centre, span, knots), finish, cleaning
    wanted = np.empty_like(frames.pixels[:, window.own])
    REFERENCE.apply_cleaned(frames, window, *arguments, wanted)

    source = loaded(subject, frames)
    out = backend.xp.zeros_like(source.pixels[:, window.own, ...])
    backend.apply_cleaned(source, window, *(load_all(backend, x) for x in arguments), out)
    assert_close_pixels(backend.fetch(out), wanted, frames, precision=5e-4)

    # The same in two steps.
    *curves, cleaning = (load_all(backend, x) for x in arguments)
    floats = np.empty((*wanted.shape[:3], frames.colours), np.float32)
    cleaned = backend.load(floats.copy())
    REFERENCE.clean(frames, window, arguments[-1], floats)
    backend.clean(source, window, cleaning, cleaned)
    assert_allclose(
        backend.fetch(cleaned), floats, rtol=0, atol=0 if backend.name == "numba" else 0.2 / 255
    )
    out = backend.xp.zeros_like(source.pixels[:, window.own, ...])
    backend.apply_tone(source, cleaned, window, *curves, out)
    assert_close_pixels(backend.fetch(out), wanted, frames, precision=5e-4)


@pytest.mark.parametrize(("dtype", "white", "channels"), [("uint8", 255, 3), ("uint16", 1023, 4)])
def test_tone_mapping_alone(subject, dtype, white, channels):
    backend, frames = subject.backend, make_frames((2, 54, 70, channels), dtype, white)
    centre, span, knots, finish = prepared(frames, 0.8)
    curves = knots, REFERENCE.map_light(centre, span, knots), finish
    window, wanted = Window(range(7, 47), 200, 300), np.empty_like(frames.pixels[:, 7:47])
    REFERENCE.apply_tone(frames, None, window, *curves, wanted)

    source = loaded(subject, frames)
    out = backend.xp.zeros_like(source.pixels[:, 7:47, ...])
    backend.apply_tone(source, None, window, *(load_all(backend, x) for x in curves), out)
    assert_close_pixels(backend.fetch(out), wanted, frames, precision=5e-4)


@pytest.mark.parametrize("size", [(1, 1), (90, 300), (530, 700)], ids=str)
@pytest.mark.parametrize(("dtype", "white", "channels"), [("uint8", 255, 3), ("float32", 1, 2)])
def test_the_thumbnail(subject, size, dtype, white, channels):
    frames = make_frames((2, *size, channels), dtype, white)
    found, wanted = subject.backend.shrink(loaded(subject, frames)), REFERENCE.shrink(frames)
    assert_allclose(subject.backend.fetch(found.colours), wanted.colours, rtol=1e-6)


@pytest.mark.parametrize("darkening", [1, 7, 300])
def test_the_continuous_span(subject, darkening):
    frames = make_frames((2, 70, 90, 3), "float32", 1)
    frames.pixels[...] /= darkening
    frames.pixels[1, :1] = 1
    found = subject.backend.fit_bins(loaded(subject, frames))
    for ours, theirs in zip(found, REFERENCE.fit_bins(frames), strict=True):
        assert_allclose(subject.backend.fetch(ours), theirs, rtol=1e-5)


@pytest.mark.parametrize(("dtype", "channels"), [("uint8", 3), ("uint16", 4)])
@pytest.mark.parametrize("denoise", [True, "fast"])
def test_the_photo_look_whole_and_in_strips(subject, reference, dtype, channels, denoise):
    frames = dark_scene((2, 90 if denoise == "fast" else 540, 22, channels), dtype)
    options = {"look": "photo", "rounds": 2, "denoise": denoise}
    whole = assert_conforms(subject, reference, frames, **options)
    apart = subject.limited(chunk_frames=1, strip_pixels=2000).enhance(frames, **options)
    assert_array_equal(apart, whole)
    assert whole[..., :3].mean() > 1.5 * frames[..., :3].mean()


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_the_machine_look(subject, reference, dtype):
    frames = dark_scene((2, 40, 50, 3), dtype)
    assert assert_conforms(subject, reference, frames, look="machine").mean() > frames.mean()


def test_a_smoothed_sequence_in_place(subject, reference):
    """A still scene with noise, so that it is denoised over time."""
    frames = dark_scene((1, 41, 50, 3)) + np.random.default_rng(0).integers(
        0, 3, (3, 41, 50, 3), "u1"
    )
    options = {"look": "photo", "rounds": 2, "smoothing": 5.0}
    placed = subject.put(frames.copy())
    subject.limited(chunk_frames=2).run([InputPicture(placed, batched=True, out=placed)], **options)
    assert levels_apart(host.to_numpy(placed), reference.enhance(frames, **options)) <= TOLERANCE
