"""Compiling the kernels for the CPU."""

import ctypes
import hashlib
import os
import re
import shutil
import subprocess
import threading
from functools import cache
from pathlib import Path

from tests.conformance.needs import lacking

HERE = Path(__file__).parent
_FOLDER = HERE.parents[3] / ".pytest_cache" / "kernels"
"""Shared by pytest's workers, and kept between runs: compiling is most of these tests' time."""


def kernel_names(code):
    return re.findall(r"__global__ void __launch_bounds__\([^)]*\)\s+(\w+)\(", code)


@cache
def compiled(source, *flags):
    """The path of what g++ makes of a source text."""
    path = _FOLDER / hashlib.sha256(repr((source, flags, _toolchain())).encode()).hexdigest()[:16]
    if not path.exists():
        _FOLDER.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        command = ["g++", "-std=c++20", "-ffp-contract=off", "-fno-strict-aliasing", f"-I{HERE}"]
        command += ["-xc++", "-", *flags, "-o", partial]
        done = subprocess.run(command, input=source, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        partial.replace(path)
    return path


@cache
def _toolchain():
    """What a result depends on besides its source and flags."""
    if shutil.which("g++") is None:
        lacking("g++")
    native = subprocess.check_output(["g++", "-march=native", "-Q", "--help=target"])
    version = subprocess.check_output(["g++", "--version"])
    return version, native, (HERE / "cuda_on_cpu.h").read_text()


def library(code, options, *flags):
    """Compile CUDA source as it is, between our header and an entry point for each kernel."""
    assert "--fmad=false" in options, "the CPU does not fuse, so the GPU must not either"
    exports = "".join(f"EXPORT({name})\n" for name in kernel_names(code))
    macros = [option for option in options if option.startswith("-D")]
    # Without the last flag, all loaded copies would share their inline functions' statics.
    shared = "-shared", "-fPIC", "-Wl,-Bsymbolic", "-fno-gnu-unique"
    return compiled(f'#include "cuda_on_cpu.h"\n{code}\n{exports}', *shared, *macros, *flags)


@cache
def entry(code, options, name):
    level = "-O3" if name == "convolve" else "-O1"  # the others take longer to compile than to run
    return getattr(ctypes.CDLL(library(code, options, level, "-march=native")), f"thread_of_{name}")


@cache
def grid_runner():
    source = (HERE / "fibers.cpp").read_text()
    path = compiled(source, "-shared", "-fPIC", "-O2", "-U_FORTIFY_SOURCE", "-fcf-protection=none")
    run_grid = ctypes.PyDLL(path).run_grid  # keeps the GIL: there is one set of fibers
    return run_grid
