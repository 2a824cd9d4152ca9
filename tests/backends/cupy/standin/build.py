"""Compiling the kernels for the CPU."""

import ctypes
import hashlib
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from tests.conformance.needs import lacking

HERE = Path(__file__).parent
_FOLDER = tempfile.TemporaryDirectory(prefix="histretinex-kernels-")


def kernel_names(code):
    return re.findall(r"__global__ void __launch_bounds__\([^)]*\)\s+(\w+)\(", code)


@cache
def compiled(source, *flags):
    """The path of what g++ makes of a source text."""
    if shutil.which("g++") is None:
        lacking("g++")
    path = Path(_FOLDER.name) / hashlib.sha256(repr((source, flags)).encode()).hexdigest()[:16]
    command = ["g++", "-std=c++20", "-ffp-contract=off", "-fno-strict-aliasing", f"-I{HERE}"]
    command += ["-xc++", "-", *flags, "-o", path]
    done = subprocess.run(command, input=source, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return path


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
