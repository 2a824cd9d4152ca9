"""The exact arithmetic, against NumPy's own functions and the portable definitions."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from histretinex.engine.backend import NumpyBackend
from histretinex.engine.exact.namespace import ExactNamespace
from histretinex.method import model, relight

XP, RANDOM = ExactNamespace(), np.random.default_rng(0)


def test_exp_and_log_are_good_to_the_last_places():
    x = np.append(RANDOM.uniform(-700, 700, 5000), RANDOM.normal(0, 1, 5000))
    assert_allclose(XP.exp(x), np.exp(x), rtol=5e-16)
    assert_allclose(XP.log(np.exp(x)), np.log(np.exp(x)), rtol=7e-16)
    assert_array_equal(XP.exp(np.array([0, -800, -np.inf])), [1, 0, 0])
    assert_array_equal(XP.log(np.array([1.0, 0, -1])), [0, -np.inf, np.nan])


def test_pow():
    x, y = RANDOM.random(5000), RANDOM.uniform(0.05, 5, 5000)
    assert_allclose(XP.pow(x, y), x**y, rtol=2e-14)
    assert_array_equal(XP.pow(np.array([0, 0.5, 1]), 1e30), [0, 0, 1])


def test_the_passes_over_pairs_for_any_occupied_levels():
    backend = NumpyBackend()
    occupied = RANDOM.random((30, 256)) < np.geomspace(1e-3, 2, 30)[:, None]
    nearest = model.nearest_levels(backend, occupied * 1.0)
    first, second, places = RANDOM.random((3, 30, 256)) ** [[[40]], [[9]], [[1]]]
    for module, name, arguments in (
        (model, "sum_pairs", (nearest, first, second)),
        (model, "weigh_pairs", (nearest, first, second)),
        (relight, "sum_relit", (first, second, places)),
    ):
        wanted = getattr(module, name)(backend, *arguments)
        assert_allclose(getattr(backend, name)(*arguments), wanted, rtol=1e-12)
