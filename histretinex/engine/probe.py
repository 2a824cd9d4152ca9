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
_LARGEST_SCENE = 1024
"""A larger test picture mirrors a scene of this side, which is quicker than to draw it all."""


class Case(NamedTuple):
    """The shape (N, H, W, C), dtype and layout of test frames, and the options to use."""

    shape: tuple[int, int, int, int]
    dtype: str = "uint8"
    options: Options = Options()
    channels_first: bool = False
    sequence: bool = False
    """Whether they are a sequence from `hold_still`, so that denoising over time is checked."""
    masked: bool = False
    white: int | None = None
    """The `max_value` of integer frames, if it is not their dtype's largest value."""

    def frames(self) -> Frames:
        count, height, width, channels = self.shape
        drawn = count, min(height, _LARGEST_SCENE), min(width, _LARGEST_SCENE), channels
        missing = [(0, whole - part) for whole, part in zip(self.shape, drawn, strict=True)]
        pixels, white = dark_scene(drawn, self.dtype), _white(self.dtype)
        if self.sequence:
            hold_still(pixels)
        pixels = np.pad(pixels, missing, "symmetric").clip(0, self.white or white)
        if self.channels_first:
            pixels = np.moveaxis(np.moveaxis(pixels, -1, 1).copy(), 1, -1)
        mask = np.broadcast_to(np.arange(width) % 9 > 1, self.shape[:3]) if self.masked else None
        bits = 0 if white == 1 else white.bit_length()
        return Frames(pixels, float(self.white or white), bits, mask)

    def enhance(self, backend: Backend, frames: Frames) -> NDArray[Any]:
        """Enhance the frames. A sequence takes two calls, since a later call has other kernels."""
        out: NDArray[Any] = np.empty_like(frames.pixels)
        task, whole = Enhancer(self.options, 12.0 if self.sequence else None), Piece(frames, out, 0)
        for piece in (whole.part(0, 1), whole.part(1, frames.count)) if self.sequence else [whole]:
            backend.schedule(task, [piece], ordered=self.sequence)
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
