"""Recorded Array API code gives what NumPy gives, for the operations that the method may use."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from histretinex.engine.tracing.call import ProgramCache, record
from histretinex.method.solver import Histograms
from histretinex.method.tone import find_curve
from histretinex.options import Options
from tests.conformance.subjects import REFERENCE, cupy_standin, numba


def arithmetic(ops, x, y):
    xp = ops.xp
    powers = xp.abs(x) ** y, 2.0**x, xp.sqrt(y), xp.exp(x), xp.log(y), xp.log2(y)
    return *powers, -x, 1 - x / y, 3 / y, xp.floor(x), xp.round(x), xp.astype(x, xp.int64)


def logic(ops, x, y):
    xp = ops.xp
    tests = x < y, x >= 0.5, (x > 0) & (x <= y), ~(x == 0.5) | (x != y), xp.astype(x, xp.bool)
    return *tests, xp.where(x > y, x, 0.0), xp.minimum(x, y), xp.maximum(x, 0.0)


def reductions(ops, x, y):
    xp = ops.xp
    return (
        *(reduce(x, axis=1) for reduce in (xp.sum, xp.min, xp.max)),
        *(reduce(x > -3, axis=1, keepdims=True) for reduce in (xp.all, xp.any, xp.count_nonzero)),
        xp.vecdot(x, x),
        xp.sum(xp.stack([x, x * y, x[:, ::-1]], axis=1), axis=2),
        xp.cumulative_sum(x, axis=1, include_initial=True),
    )


def rearranging(ops, x, y):
    xp = ops.xp
    pairs = xp.reshape(xp.stack([x + 1, x * y], axis=2), (x.shape[0], -1))
    taken = xp.take_along_axis(pairs, xp.astype(xp.abs(x), xp.int64), axis=1)
    return xp.concat([pairs[:, ::-3], y, xp.ones_like(y)], axis=1), xp.astype(taken, xp.float32)


@pytest.mark.parametrize("subject", [numba, cupy_standin], indirect=True)
@pytest.mark.parametrize("function", [arithmetic, logic, reductions, rearranging])
@pytest.mark.parametrize("length", [1, 7, 600])
def test_against_numpy(backend, function, length):
    random = np.random.default_rng(length)
    x, y = random.integers(-3, 4, (3, length)) / 2, random.uniform(0.1, 2, (3, 1))
    found = backend.per_frame(function, backend.load(x), backend.load(y))
    for ours, theirs in zip(found, function(REFERENCE, x, y), strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert_allclose(backend.fetch(ours), theirs, rtol=1e-12)


def test_reading_a_value_is_refused():
    with pytest.raises(TypeError, match="cannot read a value"):
        record(lambda ops, x: x if x > 0 else -x, (np.ones((1, 1)),), np.ndarray)


def with_settings(ops, x, pair, count):
    scale, power = pair
    x = x * max(scale, 0.5) + math.exp(power) if scale < 2 else x ** (1 / power)
    return x[:, :count] + count


@pytest.mark.parametrize("subject", [numba, cupy_standin], indirect=True)
def test_settings_as_data_give_what_constants_give(backend):
    x = np.random.default_rng(0).random((2, 5))
    for settings in [((1.5, 0.3), 3), ((0.7, 0.3), 3), ((0.2, 0.4), 3), ((3.0, 2.0), 4)]:
        found = backend.per_frame(with_settings, backend.load(x), *settings)
        assert_allclose(backend.fetch(found), with_settings(REFERENCE, x, *settings), rtol=1e-12)


def test_the_solver_is_recorded_again_only_where_it_branches():
    recordings, row = [], np.ones((1, 256))
    programs = ProgramCache(recordings.append)
    for gamma, strength in np.random.default_rng(0).uniform((0.5, 0), (3, 1), (50, 2)):
        options = Options(gamma=gamma, strength=strength, alpha=gamma, rounds=int(9 * gamma))
        programs.find(find_curve, (Histograms(row, row, row), row[:, :1], options), np.ndarray)
    assert len(recordings) == 2  # for gamma under 1, and over
