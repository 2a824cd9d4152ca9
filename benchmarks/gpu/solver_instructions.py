"""Count the machine instructions that the generated solver executes for one picture.

    python -m benchmarks.gpu.solver_instructions [PICTURE ...]

The compiled kernel is interpreted on the CPU (`sass.py`), and its curve is checked against NumPy's.
"""

import struct
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import histretinex as hr
from benchmarks.gpu import sass
from benchmarks.timing import heading, row
from histretinex.engine.backend import NumpyBackend
from histretinex.engine.tracing.call import ProgramCache
from histretinex_cupy.codegen.cuda import generate
from histretinex_cupy.kernels import sources

SAMPLE = Path(__file__).parents[2] / "examples/dark.jpg"


def solver_call(image):
    """The function that `enhance` has the backend record, its arguments, and NumPy's result."""
    calls = []

    class Watched(NumpyBackend):
        def per_frame(self, function, *arguments):
            calls.append((function, arguments))
            return super().per_frame(function, *arguments)

    hr.register_backend("watched", hr.Provider(lambda device: Watched()))
    hr.enhance(image, look="curve", backend="watched")
    function, arguments = calls[0]
    return function, arguments, NumpyBackend().per_frame(function, *arguments)


def leaves(tree):
    return [x for part in tree for x in leaves(part)] if isinstance(tree, tuple) else [tree]


def count(programs, image):
    """Each warp's instructions between barriers, as (barriers + 1, warps)."""
    function, arguments, wanted = solver_call(image)
    listing, arrays, settings = programs.find(function, arguments, np.ndarray)
    block = sass.Block(listing, sources.THREADS)
    packed, addresses = struct.pack(f"q{len(settings)}d", 1, *settings), []
    for array in [*arrays, *map(np.zeros_like, leaves(wanted))]:
        addresses.append(block.upload(array.tobytes()))
        packed += struct.pack("4q32x", addresses[-1], 0, array.nbytes, array.itemsize)  # a View
    counts = block.run(packed)
    for address, array in zip(addresses[len(arrays) :], leaves(wanted), strict=True):
        found = block.memory[address : address + array.nbytes].view(array.dtype)
        np.testing.assert_allclose(found, array.ravel(), atol=1e-4)
    return counts


def report(cupy, pictures):
    def build(recording):
        code, _ = generate(recording)
        return sass.disassemble(cupy, *sources.around(code))

    programs = ProgramCache(build)
    columns = "Busiest warp", "Busiest between barriers, summed", "All warps", "Batch of 256"
    heading("SASS instructions that the solver executes for a frame, sm_80", "Picture", *columns)
    for path in map(Path, pictures):
        counts = count(programs, np.asarray(Image.open(path).convert("RGB")))
        sums = counts.sum(axis=0).max(), counts.max(axis=1).sum(), counts.sum()
        row(path.name, *(f"{x:,}" for x in (*sums, 256 * counts.sum())))  # a block for each frame


if __name__ == "__main__":
    import cupy

    report(cupy, sys.argv[1:] or [SAMPLE])
