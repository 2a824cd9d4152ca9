import math

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from histretinex.metrics import psnr, ssim


def noisy_pair(shape):
    rng = np.random.default_rng(0)
    ramp = np.linspace(0, 200, math.prod(shape)).reshape(shape)
    clean = (ramp + rng.uniform(0, 40, shape)).astype(np.uint8)
    return np.clip(clean * 0.8 + rng.normal(0, 9, shape), 0, 255).astype(np.uint8), clean


@pytest.mark.parametrize("shape", [(11, 11), (138, 20), (139, 20, 3), (300, 41, 3)])
def test_agrees_with_scikit_image(shape):
    image, reference = noisy_pair(shape)
    expected = structural_similarity(
        image,
        reference,
        gaussian_weights=True,
        use_sample_covariance=False,
        channel_axis=2 if len(shape) == 3 else None,
    )
    assert ssim(image, reference) == pytest.approx(expected, abs=1e-10)
    assert psnr(image, reference) == pytest.approx(peak_signal_noise_ratio(reference, image))


def test_equal_pictures():
    image, _ = noisy_pair((20, 20, 3))
    assert psnr(image, image) == math.inf
    assert ssim(image, image) == pytest.approx(1)


@pytest.mark.parametrize("metric", [psnr, ssim])
def test_the_score_does_not_depend_on_how_pixels_are_stored(metric):
    image, reference = noisy_pair((30, 40, 3))
    expected = pytest.approx(metric(image, reference))
    assert metric(image.astype(np.uint16) * 257, reference) == expected
    assert metric(image / 255, Image.fromarray(reference)) == expected
    assert metric(image * 4.0, reference * 4.0, max_value=1020) == expected
    assert metric(np.dstack([image, image[..., 0]]), reference) == expected


def test_grey_is_compared_with_each_channel():
    image, reference = noisy_pair((30, 40, 3))
    grey = image[..., 0]
    assert psnr(grey, reference) == psnr(np.dstack([grey] * 3), reference)


def test_a_palette_picture_is_measured_by_its_colours():
    image, reference = noisy_pair((30, 40, 3))
    palette = Image.fromarray(image).quantize(16)
    assert psnr(palette, reference) == psnr(palette.convert("RGB"), reference)


@pytest.mark.parametrize(
    ("image", "error", "message"),
    [
        (np.zeros((20, 21, 3), np.uint8), ValueError, "21×20 and 20×20"),
        (np.zeros((3, 20, 20), np.uint8), ValueError, r"\(3, 20, 20\).*channels last"),
        (np.zeros((0, 20), np.uint8), ValueError, "shape"),
        (np.zeros((20, 20), np.int64), TypeError, "int64"),
        (np.full((20, 20), 200.0), ValueError, "max_value=255"),
        (np.full((20, 20), np.nan), ValueError, "NaN"),
    ],
)
def test_bad_input_is_named(image, error, message):
    with pytest.raises(error, match=message):
        psnr(image, np.zeros((20, 20, 3), np.uint8))


def test_ssim_refuses_a_picture_smaller_than_its_window():
    with pytest.raises(ValueError, match="11×11, got 30×10"):
        ssim(*noisy_pair((10, 30)))
