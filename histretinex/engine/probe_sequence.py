"""A `probe.Case` whose frames are one sequence, so that denoising over time is checked too."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from histretinex.engine.backend import Backend
from histretinex.engine.pipeline import Enhancer
from histretinex.engine.probe import Case
from histretinex.frames import Frames, Piece


class SequenceCase(Case):
    """A still scene, in which the noise changes and the lower right corner moves."""

    def frames(self) -> Frames:
        frames = super().frames()
        hold_still(frames.pixels)
        return frames

    def enhance(self, backend: Backend, frames: Frames) -> NDArray[Any]:
        out: NDArray[Any] = np.empty_like(frames.pixels)
        backend.schedule(Enhancer(self.options, 12.0), [Piece(frames, out, 0)], ordered=True)
        return out


def hold_still(pixels: NDArray[Any]) -> None:
    """Make (N, H, W, C) frames show the first one's scene with new noise, but for one corner."""
    _, height, width, _ = pixels.shape
    white = np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1
    random, scene = np.random.default_rng(0), pixels[0].copy()
    for frame in pixels:
        corner = frame[3 * height // 4 :, 3 * width // 4 :].copy()
        frame[...] = (scene + random.normal(0, 0.008 * white, scene.shape)).clip(0, white)
        frame[3 * height // 4 :, 3 * width // 4 :] = corner
