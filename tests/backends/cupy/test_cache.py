"""CuPy starts, and has somewhere to keep kernels, whoever the user is."""

import os
import sys
import tempfile

import pytest

from histretinex_cupy.runtime import cache
from tests.conformance.needs import need_module
from tests.processes import python


@pytest.fixture
def environment(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    (tmp_path / "file").touch()  # nothing can be made under it, even by root
    return os.environ


def test_a_good_folder_is_left_alone(environment, tmp_path):
    environment["CUPY_CACHE_DIR"] = str(tmp_path / "new")
    cache.prepare()
    assert environment["CUPY_CACHE_DIR"] == str(tmp_path / "new")
    assert "CUPY_CACHE_IN_MEMORY" not in environment


def test_another_users_folder_is_not_shared(environment, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_user", lambda: tmp_path.stat().st_uid + 1)
    environment["CUPY_CACHE_DIR"] = str(tmp_path)
    cache.prepare()
    assert environment["CUPY_CACHE_IN_MEMORY"] == "1"


def test_once_cupy_is_imported_kernels_stay_in_memory(environment, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", object())
    environment["CUPY_CACHE_DIR"] = str(tmp_path / "file" / "cache")
    cache.prepare()
    assert environment["CUPY_CACHE_IN_MEMORY"] == "1"


def test_the_real_cupy_under_a_home_that_cannot_be_written(tmp_path):
    need_module("cupy")
    (tmp_path / "home").touch()
    said = python(f"""
        import os
        os.environ.update(HOME={str(tmp_path / "home")!r}, TMPDIR={str(tmp_path)!r})
        os.environ.pop("CUPY_CACHE_DIR", None)
        import histretinex as hr
        from histretinex.engine import registry
        registry._open("cupy", None)
        import cupy
        print(os.environ["CUPY_CACHE_DIR"])
    """)
    assert said.startswith(str(tmp_path / "histretinex-cupy-"))
