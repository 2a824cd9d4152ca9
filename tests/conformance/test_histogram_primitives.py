"""The solver's primitives, against the portable ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from histretinex.method.model import nearest_levels
from histretinex.method.ops import locations
from tests.conformance.subjects import REFERENCE


def histograms(seed):
    """Dense, sparse, a single level, spread over twelve decades, and empty."""
    rows = np.random.default_rng(seed).random((5, 256))
    rows[1] *= rows[1] > 0.9
    rows[2] = np.arange(256) == 7 + seed
    rows[3] *= np.logspace(0, -12, 256)
    rows /= rows.sum(axis=1, keepdims=True)
    rows[4] = 0
    return rows


def assert_agrees(backend, primitive, *arguments):
    found = getattr(backend, primitive)(*map(backend.load, arguments))
    assert found.dtype == backend.real
    precision = 1e-11 if backend.real == backend.xp.float64 else 1e-4
    wanted = getattr(REFERENCE, primitive)(*arguments)
    assert_allclose(backend.fetch(found), wanted, rtol=precision, atol=1e-36)


@pytest.mark.parametrize("primitive", ["sum_pairs", "weigh_pairs"])
@pytest.mark.parametrize("frames", [slice(None), slice(1, 2)], ids=["batch", "one"])
def test_pairs(backend, primitive, frames):
    nearest = nearest_levels(REFERENCE, histograms(0))
    assert_agrees(backend, primitive, nearest[frames], histograms(1)[frames], histograms(2)[frames])


def test_sum_relit(backend):
    # On a grid of 1/1024 the products are exact in float32, and many of them are ties.
    relit = np.round(locations() ** np.array([[1], [0.45], [0.1], [3], [0.5]]) * 1024) / 1024
    assert_agrees(backend, "sum_relit", histograms(3), histograms(4), relit)


@pytest.mark.parametrize("count", [1, 256, 300])
def test_search(backend, count):
    random = np.random.default_rng(count)
    rows = np.cumsum(random.random((3, 256)) < 0.3, axis=1).astype(np.float64)
    values = random.integers(-2, 200, (3, count)) / 2
    found = backend.search(backend.load(rows), backend.load(values))
    assert_array_equal(backend.fetch(found), REFERENCE.search(rows, values), strict=True)
