"""The photo look's denoisers beside others, each before the same tone. Needs `ffmpeg`.

The peers' strengths scored best, of those tried, on six of LOL's training pairs as JPEG 90.
"""

import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal

import cv2
import numpy as np
from numpy.typing import NDArray

import histretinex as hr
from benchmarks.scenes import compressed

Pictures = list[NDArray[Any]]
QUALITIES = (None, 75)
HEADINGS = ["Denoiser", "SSIM ↑", "as JPEG 75 ↑", "Block edges", "Time"]


def ffmpeg(graph: str, pictures: Pictures) -> Pictures:
    """Filter pictures of one size in one process, so that its start counts little."""
    height, width, _ = pictures[0].shape
    raw = ["-f", "rawvideo", "-pix_fmt", "rgb24"]
    command = ["ffmpeg", "-v", "error", *raw, "-s", f"{width}x{height}", "-i", "-", "-vf", graph]
    data = subprocess.check_output([*command, *raw, "-"], input=np.stack(pictures).tobytes())
    return list(np.frombuffer(data, np.uint8).reshape(-1, height, width, 3))


def opencv(strength: float, pictures: Pictures) -> Pictures:
    return [cv2.fastNlMeansDenoisingColored(x, None, strength, 2 * strength) for x in pictures]


PEERS: dict[str, Callable[[Pictures], Pictures]] = {
    "FFmpeg's `nlmeans`": partial(ffmpeg, "format=gbrp,nlmeans=s=1.25"),
    "FFmpeg's `spp`": partial(ffmpeg, "format=yuvj444p,spp=quality=6:qp=2"),
    "OpenCV's non-local means": partial(opencv, 6),
}


def with_our_tone(peer: Callable[[Pictures], Pictures], pictures: Pictures) -> Pictures:
    tones = (hr.analyze(picture, look="photo", denoise=False) for picture in pictures)
    return [tone.apply(clean) for tone, clean in zip(tones, peer(pictures), strict=True)]


def ours(denoise: bool | Literal["fast"], pictures: Pictures) -> Pictures:
    return [hr.enhance(picture, look="photo", denoise=denoise) for picture in pictures]


def block_edges(picture: NDArray[np.uint8]) -> float:
    """The mean step from column to column across the 8×8 grid, over that elsewhere."""
    steps = np.abs(np.diff(picture.mean(axis=2))).mean(axis=0)
    return float(steps[7::8].mean() / np.delete(steps, np.s_[7::8]).mean())


def rows(dark: Pictures, references: Pictures) -> Iterator[list[str]]:
    """The block edges and the time, which includes the tone, are those of the last quality."""
    methods = {
        "none": partial(ours, False),
        **{name: partial(with_our_tone, peer) for name, peer in PEERS.items()},
        '`denoise="fast"`': partial(ours, "fast"),
        "the cleaner, the default": partial(ours, True),
    }
    inputs = [[compressed(x, quality) if quality else x for x in dark] for quality in QUALITIES]
    for name, method in methods.items():
        scores = []
        for pictures in inputs:
            start = time.perf_counter()
            results = method(pictures)
            seconds = (time.perf_counter() - start) / len(pictures)
            scores.append(np.mean(list(map(hr.metrics.ssim, results, references))))
        edges = np.median([block_edges(result) for result in results])
        yield [name, *(f"{x:.3f}" for x in scores), f"{edges:.2f}", f"{seconds * 1e3:.0f} ms"]
