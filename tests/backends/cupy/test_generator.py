"""The source that is generated from the method: how much it waits, and how exact it is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import histretinex as hr
from histretinex.engine.probe import dark_scene
from histretinex_cupy.kernels import definitions
from tests.backends.cupy.pictures import assert_as_on_cpu
from tests.conformance.subjects import REFERENCE

FRAMES = dark_scene((1, 40, 50, 3))


def solver_runs(machine, calls):
    """The barriers that each call's solver passed, and its source."""
    runs, found = [], []
    machine.watch = lambda launch: runs.append((launch.run(), launch.kernel.code))
    for options in calls:
        runs.clear()
        assert_as_on_cpu(hr.enhance_batch(FRAMES, backend="cupy", **options), FRAMES, **options)
        found += [run for run in runs if "begin_sum_pairs(s" in run[1]]
    return zip(*found, strict=True)


def test_the_solver_is_one_kernel_that_stops_early(machine):
    calls = [{"rounds": 10, "tolerance": x} for x in (0, 9)] + [{"rounds": 1, "alpha": 0.3}]
    (full, early, one), sources = solver_runs(machine, calls)
    assert early == one < full <= 200
    assert len(set(sources)) == 1


def test_new_numbers_need_no_new_source(machine):
    calls = [{"gamma": 1.5 + x, "strength": x, "rounds": 2} for x in (0.3, 0.8)]
    assert len(set(list(solver_runs(machine, calls))[1])) == 1


@pytest.mark.parametrize(
    "options", [{}, {"gamma": 2.2}, {"gamma": 1, "alpha": 0, "beta": 0}], ids=str
)
def test_single_precision_rounds_on_sparse_histograms(machine, options):
    """Few levels with round shares make ties in matching, which rounding could break otherwise."""
    levels = [(9,), (3, 200), (1, 2, 3, 4), (10, 10, 10, 255), (0, 0, 1, 90), (254, 255)]
    frames = np.array([np.resize(np.repeat(x, 64 // len(x)), (32, 64)) for x in levels], np.uint8)
    options = {"rounds": 10, **options}
    assert_as_on_cpu(hr.enhance_batch(frames, backend="cupy", **options), frames, **options)


def reversed_twice(ops, x):
    return (x[:, ::-1] * 2)[:, ::-1] + (x + 1)[:, ::-1]


def test_rows_too_long_for_shared_memory(machine, cupy, monkeypatch):
    monkeypatch.setattr("histretinex_cupy.codegen.program.MOST_WORKSPACES", 2)
    x = np.random.default_rng(0).random((3, 3200))
    found = hr.engine.registry.choose("cupy").per_frame(reversed_twice, cupy.asarray(x))
    assert_allclose(found.get(), reversed_twice(REFERENCE, x))
    assert [entry.size for entry in machine.entries("kernel")] == [2]


def test_a_per_pixel_formula_that_branches_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        definitions.function(lambda xp, value: value or 1.0)
