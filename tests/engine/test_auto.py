"""When "auto" uses the compiled backend, shown on one that only pretends to compile."""

import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.engine import auto, registry
from histretinex.engine.backend import NumpyBackend
from tests.conftest import ROOT
from tests.pictures import photo
from tests.processes import python

SMALL = photo(0.3, step=8)


class FakeCompiled(NumpyBackend):
    """It has a kernel for each dtype, which it misses only when it comes to write.

    What it is asked to compile in the background is done when the test calls `finish`.
    """

    def __init__(self):
        super().__init__("pretender")
        self.cached, self.asked = set(), set()

    def finish(self):
        self.cached |= self.asked

    def apply(self, frames, gains, out):
        if out.dtype.name not in self.cached:
            assert not auto.may_compile.get(), "a call would wait for the compiler"
            raise auto.NotCompiledError(lambda: self.asked.add(out.dtype.name))
        super().apply(frames, gains, out)


def register(open_stored):
    provider = registry.CompilingProvider(lambda _: open_stored(), 99, 0, open_stored=open_stored)
    hr.register_backend("pretender", provider)


@pytest.fixture
def slow(monkeypatch):
    monkeypatch.delenv("HISTRETINEX_BACKEND", raising=False)
    for name in ("_registered", "_opened"):
        monkeypatch.setattr(registry, name, {})
    monkeypatch.setattr(auto, "FRAME_SECONDS", 0.3)  # three frames pay for compiling
    backend = FakeCompiled()
    register(lambda: backend)
    return backend


def used(image):
    hr.enhance(image)
    return registry.choose().name


def test_numpy_answers_until_the_kernel_is_compiled(slow):
    assert [used(SMALL) for _ in range(2)] == ["numpy"] * 2
    assert not slow.asked
    assert [used(SMALL), used(SMALL)] == ["numpy"] * 2
    assert slow.asked == {"uint8"}
    slow.finish()
    assert used(SMALL) == "pretender"


@pytest.mark.usefixtures("slow")
@pytest.mark.parametrize("error", [hr.BackendError("a cause"), OSError("a cause")])
def test_a_backend_that_does_not_open_is_warned_of_once(error):
    def refuse():
        raise error

    register(refuse)
    with pytest.warns(RuntimeWarning, match="'pretender' is unavailable: .*a cause") as caught:
        assert [used(SMALL), used(SMALL)] == ["numpy"] * 2
    assert len(caught) == 1


def test_a_rare_format_is_not_compiled_and_holds_no_other_back(slow):
    slow.cached = {"uint8"}
    assert [used(SMALL / 255), *(used(SMALL) for _ in range(4))] == ["numpy", *["pretender"] * 4]
    assert not slow.asked
    assert [used(SMALL / 255), used(SMALL / 255)] == ["numpy"] * 2
    assert slow.asked == {"float64"}


def test_no_picture_is_enhanced_twice_when_a_kernel_is_missing(slow):
    slow.cached = {"uint8"}
    images = [SMALL.copy(), SMALL / 255, SMALL.copy()]
    wanted = hr.enhance_batch(images, backend="numpy")
    for found, one in zip(hr.enhance_batch(images, out=images), wanted, strict=True):
        assert_array_equal(found, one)


def test_a_stream_changes_over_and_keeps_its_memory(slow):
    frames = [SMALL // (1 + number % 3) for number in range(9)]
    wanted = hr.enhance_stream(frames, backend="numpy")
    for found, one in zip(hr.enhance_stream(frames), wanted, strict=True):
        assert_array_equal(found, one)
        slow.finish()
    assert registry.choose().name == "pretender"


def test_an_interrupt_leaves_compiling_allowed(slow, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(slow, "apply", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hr.enhance(SMALL)
    assert auto.may_compile.get()


def test_one_photo_does_not_import_numba(tmp_path, monkeypatch):
    monkeypatch.delenv("HISTRETINEX_BACKEND", raising=False)
    code = f"""
        import sys, histretinex as hr
        from PIL import Image
        photo, out = {str(ROOT / "examples" / "rocket.jpg")!r}, {str(tmp_path / "out.jpg")!r}
        hr.enhance(Image.open(photo))
        print(hr.enhance_files(photo, out, look="photo").failed, "numba" in sys.modules)
    """
    assert python(code) == "{} False"
