import numpy as np
import pytest

from histretinex.metrics import loe


def by_definition(image, original):
    new, old = image.max(axis=2).ravel(), original.max(axis=2).ravel()
    return np.mean([np.sum((new[x] >= new) ^ (old[x] >= old)) for x in range(new.size)])


@pytest.mark.parametrize("levels", [4, 256, 65536])
def test_agrees_with_the_definition(levels):
    image, original = np.random.default_rng(0).integers(0, levels, (2, 30, 45, 3), np.uint16)
    assert loe(image, original) == pytest.approx(by_definition(image, original))


def test_a_large_picture_is_sampled_on_a_grid_of_100():
    image, original = np.random.default_rng(1).integers(0, 32, (2, 300, 500, 3), np.uint8)
    expected = by_definition(image[1::3, 2::5], original[1::3, 2::5])
    assert loe(image, original) == pytest.approx(expected)


def test_a_strictly_rising_curve_scores_zero():
    original = np.random.default_rng(2).integers(0, 256, (120, 150, 3), np.uint8)
    assert loe((original / 255) ** 0.4, original) == 0


def test_a_negative_changes_every_order():
    original = np.arange(400, dtype=np.uint16).reshape(20, 20)
    assert loe(399 - original, original) == 399


def test_sizes_must_agree():
    with pytest.raises(ValueError, match="same size"):
        loe(np.zeros((4, 5)), np.zeros((5, 4)))
