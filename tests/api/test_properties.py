import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import histretinex as hr

pytestmark = pytest.mark.parametrize("backend", ["numpy", "numba"])
GAMMAS = st.just("auto") | st.floats(1, 10)


@st.composite
def pictures(draw):
    """From a few odd pixels to a shaded, noisy picture, in any depth."""
    size = draw(st.integers(1, 40)), draw(st.integers(1, 40))
    if draw(st.booleans()):
        scene = draw(arrays(np.uint8, (*size, 3))) / 255
    else:
        random = np.random.default_rng(draw(st.integers(0, 999)))
        scene = random.uniform(0.5, 1, (*size, 3)) * np.linspace(0, 1, size[1])[:, None]
    scene = scene * draw(st.sampled_from([1, 0.3, 0.05, 0.005]))
    dtype, white = draw(st.sampled_from([("uint8", 255), ("uint16", 65535), ("float32", 1)]))
    return (scene * white).astype(dtype)


@given(pictures(), GAMMAS, st.floats(0, 1))
def test_the_curve_is_monotone_keeps_black_and_never_darkens(backend, image, gamma, strength):
    found = hr.analyze(image, gamma=gamma, strength=strength, backend=backend)
    assert found.tone_curve[0] == 0
    assert np.diff(found.tone_curve).min() >= -1e-12
    assert (found.levels - 1e-12 <= found.tone_curve).all()
    assert found.tone_curve.max() <= 1 + 1e-12


@given(pictures(), GAMMAS)
def test_hue_and_saturation_are_kept(backend, image, gamma):
    result = hr.enhance(image, gamma=gamma, backend=backend).astype(float)
    before, after = (x.max(axis=2, keepdims=True).astype(float) for x in (image, result))
    wanted = image * (after / np.where(before > 0, before, 1))
    assert np.abs(result - wanted).max() <= (1e-6 if image.dtype.kind == "f" else 1)


@given(pictures(), st.booleans())
def test_the_input_is_untouched(backend, image, denoise):
    before = image.copy()
    assert not np.shares_memory(hr.enhance(image, denoise=denoise, backend=backend), image)
    assert_array_equal(image, before)


@given(st.lists(pictures(), min_size=2, max_size=6), GAMMAS)
def test_a_frame_alone_equals_the_frame_in_a_batch(backend, images, gamma):
    results = hr.enhance_batch(images, gamma=gamma, backend=backend)
    for image, result in zip(images, results, strict=True):
        assert_array_equal(result, hr.enhance(image, gamma=gamma, backend=backend))
