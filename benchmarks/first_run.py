"""How long new processes take, beside the same on the NumPy backend, which compiles nothing."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from PIL import Image
from timing import Pictures, heading, row, seconds

ROUNDS = 5
LONGEST = 15
"""Seconds, which bounds the compiling."""
COMMAND = "-m", "histretinex", "enhance", "dark.jpg", "--backend"
PROGRAM = (
    "-c",
    "import sys, histretinex, PIL.Image\n"
    "histretinex.enhance(PIL.Image.open('dark.jpg'), backend=sys.argv[1])",
)
CASES = [
    ("the command, with no cache", COMMAND, "auto", False, 1.5),
    ("the command, with the cache", COMMAND, "auto", True, 1.1),
    ("a program, with no cache", PROGRAM, "auto", False, 2),
    ('a program with `backend="numba"`, with no cache', PROGRAM, "numba", False, None),
    ('a program with `backend="numba"`, with the cache', PROGRAM, "numba", True, None),
]


def first_run(pictures: Pictures) -> bool:
    heading("The first run", "One 1000×664 JPEG", "s", "NumPy, s", "Ratio", "Target")
    met = True
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(pictures.one(1000, 664)).save(Path(folder, "dark.jpg"), quality=92)

        def run(words: tuple[str, ...], backend: str, cached: bool = True) -> float:
            cache = str(Path(folder, "cache")) if cached else tempfile.mkdtemp(dir=folder)
            settings = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": cache}}
            start = partial(subprocess.run, check=True, capture_output=True, **settings)
            return seconds(partial(start, [sys.executable, *words, backend]))

        run(COMMAND, "numba")
        for name, words, backend, cached, target in CASES:
            times = [(run(words, backend, cached), run(words, "numpy")) for _ in range(ROUNDS)]
            ours, plain = map(median, zip(*times, strict=True))
            ratio = median(first / second for first, second in times)
            met &= (within := ours < LONGEST and (target is None or ratio <= target))
            verdict = f"{target or f'{LONGEST} s'}{'' if within else ', missed'}"
            row(name, f"{ours:.2f}", f"{plain:.2f}", f"{ratio:.2f}", verdict)
    return met
