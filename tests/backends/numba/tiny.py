"""A kernel that compiles in no time. With TINY_GATE set, compiling waits for that file."""

import os
import time
from pathlib import Path

import numpy as np

from histretinex.engine.auto import may_compile
from histretinex_numba import kernels
from histretinex_numba.runtime.compiler import build, kernel_factory, writes


@kernel_factory
def tiny_kernel(value):
    if may_compile.get() and (gate := os.environ.get("TINY_GATE")):
        Path(gate + ".reached").touch()
        deadline = time.monotonic() + 300
        while not Path(gate).exists() and time.monotonic() < deadline:
            time.sleep(0.05)

    def fill(out):
        out[0] = value

    # Numba has a cache for each folder of sources, and the backend looks in that of its kernels.
    fill.__code__ = fill.__code__.replace(co_filename=kernels.__file__)
    return build(fill, (value,), writes(np.float64, 1))
