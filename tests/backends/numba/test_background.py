"""Under "auto", the real import and compiler work in the background, whatever the program does."""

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
        import os, signal, sys, threading, time, numpy as np, histretinex as hr
        from histretinex.engine import auto, registry
        signal.alarm(200)
        image = np.random.default_rng(0).integers(0, 60, (60, 80, 3), np.uint8)
        wanted = hr.enhance(image, look="machine", backend="numpy")

        def used():
            assert (hr.enhance(image, look="machine") == wanted).all()
            return registry.choose().name

        class MidImport:
            seen, reached = 0, threading.Event()

            def find_spec(self, name, path=None, target=None):
                self.seen += name.startswith("numba.")
                if self.seen == 60:
                    self.reached.set()

        sys.meta_path.insert(0, MidImport())
"""
TINY_JOB = """
        import os, signal, sys, time, numpy as np
        from histretinex.engine.auto import NotCompiledError, may_compile
        from histretinex_numba import provider
        from histretinex_numba.runtime import background
        from tests.backends.numba.tiny import tiny_kernel
        from numba.core import event
        signal.alarm(200)
        provider.open(None)
        may_compile.set(False)
        event.register("numba:run_pass", passes := event.RecordingListener())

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


@pytest.fixture(scope="module")
def _filled():
    precompile.compile_calls(Case((3, 64, 96, 3)), {"look": "machine"})


@pytest.mark.usefixtures("_filled")
def test_a_filled_cache_serves_every_kind_of_call_from_the_first():
    code = """
        auto.START_SECONDS = 0
        print(used())
        hr.enhance_batch([image, image[9:]], look="machine", strength=0.8)
        print(registry.choose().name)
        print(*(registry.choose().name for _ in hr.enhance_stream([image] * 2, look="machine")))
    """
    assert python(START + code).split() == ["numba"] * 4


def test_the_command_compiles_each_format_in_each_look(monkeypatch, capsys):
    asked = []
    monkeypatch.setattr(precompile, "compile_calls", lambda *given: asked.append(given))
    status, out, _ = call(capsys, "compile")
    assert (status, len(out.splitlines())) == (0, len(precompile.FORMATS))
    assert len({(case, x["look"]) for case, x in asked}) == len(precompile.FORMATS) * len(LOOKS)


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
@pytest.mark.usefixtures("_filled")
def test_ctrl_c_and_a_fork_in_the_middle_of_the_import():
    code = """
        auto.FRAME_SECONDS = 0.5
        print(used(), used(), used())
        MidImport.reached.wait()
        try:
            threading.Timer(0.01, os.kill, [os.getpid(), signal.SIGINT]).start()
            hr.enhance(image, look="machine", backend="numba")
            time.sleep(100)
        except KeyboardInterrupt:
            pass
        if (child := os.fork()) == 0:
            signal.alarm(100)
            os._exit(used() != "numba")
        print(os.waitpid(child, 0)[1], used())
    """
    handler = "        signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    assert python(START + handler + code).split() == ["numpy"] * 3 + ["0", "numba"]


@needs_fork
def test_neither_a_process_nor_its_fork_runs_the_compiler(tmp_path):
    code = """
        assert not ready()
        child = os.fork()
        signal.alarm(100)
        wait()
        if child == 0:
            os._exit(len(passes.buffer) > 0)
        print(os.waitpid(child, 0)[1], len(passes.buffer))
    """
    assert python(TINY_JOB + code, NUMBA_CACHE_DIR=tmp_path) == "0 0"
    for index in tmp_path.rglob("*.nbi"):  # Numba would now compile it again without a word
        index.unlink()
    code = "        background._failed = True; print(ready(), len(passes.buffer))"
    assert python(TINY_JOB + code, NUMBA_CACHE_DIR=tmp_path) == "False 0"


def test_exit_does_not_wait_and_the_kernel_still_reaches_the_cache(tmp_path):
    """The subprocess cannot finish before the gate opens, which is after the program's end."""
    code = """
        ready()
        while not os.path.exists(os.environ["TINY_GATE"] + ".reached"):
            time.sleep(0.05)
    """
    gate = tmp_path / "gate"
    python(TINY_JOB + code, NUMBA_CACHE_DIR=tmp_path, TINY_GATE=gate)
    assert not list(tmp_path.rglob("*.nbc"))
    gate.touch()
    deadline = time.monotonic() + 100
    while not list(tmp_path.rglob("*.nbc")):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_bundle_compiles_on_a_thread(tmp_path):
    code = """
        sys.frozen = True
        background.subprocess = None
        wait()
        print(len(passes.buffer) > 0)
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
