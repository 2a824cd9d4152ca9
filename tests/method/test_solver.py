"""Steps 2 to 5 against their transcription."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from histretinex.method import solver
from histretinex.method.matching import match
from histretinex.method.model import half_levels, nearest_levels
from histretinex.method.ops import locations
from tests.method import transcription
from tests.pictures import photo, room, shot

PICTURES = {
    "dusk": lambda: photo(0.4),
    "few levels": lambda: shot(room(0.05)),
    "gaps": lambda: photo(0.2) * np.uint8(5),
}


@cache
def measured(name):
    return transcription.measure(PICTURES[name]())


@cache
def transcribed(name, alpha=0.1, beta=0.1, rounds=3):
    return transcription.solve(*measured(name), alpha, beta, rounds)


def load(ops, *rows):
    return [ops.load(np.array(row, ndmin=2)) for row in rows]


def solve(ops, names, alpha=0.1, beta=0.1, rounds=3, tolerance=0.0):
    histograms = solver.Histograms(*load(ops, *zip(*map(measured, names), strict=True)))
    solution = solver.solve(ops, histograms, alpha, beta, rounds, tolerance)
    return solver.Solution(*map(ops.fetch, solution))


@pytest.mark.parametrize("name", PICTURES)
def test_the_index_is_the_nearest_occupied_level(ops, name):
    s = measured(name)[0]
    nearest = ops.fetch(nearest_levels(ops, *load(ops, s)))[0]
    assert_array_equal(nearest[half_levels()].reshape(256, 256), transcription.make_index(s))


@pytest.mark.parametrize(
    ("name", "settings"),
    [*((name, {}) for name in PICTURES), ("dusk", {"alpha": 0.7, "beta": 0.01, "rounds": 4})],
)
def test_the_solver_follows_algorithm_1(ops, name, settings):
    found = solve(ops, [name], **settings)
    assert_allclose(np.vstack(found[:2]), transcribed(name, **settings), rtol=1e-9, atol=1e-25)


@pytest.mark.parametrize("updated", ["r", "light"])
def test_each_update_minimises_eq_10_for_a_fixed_k(ops, updated):
    (s, l0, r0), (r, light) = measured("dusk"), map(np.array, transcribed("dusk"))
    alpha, beta = 0.3, 0.05
    w = np.array(transcription.shares(transcription.make_index(s), s, r, light))
    nearest = nearest_levels(ops, *load(ops, s))
    weights = solver.pair_weights(ops, nearest, *load(ops, s, r, light))
    if updated == "r":
        best = solver.update(ops, nearest, weights, *load(ops, light, beta * r0), beta)
    else:
        best = solver.update(ops, nearest, weights.transposed, *load(ops, r, alpha * l0), alpha)

    def cost(histogram):
        both = {"r": r, "light": light} | {updated: histogram}
        return transcription.objective(w, l0=l0, r0=r0, alpha=alpha, beta=beta, **both)

    best = ops.fetch(best)[0]
    for step in np.eye(256) * 1e-7:
        assert min(cost(best + step), cost(best - step)) > cost(best)


@pytest.mark.parametrize("gamma", [1.5, 2.2, 5])
def test_relighting_and_matching_follow_the_paper(ops, gamma):
    s, (r, light) = measured("dusk")[0], transcribed("dusk")
    target = ops.sum_relit(*load(ops, r, light, locations() ** (1 / gamma)))
    wanted = transcription.relight(r, light, gamma)
    assert_allclose(ops.fetch(target)[0], wanted, rtol=1e-9)

    curve = ops.fetch(match(ops, *load(ops, s), target))[0] * 255
    mapping = transcription.match(s, wanted)
    assert {v: max(round(curve[v]), v) for v in mapping} == mapping
    assert curve[0] == 0
    assert (np.diff(curve) >= -1e-9).all()


def test_each_frame_stops_in_its_own_round(ops):
    together = solve(ops, PICTURES, rounds=12, tolerance=5e-3)
    assert len(set(together.rounds[:, 0])) > 1
    assert together.rounds.min() < 12
    for index, name in enumerate(PICTURES):
        alone = solve(ops, [name], rounds=int(together.rounds[index, 0]))
        assert_allclose(together.illumination[index], alone.illumination[0], rtol=1e-12)
        assert_allclose(together.reflectance[index], alone.reflectance[0], rtol=1e-12)


def test_a_warm_start_reaches_the_same_minimum_in_fewer_rounds(ops):
    histograms = solver.Histograms(*load(ops, *zip(*map(measured, PICTURES), strict=True)))
    cold, warm = (
        solver.Solution(*map(ops.fetch, solver.solve(ops, histograms, 0.1, 0.1, 10, 0.01, warm)))
        for warm in (False, True)
    )
    assert (warm.rounds < cold.rounds).all()
    for one, other in zip(cold[:2], warm[:2], strict=True):
        assert_allclose(one.cumsum(axis=1), other.cumsum(axis=1), atol=0.02)
