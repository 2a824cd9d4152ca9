import pytest

import histretinex as hr
from histretinex.engine import registry
from histretinex.engine.backend import NumpyBackend
from tests.cli.program import call


class TooDark(NumpyBackend):
    def apply(self, frames, gains, out):
        out[...] = frames.pixels


class Crashing(NumpyBackend):
    def apply(self, frames, gains, out):
        raise RuntimeError("the kernel is missing")


def absent(device):
    raise hr.BackendError("no driver; install one")


@pytest.fixture(autouse=True)
def _few_backends(monkeypatch):
    numpy = registry._discovered()["numpy"]
    monkeypatch.setattr(registry, "_discovered", lambda: {"numpy": numpy})
    monkeypatch.setattr(registry, "_registered", {})
    hr.register_backend("absent", hr.Provider(absent))


def test_each_is_listed_with_its_reason(capsys):
    listing = "numpy   available\nabsent  unavailable: no driver; install one\n"
    assert call(capsys, "backends") == (0, listing, "")


def test_the_check_prints_timings(capsys):
    status, out, _ = call(capsys, "backends", "--check")
    assert (status, "FAILED" in out) == (0, False)
    assert out.count(" ms\n") == out.count("  ok  ") > 0


@pytest.mark.parametrize(("kind", "said"), [(TooDark, "levels"), (Crashing, "kernel is missing")])
def test_the_check_fails_on_a_wrong_backend(capsys, kind, said):
    hr.register_backend("wrong", hr.Provider(lambda device: kind("wrong")))
    status, out, _ = call(capsys, "backends", "--check", "--backend", "wrong")
    assert status == 1
    assert any("FAILED" in line and said in line for line in out.splitlines())


def test_checking_an_absent_backend_is_an_error(capsys):
    status, _, err = call(capsys, "backends", "--check", "--backend", "absent")
    assert (status, "no driver" in err) == (1, True)
