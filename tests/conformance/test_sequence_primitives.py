"""The passes that average a sequence must match their portable definitions to rounding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from histretinex.engine.probe import dark_scene
from histretinex.frames import Frames
from histretinex.method.local import RenderSettings, Window
from histretinex.method.regions import GlobalCurve
from tests.conformance.subjects import REFERENCE

every_shape = pytest.mark.parametrize("shape", [(3, 48, 80), (1, 16, 16), (1, 32, 272)], ids=str)


def planes(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)


def flows(shape, side):
    """Still, fractional and whole flows, and some that lead far out of the picture."""
    flow = planes(2, shape[1] // side, shape[2] // side, seed=3) * 6 - 3
    flow[:, 0, :4], flow[:, -1, -1], flow[0, 1, 0], flow[1, 1, 1] = 0, 2, -500, 500
    return flow


def assert_same(backend, name, *arrays, written=None):
    results = []
    for one in backend, REFERENCE:
        loaded = [one.load(array.copy()) for array in arrays]
        found = getattr(one, name)(*loaded)
        found = found if written is None else loaded[written]
        results.append([one.fetch(x) for x in (found if isinstance(found, tuple) else [found])])
    exact = backend.name in ("numba", "numpy")
    for found, wanted in zip(*results, strict=True):
        assert (found.shape, found.dtype) == (wanted.shape, np.float32)
        assert_allclose(found, wanted, rtol=0, atol=0 if exact else 2e-5 * np.abs(wanted).max())


@pytest.mark.parametrize("shape", [(3, 48, 80), (1, 8, 8), (1, 24, 136)], ids=str)
def test_halve_luma(backend, shape):
    assert_same(backend, "halve_luma", planes(*shape))


@pytest.mark.parametrize("shape", [(1, 40, 72), (1, 16, 16)], ids=str)
def test_match_blocks(backend, shape):
    assert_same(backend, "match_blocks", planes(*shape), planes(*shape, seed=1), flows(shape, 8))


@every_shape
def test_warp(backend, shape):
    assert_same(backend, "warp", planes(*shape), flows(shape, 4))


@every_shape
def test_measure_change(backend, shape):
    others = planes(*shape, seed=1), planes(*shape[1:], seed=2)
    assert_same(backend, "measure_change", planes(*shape), *others)


@every_shape
def test_blend_past(backend, shape):
    _, height, width = shape
    pictures = planes(*shape), planes(*shape, seed=1), planes(height, width, seed=2) - 0.5
    grids = planes(height // 4, width // 4), planes(3, height // 16, width // 16) * 100
    assert_same(backend, "blend_past", *pictures, *grids, written=0)


def test_filter_colours(backend):
    pixels, results = dark_scene((2, 40, 37, 3)), []
    noise, caution = np.float32([0.01, 0.02]), 1 + planes(2, 256)
    for one in backend, REFERENCE:
        finish = RenderSettings(
            one.load(noise), one.load(2 * noise), one.load(caution), *[None] * 5
        )
        knots = GlobalCurve(None, one.load(np.float32([2, 3])), None, None)
        out = one.load(np.zeros((2, 26, 37, 3), np.float32))
        frames = Frames(one.load(pixels), 255.0, 8)
        one.filter_colours(frames, Window(range(7, 33), 7, 40), knots, finish, out)
        results.append(one.fetch(out))
    assert np.abs(results[1] - pixels[:, 7:33] / 255).max() > 1 / 255
    assert_allclose(*results, atol=1e-5)


def test_the_primitives_of_0_2_0_still_work(backend):
    frames = Frames(backend.load(np.full((1, 6, 8, 3), 10, np.uint8)), 255.0, 8)
    mean, out = (backend.load(np.full((1, 6, 8, 3), 8, np.float32)) for _ in range(2))
    coarse, fine = map(backend.fetch, backend.compare_frames(frames, mean, 4))
    assert_allclose(coarse, np.full((1, 2, 2), 3 * 32**2))
    assert_allclose(fine, np.full((1, 2, 2), 3 * 16 * 2**2))
    backend.blend_frames(frames, mean, backend.load(np.full((1, 2, 2), 0.75, np.float32)), 4, out)
    assert_allclose(backend.fetch(out), 8.5)
