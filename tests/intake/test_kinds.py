"""What goes in comes out."""

import array_api_strict as strict
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import histretinex as hr
from histretinex.engine import host
from tests.pictures import photo, psnr, room, shot, value

pytestmark = pytest.mark.usefixtures("cpu")
DARK = photo(0.3)


@pytest.mark.parametrize(
    ("dtype", "white", "max_value"),
    [
        ("uint16", 65535, None),
        (">u2", 65535, None),
        ("float16", 1, None),
        ("float32", 1, None),
        (">f4", 1, None),
        ("float64", 1, None),
        ("longdouble", 1, None),
        ("float32", 255, 255),
        ("uint16", 255, 255),
    ],
)
def test_any_depth_gets_the_same_picture(dtype, white, max_value):
    result = hr.enhance((DARK / 255 * white + 1e-9).astype(dtype), max_value=max_value)
    assert result.dtype == dtype
    assert np.abs(result.astype(float) * 255 / white - hr.enhance(DARK)).max() <= 1


def test_ten_bits_stay_within_ten_bits():
    scene = photo() / 255 * 1023
    result = hr.enhance(np.rint(scene).astype(np.uint16), max_value=1023, gamma=2.2)
    assert result.max() == 1023
    assert psnr(result / 1023 * 255, hr.enhance(photo(), gamma=2.2)) > 45


@pytest.mark.parametrize("gamma", ["auto", 2.2])
def test_a_deep_picture_darkened_to_a_64th_does_not_band(gamma):
    scene = room()
    scene[:20] = np.linspace(20, 230, 300)[:, None]
    deep = np.rint(scene * 257 / 64).astype(np.uint16)
    result = hr.enhance(deep, gamma=gamma)
    gradient = value(result)[0] / 257
    assert len(np.unique(gradient)) > 290
    assert np.diff(gradient).max() < 2.5  # in 8-bit levels
    assert np.count_nonzero(hr.analyze(deep).measured) > 100  # the upper half is headroom
    if gamma == "auto":
        assert psnr(result / 257, scene) >= psnr(hr.enhance(shot(scene / 8)), scene) - 1
    else:  # a power commutes with darkening, so this is the bright picture's own curve
        assert psnr(result / 257 * 64 ** (1 / 2.2), hr.enhance(shot(scene), gamma=2.2)) > 42


def test_grey_is_the_brightness_of_colour():
    grey = DARK.max(axis=2)
    assert_array_equal(hr.enhance(grey), hr.enhance(DARK).max(axis=2))
    assert_array_equal(hr.enhance(grey[..., None])[..., 0], hr.enhance(grey))


def test_alpha_passes_through_and_hidden_pixels_are_not_measured():
    alpha = np.random.default_rng(0).integers(1, 256, DARK.shape[:2], np.uint8)
    alpha[:80] = 0
    first, second = np.dstack([DARK, alpha]), np.dstack([DARK, alpha])
    second[:80, :, :3] = 255
    assert_array_equal(hr.enhance(first)[..., 3], alpha)
    assert_array_equal(hr.enhance(first)[80:], hr.enhance(second)[80:])


def test_a_mask_chooses_what_is_measured_and_all_is_enhanced():
    image = np.vstack([shot(room(0.1)), shot(room())])
    mask = np.indices(image.shape[:2])[0] < 200
    result = hr.enhance(image, mask=mask)
    assert psnr(result[:200], hr.enhance(image[:200])) > 45
    assert result[200:].mean() > image[200:].mean() + 30
    assert_array_equal(hr.enhance(image, mask=np.zeros_like(mask)), image)


@pytest.mark.parametrize("axis", [0, 1, -3])
def test_channel_axis(axis):
    moved = np.moveaxis(DARK, -1, axis).copy()
    assert_array_equal(
        np.moveaxis(hr.enhance(moved, channel_axis=axis), axis, -1), hr.enhance(DARK)
    )


@pytest.mark.parametrize(
    "view",
    [
        lambda x: x[::-1],
        lambda x: x[:, ::-1],
        lambda x: x[..., ::-1],
        lambda x: x[5:-7, 3:-9],
        lambda x: x[::2, ::3],
        lambda x: x.transpose(1, 0, 2),
        np.asfortranarray,
        lambda x: np.dstack([x, x])[..., :3],
        lambda x: np.broadcast_to(x[100], x.shape),
        lambda x: np.broadcast_to(x[..., :1], x.shape),
        lambda x: np.frombuffer(b"." + (x * np.uint16(257)).tobytes(), "u2", -1, 1).reshape(
            x.shape
        ),
    ],
)
def test_any_strides_and_read_only(view):
    image = view(DARK.copy())
    image.flags.writeable = False
    assert_array_equal(hr.enhance(image), hr.enhance(image.copy(order="C")))


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_pillow(mode):
    image = Image.fromarray(DARK).convert(mode)
    image.info["icc_profile"] = b"profile"
    result = hr.enhance(image)
    assert (result.mode, result.info) == (mode, image.info)
    assert_array_equal(result, hr.enhance(np.asarray(image)))


def test_another_library_on_its_own_device():
    image = strict.asarray(DARK, device=strict.Device("device1"))
    for backend in (None, "auto"):
        result = hr.enhance(image, backend=backend)
        assert (type(result), result.device) == (type(image), image.device)
        assert_array_equal(host.to_numpy(result), hr.enhance(DARK))


@pytest.mark.parametrize("denoise", [False, True])
def test_out(denoise):
    wanted, image = hr.enhance(DARK, denoise=denoise), DARK.copy()
    out = np.empty_like(DARK)
    assert hr.enhance(image, out=out, denoise=denoise) is out
    assert_array_equal(out, wanted)
    assert_array_equal(hr.enhance(image, out=image[::-1], denoise=denoise), wanted)
    image[...] = DARK
    assert hr.enhance(image, out=image, denoise=denoise) is image
    assert_array_equal(image, wanted)


@pytest.mark.parametrize("strength", [0, 0.3])
def test_strength_blends_toward_the_input(strength):
    blend = DARK + strength * (hr.enhance(DARK).astype(float) - DARK)
    assert_allclose(hr.enhance(DARK, strength=strength), blend, atol=0.7 if strength else 0)


def test_gamma_orders_the_results():
    means = [hr.enhance(DARK, gamma=gamma).mean() for gamma in (0.5, 1, 1.5, 2.2, 5)]
    assert means == sorted(means)
    assert means[0] < DARK.mean() <= means[1]
