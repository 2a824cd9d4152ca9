"""Time against resolution, by stage, with memory: the counterpart of the paper's Tables IV, V."""

import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure

import histretinex as hr
from benchmarks.baselines import clahe, equalize, lime
from benchmarks.timing import Call, Pictures, heading, in_turn, row, seconds
from histretinex_numba import plans
from histretinex_numba.codegen import program
from histretinex_numba.kernels import launch
from histretinex_numba.kernels.apply import apply_kernel
from histretinex_numba.runtime.compiler import Kernel
from histretinex_numba.simd.pointers import PixelFormat

SIZES = [(100, 100), (336, 508), (600, 400), (1000, 664), (1000, 1000), (1920, 1080), (3840, 2160)]
SIZES += [(6000, 4000), (12000, 8400)]
LIME_PIXELS = 10**6


class Stopwatch:
    """`enhance` on Numba, noting each call's seconds in all and in every stage's kernels."""

    def __init__(self) -> None:
        self.calls: list[Counter[str]] = []
        self._enhance = self._timed(partial(hr.enhance, backend="numba"), "all")

    def __call__(self, image: np.ndarray) -> object:
        self.calls.append(Counter())
        return self._enhance(image)

    @contextmanager
    def attached(self) -> Iterator[None]:
        """Plans hold on to their kernels, so those from before and from within are dropped."""
        prepare = launch.ParallelRows.prepare

        def staged(parallel: launch.ParallelRows, kernel: Kernel, *arguments: Any) -> object:
            applies = kernel is apply_kernel(PixelFormat("uint8", 3, 3, True))
            stage = "apply" if applies else "measure"
            return self._timed(prepare(parallel, kernel, *arguments), stage)

        with (
            patch.object(launch.ParallelRows, "prepare", staged),
            patch.object(program._Program, "run", self._timed(program._Program.run, "solve")),
        ):
            plans._idle.cache_clear()
            try:
                yield
            finally:
                plans._idle.cache_clear()

    def _timed(self, function: Callable[..., object], stage: str) -> Callable[..., object]:
        def timed(*arguments: object) -> object:
            start = perf_counter()
            result = function(*arguments)
            self.calls[-1][stage] += perf_counter() - start
            return result

        return timed

    def take_median(self) -> list[float]:
        """The whole time and the stages of the median call among those that `in_turn` timed."""
        timed = sorted(self.calls[1::2], key=lambda call: call["all"])
        self.calls.clear()
        return [timed[len(timed) // 2][x] for x in ("all", "measure", "solve", "apply")]


def extra_megabytes(call: Call, image: np.ndarray) -> str:
    """The peak of what a call allocates, less its result."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{(peak - image.nbytes) / 1e6:.1f}"


def against_resolution(pictures: Pictures, plot: Path, largest: float) -> None:
    stopwatch = Stopwatch()
    methods = {
        "histretinex": stopwatch,
        "histretinex, NumPy backend": partial(hr.enhance, backend="numpy"),
        "OpenCV CLAHE": clahe,
        "OpenCV equalizeHist": equalize,
        "a plain copy": np.copy,
    }
    lines: dict[str, list[tuple[int, float]]] = {name: [] for name in [*methods, "LIME"]}
    heading("Resolution", "Size", "Measure, %", "Solve, %", "Apply, %", "MB")
    for width, height in (size for size in SIZES if size[0] * size[1] <= largest):
        image, pixels = pictures.one(width, height), width * height
        turns = 41 if pixels <= 3e6 else 11 if pixels <= 3e7 else 5
        calls = [partial(method, image) for method in methods.values()]
        with stopwatch.attached():
            times = in_turn(calls, turns)
        if pixels <= LIME_PIXELS:
            times.append(seconds(partial(lime, image)))
        for line, time in zip(lines.values(), times, strict=False):
            line.append((pixels, time))
        whole, *stages = stopwatch.take_median()
        memory = extra_megabytes(partial(hr.enhance, image, backend="numba"), image)
        row(f"{width}×{height}", *(f"{100 * stage / whole:.0f}" for stage in stages), memory)
    _draw(lines, plot)


def _draw(lines: dict[str, list[tuple[int, float]]], path: Path) -> None:
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for index, (name, points) in enumerate(lines.items()):
        pixels, times = np.transpose(points)
        axes.loglog(pixels / 1e6, times * 1e3, "o-", label=name, ms=3, lw=1 if index else 2.5)
    axes.set(xlabel="megapixels", ylabel="milliseconds")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    figure.savefig(path, dpi=110)
