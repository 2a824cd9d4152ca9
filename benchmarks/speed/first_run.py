"""How long new processes take, beside the same on the NumPy backend, which compiles nothing."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from PIL import Image

from benchmarks.timing import Pictures, heading, ms, row, seconds

ROUNDS = 3
COMMAND = "-m", "histretinex", "enhance", "dark.jpg", "--backend"
PROGRAM = (
    "-c",
    "import sys, histretinex, PIL.Image\n"
    "histretinex.enhance(PIL.Image.open('dark.jpg'), backend=sys.argv[1])",
)
CASES = [
    ("the command, with no cache", COMMAND, "auto", False),
    ("the command, with the cache", COMMAND, "auto", True),
    ("a program, with no cache", PROGRAM, "auto", False),
    ('a program with `backend="numba"`, with no cache', PROGRAM, "numba", False),
    ('a program with `backend="numba"`, with the cache', PROGRAM, "numba", True),
]
STREAM = """
import itertools, time, numpy, histretinex
from histretinex.engine import registry
frames = itertools.repeat(numpy.load("frame.npy"))
start = asked = time.perf_counter()
for _ in histretinex.enhance_stream(frames):
    print(time.perf_counter() - asked)
    if registry.choose().name == "numba" or asked - start > 300:
        break
    time.sleep(max(asked + 1 / 30 - time.perf_counter(), 0))
    asked = time.perf_counter()
print(time.perf_counter() - start)
"""


def first_run(pictures: Pictures) -> None:
    heading("The first run", "One 1000×664 JPEG", "s", "NumPy, s", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(pictures.one(1000, 664)).save(Path(folder, "dark.jpg"), quality=92)

        def run(words: tuple[str, ...], backend: str, cached: bool = True) -> float:
            cache = str(Path(folder, "cache")) if cached else tempfile.mkdtemp(dir=folder)
            settings = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": cache}}
            start = partial(subprocess.run, check=True, capture_output=True, **settings)
            return seconds(partial(start, [sys.executable, *words, backend]))

        run(COMMAND, "numba")
        for name, words, backend, cached in CASES:
            times = [(run(words, backend, cached), run(words, "numpy")) for _ in range(ROUNDS)]
            ours, plain = map(median, zip(*times, strict=True))
            ratio = median(first / second for first, second in times)
            row(name, f"{ours:.2f}", f"{plain:.2f}", f"{ratio:.2f}")


def cold_stream(pictures: Pictures) -> None:
    """Time the frames of a live stream under "auto", from the second until Numba takes over."""
    columns = "Median frame, ms", "Slowest frame, ms", "On Numba after, s"
    heading("A stream in a new process", "1280×720 at 30 frames a second", *columns)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "frame.npy"), pictures.one(1280, 720))
        variables = os.environ | {"NUMBA_CACHE_DIR": folder, "HISTRETINEX_BACKEND": "auto"}
        for name in ("with no cache", "with the cache"):
            command = [sys.executable, "-c", STREAM]
            printed = subprocess.check_output(command, cwd=folder, env=variables)
            _, *frames, whole = map(float, printed.split())
            row(name, ms(median(frames)), ms(max(frames)), f"{whole:.1f}")
