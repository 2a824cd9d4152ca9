"""What check.sh runs inside a container, in a folder that holds dark.jpg.

python check.py cpu|cuda writable|read-only
"""

import os
import subprocess
import sys
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image

import histretinex as hr

# CuPy's own kernels include these headers, which come from two wheels.
KERNEL = """
#include <cupy/complex.cuh>
#include <cupy/carray.cuh>
#include <cuda_fp16.h>
extern "C" __global__ void halve(__half *x) { x[0] = float(x[0]) / 2; }
"""


def check_command(folder: Path) -> None:
    """The command brightens a picture in each look, with the pixels that NumPy gives."""
    dark = np.asarray(Image.open("dark.jpg"))
    Image.fromarray(dark).save(source := folder / "dark.png")
    for look in ("curve", "machine", "photo"):
        target = folder / f"{look}.png"
        subprocess.run(["histretinex", "enhance", source, "-o", target, "--look", look], check=True)
        bright = np.asarray(Image.open(target))
        assert bright.mean() > dark.mean() + 5, f"the {look} look left the picture dark"
        assert np.array_equal(bright, hr.enhance(dark, look=look, backend="numpy")), look
    compiled = hr.enhance(dark, look="curve", backend="numba")
    assert np.array_equal(compiled, Image.open(folder / "curve.png")), "Numba differs from NumPy"


def check_extras() -> None:
    """The optional libraries still load after install.sh has trimmed them."""
    for name in ("av", "distributed", "pillow_heif", "pyarrow.parquet", "rawpy"):
        if find_spec(name.partition(".")[0]):
            import_module(name)


def check_cuda_compiler() -> None:
    """CuPy finds NVRTC and its headers, which needs no GPU."""
    print("cupy:", hr.available_backends()["cupy"] or "usable")  # which finds it a cache folder too
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(KERNEL, "halve.cu", [], [])
    nvrtc.compileProgram(program, [*assemble_cupy_compiler_options(()), "-arch=sm_80"])
    assert b"halve" in nvrtc.getCUBIN(program)


if __name__ == "__main__":
    target, access = sys.argv[1:]
    assert os.getuid() != 0, "the container runs as root"
    assert os.access(os.environ["NUMBA_CACHE_DIR"], os.W_OK) == (access == "writable")
    with tempfile.TemporaryDirectory(dir=".") as name:
        check_command(Path(name))
    check_extras()
    if target == "cuda":
        check_cuda_compiler()
    print("ok")
