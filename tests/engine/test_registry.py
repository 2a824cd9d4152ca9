import os
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.engine import registry
from histretinex.engine.auto import AutoCpuBackend
from histretinex.engine.backend import NumpyBackend
from tests.pictures import photo
from tests.processes import python

DARK = photo(0.3, step=8)


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.delenv("HISTRETINEX_BACKEND", raising=False)
    for name, empty in (("_registered", {}), ("_opened", {}), ("_warned", set())):
        monkeypatch.setattr(registry, name, empty)


def refuse(device):
    raise hr.BackendError("no accelerator; plug one in")


def test_auto_is_numba_when_that_pays_and_the_variable_overrides_it(monkeypatch):
    assert isinstance(registry.choose(), AutoCpuBackend)
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    assert registry.choose().name == "numpy"
    assert registry.choose("numba").name == "numba"
    monkeypatch.setenv("HISTRETINEX_BACKEND", "nope")
    with pytest.raises(hr.BackendError, match="HISTRETINEX_BACKEND 'nope'"):
        hr.enhance(DARK)


def test_a_registered_backend_is_used_by_name_and_for_large_jobs():
    calls = []

    class Counting(NumpyBackend):
        def apply(self, *arguments):
            calls.append(self.name)
            super().apply(*arguments)

    hr.register_backend("mine", hr.Provider(lambda device: Counting("mine"), 99, min_pixels=10_000))
    assert hr.available_backends()["mine"] is None
    assert_array_equal(hr.enhance(DARK, backend="mine"), hr.enhance(DARK))
    assert calls == ["mine"]
    hr.enhance_batch(np.stack([DARK] * 3))
    assert calls == ["mine", "mine"]


def test_an_unavailable_backend_is_skipped_refused_or_replaced():
    hr.register_backend("absent", hr.Provider(refuse, priority=99, min_pixels=0))
    assert hr.available_backends()["absent"] == "no accelerator; plug one in"
    wanted = hr.enhance(DARK)
    with pytest.raises(hr.BackendError, match=r"(?s)plug one in.*fallback=True"):
        hr.enhance(DARK, backend="absent")
    with pytest.warns(RuntimeWarning, match="Using the CPU") as warned:
        results = [hr.enhance(DARK, backend="absent", fallback=True) for _ in range(2)]
    assert [warning.filename for warning in warned] == [__file__]
    assert_array_equal(results, [wanted] * 2)


def test_devices():
    assert registry.choose(device="cpu") is registry.choose()
    with pytest.raises(hr.BackendError, match="CPU only"):
        hr.enhance(DARK, backend="numba", device="cuda:1")


def test_registering_checks_its_arguments():
    with pytest.raises(ValueError, match="'auto'"):
        hr.register_backend("auto", hr.Provider(refuse))
    with pytest.raises(TypeError, match="Provider"):
        hr.register_backend("mine", NumpyBackend())


def test_plugins_are_discovered_and_broken_ones_harm_nothing(tmp_path):
    sources = {
        "good": "import histretinex as hr, numpy\n"
        "provider = hr.Provider(lambda device: hr.Backend('good', numpy))",
        "raises": "1 / 0",
        "exits": "raise SystemExit(3)",
        "wrong": "provider = 7",
        "crashes": "import histretinex as hr\nprovider = hr.Provider(lambda d: {}['key'], 99, 0)",
    }
    for name, source in sources.items():
        (tmp_path / f"plugin_{name}.py").write_text(source)
    (tmp_path / "plugins-1.dist-info").mkdir()
    (tmp_path / "plugins-1.dist-info/METADATA").write_text("Name: plugins\nVersion: 1\n")
    entries = "".join(f"{name} = plugin_{name}:provider\n" for name in sources)
    (tmp_path / "plugins-1.dist-info/entry_points.txt").write_text(
        f"[histretinex.backends]\n{entries}"
    )
    printed = python(
        """
        import sys, histretinex as hr, numpy as np
        sys.modules.update(numba=None, torch=None, cupy=None)
        image = np.full((4, 4), 9, np.uint8)
        assert (hr.enhance(image) == hr.enhance(image, backend="good")).all()
        for name, reason in hr.available_backends().items():
            print(name, reason)
        """,
        PYTHONPATH=os.pathsep.join([str(tmp_path), *sys.path[1:]]),
    )
    reasons = dict(line.split(" ", 1) for line in printed.splitlines())
    assert reasons["good"] == reasons["numpy"] == "None"
    assert "ZeroDivisionError" in reasons["raises"]
    assert "SystemExit" in reasons["exits"]
    assert "Provider" in reasons["wrong"]
    assert "KeyError" in reasons["crashes"]
    assert "pip install" in reasons["numba"]
