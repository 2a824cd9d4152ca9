"""Numba gives the very bits that NumPy gives, on which "auto" relies to change between them."""

from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.engine import registry
from histretinex.engine.probe import dark_scene
from histretinex.method.model import nearest_levels
from tests.conformance.subjects import REFERENCE
from tests.pictures import photo

LOOKS = [{}, {"denoise": True}, {"look": "photo"}, {"look": "machine"}]
OPTIONS = [
    *LOOKS,
    {"gamma": 2.2},
    {"gamma": 0.5, "strength": 0.7},
    {"alpha": 0, "beta": 30, "rounds": 40, "tolerance": 0},
    {"look": "photo", "shadows": 0.9, "strength": 0.6, "denoise": 2},
]


def on_both(function, *arguments, **options):
    return [function(*arguments, backend=name, **options) for name in ("numba", "numpy")]


def assert_same_bits(first, second):
    assert_array_equal(first, second, strict=True)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_stage_and_pixel(options):
    black = np.zeros((20, 30, 3), np.uint8)
    for image in (
        photo(0.1, step=3),
        photo(0.4, step=5),
        photo(1, step=7),
        black,
        black[:1, :1] + 9,
    ):
        ours, theirs = on_both(hr.analyze, image, **options)
        for field in fields(ours):
            assert_same_bits(getattr(ours, field.name), getattr(theirs, field.name))
        assert_same_bits(*on_both(hr.enhance, image, **options))


@pytest.mark.parametrize("options", LOOKS, ids=str)
@pytest.mark.parametrize(
    ("dtype", "channels"), [("uint8", 1), ("uint16", 4), ("float32", 3), ("float16", 3)]
)
def test_pixel_formats(dtype, channels, options):
    """Floats show the last bit of all that went before."""
    frames = dark_scene((2, 97, 131, channels), dtype)
    frames[1] = frames[1] / 9
    assert_same_bits(*on_both(hr.enhance_batch, frames, **options))


@pytest.mark.parametrize("options", LOOKS, ids=str)
def test_a_sequence_in_strips_with_another_white(options):
    frames = dark_scene((3, 300, 1100, 3), "float32") * 1000
    assert_same_bits(*on_both(hr.enhance_batch, frames, max_value=1000, smoothing=4, **options))


def test_the_passes_over_pairs_for_any_occupied_levels():
    random, numba = np.random.default_rng(0), registry.choose("numba")
    occupied = random.random((60, 256)) < np.geomspace(1e-3, 2, 60)[:, None]
    nearest = nearest_levels(REFERENCE, occupied * 1.0)
    first, second, places = random.random((3, 60, 256)) ** [[[9]], [[3]], [[1]]]
    for name in ("sum_pairs", "weigh_pairs"):
        assert_same_bits(*(getattr(x, name)(nearest, first, second) for x in (numba, REFERENCE)))
    assert_same_bits(*(x.sum_relit(first, second, places) for x in (numba, REFERENCE)))
