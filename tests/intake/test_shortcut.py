"""A repeated call goes straight to its plan, and still heeds all that the general way heeds."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.engine import registry
from histretinex.engine.probe import dark_scene
from histretinex.intake import inputs

FIRST, SECOND = dark_scene((2, 40, 50, 3))
WANTED = hr.enhance(SECOND, backend="numpy")


@pytest.fixture(autouse=True)
def _known(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numba")
    for out in None, FIRST.copy():
        hr.enhance(FIRST, out=out, threads=1, channel_axis=2)
        hr.enhance(FIRST, out=out)


@pytest.mark.parametrize("backend", ["numba", "auto"])
def test_a_repeated_call_validates_nothing_again(monkeypatch, backend):
    hr.enhance(FIRST, strength=0.5)  # which compiles
    hr.enhance(FIRST, backend=backend)
    monkeypatch.setattr(inputs.InputPicture, "__init__", None)
    assert_array_equal(hr.enhance(SECOND, backend=backend), WANTED)
    assert not np.array_equal(hr.enhance(SECOND, backend=backend, strength=0.5), WANTED)


def test_out_may_be_the_picture_or_overlap_it():
    hr.enhance(same := FIRST.copy(), out=same)
    same = SECOND.copy()
    assert hr.enhance(same, out=same) is same
    assert_array_equal(same, WANTED)
    for picture in FIRST, SECOND:
        rows = np.concatenate([picture, picture[:1]])
        hr.enhance(rows[:-1], out=rows[1:])
    assert_array_equal(rows[1:], WANTED)


def test_what_only_resembles_a_known_call_is_refused():
    frozen = FIRST.copy()
    frozen.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        hr.enhance(SECOND, out=frozen)
    with pytest.raises(TypeError, match="threads"):
        hr.enhance(SECOND, threads=True, channel_axis=2)
    with pytest.raises(TypeError, match="channel_axis"):
        hr.enhance(SECOND, threads=1, channel_axis=2.0)
    with pytest.raises(TypeError, match="int8"):
        hr.enhance(SECOND.view(np.int8))
    hr.enhance(SECOND, strength=1)
    with pytest.raises(TypeError, match="strength"):
        hr.enhance(SECOND, strength=True)


def test_a_backend_that_is_chosen_later_gets_the_call(monkeypatch):
    calls = []

    class Counting(hr.Backend):
        def apply(self, *arguments):
            calls.append(super().apply(*arguments))

    for name in ("_registered", "_opened"):
        monkeypatch.setattr(registry, name, {})
    hr.register_backend("counting", hr.Provider(lambda _: Counting("counting", np)))
    monkeypatch.setenv("HISTRETINEX_BACKEND", "counting")
    hr.enhance(SECOND)
    assert len(calls) == 1
