"""A kernel that compiles in no time. With TINY_GATE set, compiling waits for that file."""

import os
import time
from pathlib import Path

import numpy as np

from histretinex_numba.runtime.compiler import build, kernel_factory, writes


@kernel_factory
def tiny_kernel(value):
    if gate := os.environ.get("TINY_GATE"):
        Path(gate + ".reached").touch()
        deadline = time.monotonic() + 300
        while not Path(gate).exists() and time.monotonic() < deadline:
            time.sleep(0.05)

    def fill(out):
        out[0] = value

    return build(fill, writes(np.float64, 1))
