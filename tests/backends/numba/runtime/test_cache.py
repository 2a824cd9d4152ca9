"""Stored machine code is run only if it is whole, current, for this processor, and safe."""

import ast
import os
import pkgutil
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import histretinex_numba
from histretinex.engine.auto import NotCompiledError, may_compile
from histretinex_numba.runtime import cache, compiler, machine_code
from tests.backends.numba.runtime.tiny import tiny_kernel
from tests.processes import python

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs owners and modes")


def forget():
    """Be as a new process."""
    for memoised in cache._folders, cache.fingerprint, cache.processor, tiny_kernel:
        memoised.cache_clear()


@pytest.fixture
def places(tmp_path, monkeypatch):
    """Two folders that stand for the package's and the user's."""
    found = [tmp_path / "package", tmp_path / "user"]
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(cache, "_candidates", lambda: iter(found))
    forget()
    yield found
    forget()


def is_loaded(value=7):
    """Tell whether a new process would load the kernel without compiling it."""
    forget()
    allowed = may_compile.set(False)
    try:
        tiny_kernel(value)(out := np.zeros(1))
    except NotCompiledError:
        return False
    finally:
        may_compile.reset(allowed)
    assert out[0] == value
    return True


def stored(folder, value=7):
    before = set(folder.rglob("*.code"))
    tiny_kernel(value)
    [path] = set(folder.rglob("*.code")) - before
    return path


def test_damaged_code_is_never_run_and_is_replaced(places):
    assert not is_loaded()
    path, other = stored(places[0]), stored(places[0], 8)
    assert is_loaded()
    whole = path.read_bytes()
    flipped = whole[:300] + bytes([whole[300] ^ 1]) + whole[301:]
    for damaged in b"", whole[:32], whole[:-1], whole + b"\0", flipped, other.read_bytes():
        path.write_bytes(damaged)
        assert not is_loaded()
    tiny_kernel(7)
    assert is_loaded()


@pytest.mark.parametrize("change", ["cpu", "features", "numba", "llvmlite", "numpy", "source"])
def test_code_for_anything_else_is_never_run_even_under_this_name(places, monkeypatch, change):
    path, before = stored(places[0]), cache.fingerprint()
    match change:
        case "cpu":
            monkeypatch.setenv("NUMBA_CPU_NAME", "another")
        case "features":
            monkeypatch.setenv("NUMBA_CPU_FEATURES", "+another")
        case "numba":
            monkeypatch.setattr(cache, "_numba_version", lambda: b"0.1")
        case "llvmlite" | "numpy":
            monkeypatch.setattr(f"{change}.__version__", "0.1")
        case "source":
            monkeypatch.setattr(cache, "sources", lambda old=cache.sources: old()[1:])
    assert not is_loaded()
    assert cache.is_empty()
    name = path.name.replace(before, cache.fingerprint())
    shutil.copy(path, path.with_name(name))
    monkeypatch.setattr(cache, "_stem", lambda _: name.removesuffix(".code"))
    assert not is_loaded()


@posix
def test_what_another_user_can_write_is_not_loaded_unless_it_was_named(places, monkeypatch):
    path = stored(places[0])
    for item, mode in (path, 0o664), (path, 0o646), (places[0], 0o775), (places[0], 0o1777):
        before = item.stat().st_mode
        item.chmod(mode)
        assert not is_loaded()
        item.chmod(before)
        assert is_loaded()
    cache.write("name", b"data")
    assert cache.read("name") == b"data"
    places[0].chmod(0o777)  # after this process has chosen it
    assert cache.read("name") is None
    forget()
    assert cache.folder() == places[1]

    places[0].rename(places[0].with_name("histretinex-kernels"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(places[0].parent))
    assert is_loaded()


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root gives files away")
def test_another_users_folder_or_file_is_not_loaded(places):
    for item in stored(places[0]), places[0]:
        os.chown(item, 4321, -1)
        assert not is_loaded()
        os.chown(item, 0, -1)
        assert is_loaded()


def test_a_folder_that_cannot_be_written_is_still_read(places, monkeypatch):
    """As in an image that root has built. Permissions would not stop root here."""
    stored(places[0])
    monkeypatch.setattr(os, "access", lambda path, mode: path != places[0])
    assert is_loaded()
    stored(places[1], 8)
    assert is_loaded(8)


def test_with_no_folder_at_all_a_kernel_is_compiled_for_this_process(places):
    for place in places:
        place.touch()
    tiny_kernel(7)(out := np.zeros(1))
    assert (out[0], cache.folder(), is_loaded()) == (7, None, False)


@posix
def test_the_last_resort_is_a_temporary_folder_of_the_users_own(tmp_path):
    """A file stands where each other folder would be."""
    code = """
        from histretinex_numba.runtime import cache
        cache._PACKAGE = cache.Path(cache.__file__)
        print(cache.folder())
    """
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), __file__)
    found = Path(python(code, TMPDIR=tmp_path, **blocked))
    assert found == tmp_path / f"histretinex-kernels-{os.geteuid()}"


def test_code_that_calls_a_missing_function_is_refused():
    module = "declare void @nowhere() define void @start() { call void @nowhere() ret void }"
    with pytest.raises(LookupError, match="nowhere"):
        machine_code.assemble([module], ["start"], 0)


def test_numba_must_compile_for_the_processor_that_the_cache_names(places, monkeypatch):
    stored(places[0])
    monkeypatch.setattr(compiler.numba.config, "CPU_NAME", "another")
    with pytest.raises(compiler.BackendError, match="another processor"):
        tiny_kernel(8)


ONLY_FOR_LAUNCHING = {"NumpyBackend", "NotCompiledError", "may_compile", "BackendError"}
"""What the covered sources may take from other files, for code that is never compiled."""


def test_the_fingerprint_covers_all_that_is_compiled_in():
    """Follow the imports of the kernels and of the code generator, through all that they reach."""
    covered = {path.resolve() for path in cache.sources()}
    waiting = [
        found.name
        for found in pkgutil.walk_packages(histretinex_numba.__path__, "histretinex_numba.")
        if found.name.split(".")[1] in ("kernels", "simd", "codegen")
    ]
    seen, uncovered = set(), set()
    while waiting:
        if (name := waiting.pop()) in seen or not name.startswith("histretinex"):
            continue
        seen.add(name)
        path = Path(import_module(name).__file__).resolve()
        if path not in covered:
            uncovered.add(name)
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                waiting += [x.name for x in node.names if x.name != "histretinex"]
            elif isinstance(node, ast.ImportFrom):
                for one in {x.name for x in node.names} - ONLY_FOR_LAUNCHING:
                    inner = f"{node.module}.{one}"
                    waiting.append(inner if inner in sys.modules else node.module)
    assert {"histretinex.arrays", "histretinex.method.ops"} <= seen
    assert uncovered == set()
