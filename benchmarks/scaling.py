"""Time against resolution, by stage, with memory: the counterpart of the paper's Tables IV, V."""

import tracemalloc
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from baselines import clahe, equalize, lime
from matplotlib.figure import Figure
from timing import Call, Pictures, heading, in_turn, ms, row, seconds

import histretinex as hr
from histretinex import registry

SIZES = [(100, 100), (336, 508), (600, 400), (1000, 664), (1000, 1000), (1920, 1080), (3840, 2160)]
SIZES += [(6000, 4000), (12000, 8400)]
STAGES = {"survey": "measure", "count_priors": "measure", "per_frame": "solve", "apply": "apply"}
LIME_PIXELS = 10**6


def stage_seconds(image: np.ndarray, turns: int) -> list[float]:
    """The median seconds of measuring, solving and applying, on the default backend."""
    spent: Counter[str] = Counter()
    plain = type(registry.choose())

    def timed(name: str) -> object:
        def method(*arguments: object) -> object:
            result = []
            spent[STAGES[name]] += seconds(lambda: result.append(getattr(plain, name)(*arguments)))
            return result[0]

        return method

    timing = type("Timing", (plain,), {name: timed(name) for name in STAGES})
    hr.register_backend("timing", hr.Provider(lambda _: timing()))
    runs = []
    for _ in range(turns):
        spent.clear()
        hr.enhance(image, backend="timing")
        runs.append(list(spent.values()))
    return list(np.median(runs, axis=0))


def extra_megabytes(call: Call, image: np.ndarray) -> str:
    """The peak of what a call allocates, less its result."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{(peak - image.nbytes) / 1e6:.1f}"


def against_resolution(pictures: Pictures, plot: Path, largest: float) -> None:
    methods = {
        "histretinex": hr.enhance,
        "histretinex, NumPy backend": partial(hr.enhance, backend="numpy"),
        "OpenCV CLAHE": clahe,
        "OpenCV equalizeHist": equalize,
        "a plain copy": np.copy,
    }
    lines: dict[str, list[tuple[int, float]]] = {name: [] for name in [*methods, "LIME"]}
    stages = "measure", "solve", "apply"
    heading("Resolution", "Size", "ms", *stages, "MB", "NumPy ms", "NumPy MB", "LIME ms")
    for width, height in (size for size in SIZES if size[0] * size[1] <= largest):
        image, pixels = pictures.one(width, height), width * height
        turns = 15 if pixels <= 3e6 else 5 if pixels <= 3e7 else 3
        calls = [partial(method, image) for method in methods.values()]
        times = in_turn(calls, turns)
        if pixels <= LIME_PIXELS:
            times.append(seconds(partial(lime, image)))
        for line, time in zip(lines.values(), times, strict=False):
            line.append((pixels, time))
        tuned = (
            ms(times[0]),
            *map(ms, stage_seconds(image, turns)),
            extra_megabytes(calls[0], image),
        )
        portable = ms(times[1]), extra_megabytes(calls[1], image)
        row(f"{width}×{height}", *tuned, *portable, ms(times[-1]) if pixels <= LIME_PIXELS else "")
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
