"""When "auto" starts the compiled backend, shown on one that only pretends to compile."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.engine import deferred, registry
from histretinex.engine.backend import NumpyBackend
from tests.conftest import ROOT
from tests.pictures import photo
from tests.processes import python

SMALL, PAPER = photo(0.3, step=8), np.resize(photo(0.3), (664, 1000, 3))


class Pretender(NumpyBackend):
    """It has a kernel for each dtype, which it misses only when it comes to write."""

    def __init__(self):
        super().__init__("pretender")
        self.started, self.cached, self.compiled = False, set(), []

    def open(self, device):
        self.started = True
        return self

    def apply(self, frames, gains, out):
        if out.dtype.name not in {*self.cached, *self.compiled}:
            if not deferred.may_compile.get():
                raise deferred.NotCompiledError
            self.compiled.append(out.dtype.name)
        super().apply(frames, gains, out)


@pytest.fixture
def slow(monkeypatch):
    monkeypatch.delenv("HISTRETINEX_BACKEND", raising=False)
    for name in ("_registered", "_opened"):
        monkeypatch.setattr(registry, name, {})
    backend = Pretender()
    hr.register_backend(
        "pretender", registry.SlowStarter(backend.open, 99, 0, started=lambda: backend.started)
    )
    return backend


def used(image):
    hr.enhance(image)
    return registry.choose().name


def test_a_few_photos_start_nothing_and_a_loop_compiles(slow):
    assert [used(PAPER) for _ in range(8)] == ["numpy"] * 8
    assert not slow.started
    assert [used(PAPER), used(SMALL)] == ["pretender"] * 2
    assert slow.compiled == ["uint8"]


def test_a_new_format_pays_its_own_way_among_calls_of_an_old_one(slow):
    slow.started, slow.cached = True, {"uint8"}
    names = [(used(SMALL), used(SMALL / 255)) for _ in range(40)]
    assert names[0] == ("pretender", "numpy")
    assert names[-1] == ("pretender", "pretender")


@pytest.mark.parametrize(
    ("cost", "cached", "wanted"),
    [(1, set(), "numpy"), (1, {"uint8"}, "pretender"), (10, set(), "pretender")],
)
def test_one_large_call_loads_and_a_huge_one_compiles(slow, monkeypatch, cost, cached, wanted):
    monkeypatch.setattr(deferred, "FRAME_SECONDS", cost)
    slow.cached = cached
    assert used(SMALL) == wanted


def test_no_picture_is_enhanced_twice_when_a_kernel_is_missing(slow):
    slow.started, slow.cached = True, {"uint8"}
    images = [SMALL.copy(), SMALL / 255, SMALL.copy()]
    wanted = hr.enhance_batch(images, backend="numpy")
    for found, one in zip(hr.enhance_batch(images, out=images), wanted, strict=True):
        assert_array_equal(found, one)


def test_a_stream_changes_over_and_keeps_its_memory(slow):
    frames = [SMALL // (1 + number % 3) for number in range(45)]
    wanted = list(hr.enhance_stream(frames, backend="numpy"))
    assert_array_equal(list(hr.enhance_stream(frames)), wanted)
    assert slow.compiled == ["uint8"]


@pytest.mark.parametrize(("pixels", "wanted"), [(10**6, "numpy"), (10**9, "pretender")])
def test_a_job_of_known_size_is_not_taken_for_a_loop(slow, pixels, wanted):
    registry.choose().expect(pixels, smooths=False)
    assert {used(PAPER) for _ in range(10)} == {wanted}


def test_a_loop_after_a_run_is_still_taken_for_a_loop(slow, tmp_path):
    hr.enhance_files(ROOT / "examples" / "rocket.jpg", tmp_path / "out.jpg")
    assert [used(PAPER) for _ in range(9)][-1] == "pretender"


def test_one_photo_does_not_import_numba(tmp_path, monkeypatch):
    monkeypatch.delenv("HISTRETINEX_BACKEND", raising=False)
    code = f"""
        import sys, histretinex as hr
        from PIL import Image
        photo, out = {str(ROOT / "examples" / "rocket.jpg")!r}, {str(tmp_path / "out.jpg")!r}
        hr.enhance(Image.open(photo))
        print(hr.enhance_files(photo, out, look="photo").backends, "numba" in sys.modules)
    """
    assert python(code) == "('numpy',) False"


def test_a_middling_job_loads_only_where_the_work_is_done(slow):
    slow.cached = {"uint8"}
    registry.choose().expect(10**8, smooths=False)
    assert not slow.started
    assert used(SMALL) == "pretender"
