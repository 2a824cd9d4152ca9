"""Under "auto", the real compiler works in the background, whatever the program does."""

import ast
import os
import threading
import time
from pathlib import Path

import pytest

import histretinex_numba
from histretinex.cli import precompile
from histretinex.engine.auto import may_compile
from histretinex.engine.probe import Case
from histretinex.options import LOOKS
from histretinex_numba.runtime import threads
from tests.cli.program import call
from tests.processes import python

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
START = """
        import os, signal, sys, threading, time, warnings, numpy as np, histretinex as hr
        from histretinex.engine import auto, registry
        signal.alarm(200)
        image = np.random.default_rng(0).integers(0, 60, (60, 80, 3), np.uint8)
        wanted = hr.enhance(image, look="machine", backend="numpy")

        def used():
            assert (hr.enhance(image, look="machine") == wanted).all()
            return registry.choose().name
"""
TINY_JOB = """
        import os, signal, sys, time, numpy as np
        from histretinex.engine.auto import NotCompiledError, may_compile
        from histretinex_numba.runtime import background
        from tests.backends.numba.runtime.tiny import tiny_kernel
        signal.alarm(200)
        may_compile.set(False)

        def ready():
            try:
                tiny_kernel(7)(found := np.zeros(1))
            except NotCompiledError as error:
                error.compile_in_background()
                return False
            return found[0] == 7

        def wait():
            while not ready():
                time.sleep(0.05)
"""


@pytest.fixture(autouse=True)
def _auto(monkeypatch):
    monkeypatch.delenv("HISTRETINEX_BACKEND", raising=False)


@pytest.mark.parametrize("look", LOOKS)
def test_a_filled_cache_serves_every_kind_of_call_from_the_first_without_numba(look):
    precompile.compile_calls(Case((3, 64, 96, 3)), {"look": look})
    code = f"""
        from histretinex.engine.probe import dark_scene
        image = dark_scene((1, 60, 80, 3))[0]
        for call in (
            lambda **x: [hr.enhance(image, **x)],
            lambda **x: hr.enhance_batch([image, image[9:]], strength=0.8, **x),
            lambda **x: list(hr.enhance_stream([image] * 3, **x)),
        ):
            ours, theirs = (call(look={look!r}, backend=x) for x in ("auto", "numpy"))
            print(registry.choose().name, all(map(np.array_equal, ours, theirs)))
        hr.enhance(image, look={look!r}, backend="numba")
        print("numba" in sys.modules)
    """
    assert python(START + code).splitlines() == ["numba True"] * 3 + ["False"]


def test_the_command_loads_stored_kernels_while_it_decodes_one_photo(tmp_path):
    precompile.compile_calls(Case((3, 64, 96, 3)), {"look": "curve"})
    code = f"""
        import sys, threading
        from histretinex.cli import main
        started, start = [], threading.Thread.start
        threading.Thread.start = lambda thread: started.append(thread.name) or start(thread)
        sys.argv[1:] = "enhance", "examples/dark.jpg", "-o", {str(tmp_path / "out.jpg")!r}
        try:
            main()
        finally:
            print("histretinex-open" in started, "numba" in sys.modules)
    """
    summary, facts = python(code).splitlines()
    assert "1 enhanced on numba" in summary
    assert facts == "True False"


def test_one_photo_starts_no_compiler(tmp_path):
    code = """
        print(used(), threading.active_count(), "numba" in sys.modules)
    """
    assert python(START + code, NUMBA_CACHE_DIR=tmp_path) == "numpy 1 False"


@pytest.mark.parametrize("broken", ["numba", "llvmlite"])
def test_a_broken_dependency_is_named_in_one_warning(tmp_path, broken):
    """Numba is imported by the first job in the background, and llvmlite by the first call."""
    (tmp_path / broken).mkdir()
    (tmp_path / broken / "__init__.py").write_text("raise ImportError('it needs another NumPy')")
    code = """
        auto.COMPILE_AFTER_SECONDS = 0
        with warnings.catch_warnings(record=True, action="always") as caught:
            while not caught:
                assert used() == "numpy"
                time.sleep(0.02)
            used(), used()
        print(*(x.message for x in caught), registry._open("numba", None), sep="\\n--\\n")
    """
    printed = python(START + code, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path)
    warning, reason = printed.split("\n--\n")
    assert "it needs another NumPy" in warning
    assert "it needs another NumPy" in reason


def test_without_numba_there_is_no_warning():
    code = """
        sys.modules["numba"] = None
        warnings.simplefilter("error")
        print(used(), registry._open("numba", None))
    """
    assert python(START + code) == "numpy Numba is not installed; pip install numba"


def test_the_command_compiles_each_format_in_each_look(monkeypatch, capsys):
    asked = []
    monkeypatch.setattr(precompile, "compile_calls", lambda *given: asked.append(given))
    status, out, _ = call(capsys, "compile")
    assert (status, len(out.splitlines())) == (0, len(precompile.FORMATS))
    assert len({(case, x["look"]) for case, x in asked}) == len(precompile.FORMATS) * (
        len(LOOKS) + 1
    )


def test_channels_first_are_compiled_for_as_a_caller_passes_them(monkeypatch):
    calls = set()

    def note(frames, **given):
        calls.add((frames.shape[given["channel_axis"]], frames.flags.c_contiguous))
        return []

    for name in ("enhance", "enhance_batch", "enhance_stream"):
        monkeypatch.setattr(f"histretinex.api.{name}", note)
    precompile.compile_calls(Case((2, 8, 8, 3), channels_first=True), {"look": "photo"})
    assert calls == {(3, True)}


@needs_fork
@pytest.mark.parametrize("module", ["llvmlite.binding.value", "numba.core.dispatcher"])
def test_ctrl_c_and_a_fork_in_the_middle_of_an_import(tmp_path, module):
    code = f"""
        class MidImport:
            def find_spec(self, name, path=None, target=None):
                if name == {module!r}:
                    os.kill(os.getpid(), signal.SIGINT)

        def compiles(value):
            registry.choose("numba")
            from tests.backends.numba.runtime.tiny import tiny_kernel
            tiny_kernel(value)(found := np.zeros(1))
            return found[0] == value

        sys.meta_path.insert(0, MidImport())
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            compiles(7)
        except KeyboardInterrupt:
            print("interrupted", flush=True)
        if (child := os.fork()) == 0:
            signal.alarm(100)
            os._exit(not compiles(8))
        print(os.waitpid(child, 0)[1], compiles(7))
    """
    assert python(START + code, NUMBA_CACHE_DIR=tmp_path).split() == ["interrupted", "0", "True"]


@needs_fork
def test_neither_a_process_nor_its_fork_runs_the_compiler(tmp_path):
    code = """
        assert not ready()
        child = os.fork()
        signal.alarm(100)
        wait()
        if child == 0:
            os._exit("numba" in sys.modules)
        print(os.waitpid(child, 0)[1], "numba" in sys.modules)
    """
    assert python(TINY_JOB + code, NUMBA_CACHE_DIR=tmp_path) == "0 False"


def test_exit_does_not_wait_and_the_kernel_still_reaches_the_cache(tmp_path):
    """The subprocess cannot finish before the gate opens, which is after the program's end."""
    code = """
        ready()
        while not os.path.exists(os.environ["TINY_GATE"] + ".reached"):
            time.sleep(0.05)
    """
    gate = tmp_path / "gate"
    python(TINY_JOB + code, NUMBA_CACHE_DIR=tmp_path, TINY_GATE=gate)
    assert not list(tmp_path.rglob("*.code"))
    gate.touch()
    deadline = time.monotonic() + 100
    while not list(tmp_path.rglob("*.code")):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_bundle_compiles_on_a_thread(tmp_path):
    code = """
        sys.frozen = True
        sys.executable = "python-that-is-not-there"
        wait()
        print("numba" in sys.modules)
    """
    assert python(TINY_JOB + code, NUMBA_CACHE_DIR=tmp_path) == "True"


def test_helpers_work_in_the_callers_context_and_keep_none():
    both, seen = threading.Barrier(2), []

    def work():
        both.wait(30)
        seen.append(may_compile.get())

    for allowed in (False, True):
        may_compile.set(allowed)
        threads.run_on_threads(work, 2)
    assert seen == [False, False, True, True]


def test_every_kernel_can_be_compiled_in_the_background():
    """Without the decorator, "auto" would stay on NumPy for good."""
    builders = {
        node.name: [ast.unparse(decorator) for decorator in node.decorator_list]
        for path in Path(histretinex_numba.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.FunctionDef)
        and any(isinstance(x, ast.Name) and x.id == "build" for x in ast.walk(node))
    }
    assert "apply_kernel" in builders
    assert [name for name, found in builders.items() if found != ["kernel_factory"]] == []
