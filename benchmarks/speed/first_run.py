"""How long new processes take: scripts, the command, a data loader's workers and a stream."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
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
    ('a program with `backend="numba"`, with no cache', PROGRAM, "numba", False),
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
_CLAHE = """
import sys, time, numpy
if sys.argv[1] == "CLAHE":  # as in `baselines`, whose other imports would count against it
    import cv2
    clahe = cv2.createCLAHE(2.0, (8, 8))
    def enhance(image):
        planes = cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb)
        cv2.insertChannel(clahe.apply(cv2.extractChannel(planes, 0)), planes, 0)
        return cv2.cvtColor(planes, cv2.COLOR_YCrCb2RGB)
"""
SCRIPT = f"""{_CLAHE}
else:
    from histretinex import enhance
image = numpy.load("frame.npy")
for _ in range(200):
    enhance(image)
"""
RECODE = "import PIL.Image; PIL.Image.open('large.jpg').save('recoded.jpg', quality=92)"
EPOCHS = f"""{_CLAHE}
    cv2.setNumThreads(1)
else:
    from histretinex_torch import Enhance
    enhance = Enhance(channel_axis=-1)
import torch

class Frames(torch.utils.data.Dataset):
    frames = numpy.load("frames.npy")
    __len__ = lambda self: 1024
    __getitem__ = lambda self, index: int(enhance(self.frames[index % len(self.frames)])[0, 0, 0])

for _ in range(5):
    start = time.perf_counter()
    list(torch.utils.data.DataLoader(Frames(), 32, num_workers=2, multiprocessing_context="fork"))
    print(time.perf_counter() - start)
"""


def whole_processes(pictures: Pictures) -> None:
    """Time new processes under "auto", once an earlier one has compiled their kernels."""
    heading("New processes", "Case", "s", "Peer", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "frame.npy"), pictures.one(1000, 664))
        np.save(Path(folder, "frames.npy"), pictures.stack(32, 600, 400))
        Image.fromarray(pictures.one(4000, 3000)).save(Path(folder, "large.jpg"), quality=92)
        variables = os.environ | {"NUMBA_CACHE_DIR": folder}

        def run(*words: str, backend: str = "auto") -> bytes:
            Path(folder, "bright.jpg").unlink(missing_ok=True)
            chosen = variables | {"HISTRETINEX_BACKEND": backend}
            return subprocess.check_output([sys.executable, *words], cwd=folder, env=chosen)

        def whole(*words: str) -> float:
            return seconds(partial(run, *words))

        def epoch(*words: str) -> float:
            return median(map(float, run(*words).split()))

        script, epochs = ("-c", SCRIPT), ("-c", EPOCHS)
        command = "-m", "histretinex", "enhance", "large.jpg", "-o", "bright.jpg"
        cases = [
            (
                "a script of 200 calls at 1000×664",
                whole,
                (*script, ""),
                "CLAHE",
                (*script, "CLAHE"),
            ),
            ("the command on a 12 MP JPEG", whole, command, "Pillow", ("-c", RECODE)),
        ]
        if find_spec("torch") and hasattr(os, "fork"):
            name = "an epoch of 1,024 frames of 600×400, two fresh workers"
            cases.append((name, epoch, (*epochs, ""), "CLAHE", (*epochs, "CLAHE")))
        for name, timed, ours, peer_name, peer in cases:
            run(*ours, backend="numba")
            times = [(timed(*ours), timed(*peer)) for _ in range(7 if timed is whole else 1)]
            own, theirs = sorted(times, key=lambda x: x[0] / x[1])[len(times) // 2]
            row(name, f"{own:.2f}", peer_name, f"{own / theirs:.2f}")


def first_run(pictures: Pictures) -> None:
    heading("The first run", "One 1000×664 JPEG", "s", "Over NumPy")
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
            ours = median(first for first, _ in times)
            ratio = median(first / second for first, second in times)
            row(name, f"{ours:.2f}", f"{ratio:.2f}")


def cold_stream(pictures: Pictures) -> None:
    """Time the frames of a live stream under "auto", from the second until Numba takes over."""
    columns = "Median frame, ms", "Slowest frame, ms", "On Numba after, s"
    heading("A stream in a new process", "1280×720 at 30 frames a second", *columns)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "frame.npy"), pictures.one(1280, 720))
        variables = os.environ | {"NUMBA_CACHE_DIR": folder, "HISTRETINEX_BACKEND": "auto"}
        printed = subprocess.check_output([sys.executable, "-c", STREAM], cwd=folder, env=variables)
        _, *frames, whole = map(float, printed.split())
        row("with no cache", ms(median(frames)), ms(max(frames)), f"{whole:.1f}")
