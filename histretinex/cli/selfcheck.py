"""Comparing a backend with the portable definitions, on the machine where it is to be used."""

import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from histretinex import registry
from histretinex.backend import Backend, NumpyBackend
from histretinex.options import Options
from histretinex.picture import Picture
from histretinex.pipeline import Enhancer
from histretinex.placement import run

TOLERANCE = 1.0
"""How far a backend's pixels may lie from NumPy's, in 255ths of white."""


class CheckResult(NamedTuple):
    """One case: the largest difference from NumPy in 255ths of white, and the time of one call."""

    case: str
    levels: float
    seconds: float
    passed: bool


class Case(NamedTuple):
    """Made-up (N, H, W, C) frames, and how they are passed."""

    shape: tuple[int, int, int, int]
    dtype: str = "uint8"
    options: Options = Options()
    channels_first: bool = False

    def frames(self) -> NDArray[Any]:
        frames = dark_scene(self.shape, self.dtype)
        return np.moveaxis(frames, -1, 1).copy() if self.channels_first else frames

    def enhance(self, backend: Backend, frames: NDArray[Any]) -> NDArray[Any]:
        axis = 1 if self.channels_first else -1
        picture = Picture(frames, batched=True, channel_axis=axis)
        return np.asarray(run(backend, Enhancer(self.options), [picture])[0])


CASES = {
    "uint8 RGB 1000x664": Case((1, 664, 1000, 3)),
    "uint8 RGB, gamma 2.2": Case((1, 201, 303, 3), options=Options(gamma=2.2)),
    "uint8 grey": Case((1, 97, 131, 1)),
    "uint8 RGBA": Case((1, 97, 131, 4)),
    "uint16 RGB": Case((1, 201, 303, 3), "uint16"),
    "float16 RGB": Case((1, 61, 83, 3), "float16"),
    "float32 RGB, channels first": Case((1, 201, 303, 3), "float32", channels_first=True),
    "float64 grey and alpha": Case((1, 61, 83, 2), "float64"),
    "uint8 RGB, denoised": Case((1, 201, 303, 3), options=Options(denoise=True)),
    "uint16 RGBA, denoised": Case((1, 97, 131, 4), "uint16", Options(denoise=True)),
    "batch of 8": Case((8, 48, 64, 3)),
}


def check(name: str, device: registry.Device = None) -> list[CheckResult]:
    """Run every case from host memory to host memory, timing a second call.

    Raises
    ------
    BackendError
        If the backend or device cannot be used.
    """
    backend, results = registry.choose(name, device), []
    for title, case in CASES.items():
        frames = case.frames()
        levels = deviation(backend, case)
        start = time.perf_counter()
        case.enhance(backend, frames)
        results.append(CheckResult(title, levels, time.perf_counter() - start, levels <= TOLERANCE))
    return results


def deviation(backend: Backend, case: Case) -> float:
    """How far the backend's result lies from NumPy's."""
    frames = case.frames()
    return levels_apart(case.enhance(backend, frames), case.enhance(NumpyBackend(), frames))


def levels_apart(first: NDArray[Any], second: NDArray[Any]) -> float:
    """The largest difference, in 255ths of the dtype's white. NaN counts as infinite."""
    difference = np.abs(first.astype(np.float64) - second).max() * (255 / _white(first.dtype))
    return float(np.nan_to_num(difference, nan=np.inf))


def dark_scene(shape: tuple[int, int, int, int], dtype: DTypeLike = "uint8") -> NDArray[Any]:
    """Make frames that differ from each other, with texture, noise, a lamp and a black corner."""
    count, height, width, channels = shape
    random = np.random.default_rng(shape)
    y, x = np.linspace(0, 1, height)[:, None], np.linspace(0, 1, width)
    lamp = np.exp(-150 * ((x - 0.7) ** 2 + (y - 0.3) ** 2))
    surface = 0.6 + 0.3 * np.sign(np.sin(17 * x) * np.cos(11 * y))
    light = random.uniform(0.04, 0.3, (count, 1, 1)) * (0.3 + x) * surface + 1.2 * lamp
    scene = light[..., None] * random.uniform(0.6, 1, (count, 1, 1, channels))
    scene += random.normal(0, 0.008, shape)
    scene[:, : height // 5, : width // 5] = 0
    if channels % 2 == 0:
        scene[..., -1] = 3 * y + x - 0.8
    scene = scene.clip(0, 1) * _white(dtype)
    return np.asarray(scene.round() if np.dtype(dtype).kind == "u" else scene, dtype=dtype)


def _white(dtype: DTypeLike) -> int:
    return int(2 ** (8 * np.dtype(dtype).itemsize) - 1) if np.dtype(dtype).kind == "u" else 1
