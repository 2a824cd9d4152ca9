"""The installed CuPy: the stand-in's names are its names, and without a GPU it is refused well."""

import ast
import inspect
import os
import re
import subprocess
import sys
from functools import reduce
from pathlib import Path
from types import ModuleType

import pytest

import histretinex_cupy
from tests.backends.cupy import standin
from tests.conformance.needs import need_module


@pytest.fixture(scope="module")
def real():
    return need_module("cupy")


def parameters(function):
    """The names in order, from the docstring's first line if it is compiled."""
    try:
        names = list(inspect.signature(function).parameters)
    except ValueError:
        listed = re.match(r"[\w.]+\((.*)\)", function.__doc__)[1]
        items = re.sub(r"\(.*?\)|=[^,]*", "", listed).split(",")
        names = [item.split()[-1] for item in items if item.strip(" *")]
    return [name for name in names if name != "self"]


def callables(ours, theirs):
    """Pair each public function, class and method of the stand-in with the real one."""
    for name, value in ours.items():
        if name.startswith("_") and name not in ("__call__", "__dlpack__"):
            continue
        counterpart = getattr(theirs, name)
        if isinstance(value, ModuleType | type) and value is not counterpart:
            yield from callables(vars(value), counterpart)
        if callable(value) and value is not counterpart and name != "ndarray":
            yield name, value, counterpart


def test_every_signature_of_the_stand_in_is_the_real_ones(real):
    pairs = list(callables(standin.simulated_names(real), real))
    assert {"get", "wait_event", "memGetInfo", "RawKernel"} <= {name for name, _, _ in pairs}
    for name, ours, theirs in pairs:
        wanted, own = parameters(theirs), inspect.signature(ours).parameters.values()
        leading = [p.name for p in own if p.kind is p.POSITIONAL_OR_KEYWORD and p.name != "self"]
        assert leading == wanted[: len(leading)], name
        assert {p.name for p in own if p.kind is p.KEYWORD_ONLY} <= set(wanted), name


def test_every_name_in_the_backends_source_is_the_real_cupys(real):
    """This reaches the lines that no test runs, too."""
    files = Path(histretinex_cupy.__file__).parent.rglob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]
    dotted = {ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute)}
    names = {name for name in dotted if re.fullmatch(r"cupy(\.\w+)+", name)}
    assert "cupy.cuda.alloc_pinned_memory" in names
    for name in names:
        assert reduce(getattr, name.split(".")[1:], real) is not None


def test_what_else_the_backend_counts_on(real):
    assert "Stream.ptr" in real.cuda.Stream.__doc__
    assert real.cuda.runtime.CUDARuntimeError(2).status == 2
    assert "cudaErrorMemoryAllocation" in str(real.cuda.runtime.CUDARuntimeError(2))
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)


WITHOUT_A_GPU = """
import sys, warnings
import histretinex as hr
from histretinex.engine import registry
from histretinex.engine import probe

warnings.simplefilter("error")
image = probe.dark_scene((1, 40, 40, 3))[0]
wanted = hr.enhance(image)
registry.choose(pixels=3840 * 2160)
assert "cupy" not in sys.modules and "torch" not in sys.modules, "started for a small job"

assert registry.choose(pixels=10**10, denoises=True).on_host
assert "cupy" in sys.modules, "not tried for a large job"

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for _ in range(2):
        assert (hr.enhance(image, backend="cupy", fallback=True) == wanted).all()
[warning] = caught
assert warning.filename == "<string>", warning.filename
print(warning.message)
hr.enhance(image, backend="cupy")
"""


def test_without_a_gpu_the_error_and_both_fallbacks(real):
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_A_GPU],
        env=os.environ | {"CUDA_VISIBLE_DEVICES": "", "HISTRETINEX_BACKEND": ""},
        capture_output=True,
        text=True,
    )
    driver = real.cuda.runtime.driverGetVersion()
    reason = "the NVIDIA driver sees no GPU" if driver else "no NVIDIA driver was found; install"
    assert f"BackendError: backend 'cupy' is unavailable: {reason}" in done.stderr
    assert "fallback=True" in done.stderr
    assert reason in done.stdout
    assert "Using the CPU instead" in done.stdout
