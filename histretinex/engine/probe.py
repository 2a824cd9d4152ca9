"""Synthetic test pictures, with which a backend's results are compared with NumPy's."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from histretinex.engine.backend import Backend, NumpyBackend
from histretinex.engine.pipeline import Enhancer
from histretinex.frames import Frames, Piece
from histretinex.options import Options

TOLERANCE = 1.0
"""How far a backend's pixels may lie from NumPy's, in 255ths of white."""


class Case(NamedTuple):
    """The shape (N, H, W, C), dtype and layout of test frames, and the options to use."""

    shape: tuple[int, int, int, int]
    dtype: str = "uint8"
    options: Options = Options()
    channels_first: bool = False
    sequence: bool = False
    """Whether they are a sequence from `hold_still`, so that denoising over time is checked."""

    def frames(self) -> Frames:
        pixels = dark_scene(self.shape, self.dtype)
        if self.channels_first:
            pixels = np.moveaxis(np.moveaxis(pixels, -1, 1).copy(), 1, -1)
        if self.sequence:
            hold_still(pixels)
        white = _white(self.dtype)
        return Frames(pixels, float(white), 0 if white == 1 else white.bit_length())

    def enhance(self, backend: Backend, frames: Frames) -> NDArray[Any]:
        out: NDArray[Any] = np.empty_like(frames.pixels)
        task = Enhancer(self.options, 12.0 if self.sequence else None)
        backend.schedule(task, [Piece(frames, out, 0)], ordered=self.sequence)
        return out


def deviation(backend: Backend, case: Case) -> float:
    """Return the largest difference between the backend's result and NumPy's, in levels."""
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


def hold_still(pixels: NDArray[Any]) -> None:
    """Make (N, H, W, C) frames show the first one's scene with new noise, but for one corner."""
    _, height, width, _ = pixels.shape
    white = _white(pixels.dtype)
    random, scene = np.random.default_rng(0), pixels[0].copy()
    for frame in pixels:
        corner = frame[3 * height // 4 :, 3 * width // 4 :].copy()
        frame[...] = (scene + random.normal(0, 0.008 * white, scene.shape)).clip(0, white)
        frame[3 * height // 4 :, 3 * width // 4 :] = corner


def _white(dtype: DTypeLike) -> int:
    return int(2 ** (8 * np.dtype(dtype).itemsize) - 1) if np.dtype(dtype).kind == "u" else 1
