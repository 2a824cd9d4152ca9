"""Convert frames to and from the working space: display gamma, with nodata as transparency."""

import numpy as np

from histretinex.io import colour, samples
from histretinex.io.picture import Frame, Pixels, white


def to_working_space(frame: Frame) -> Pixels:
    """Return the pixels to enhance. Nothing else needs them, so they may be overwritten."""
    pixels = frame.pixels
    if frame.gamma:
        pixels = colour.apply_power(pixels, frame.gamma / colour.DISPLAY_GAMMA, np.float32)
    if frame.nodata_mask is None:
        return pixels
    tones, alpha = samples.split_alpha(pixels)
    empty = frame.nodata_mask.all(axis=-1)
    # Whatever stands in the gaps would bleed into their neighbours, so it becomes the median.
    filled = np.where(frame.nodata_mask, 0, np.atleast_3d(tones))
    real = filled[~empty]
    if len(real):
        filled[empty] = np.median(real[:: len(real) // 10_000 + 1], axis=0)
    opaque = white(pixels.dtype) if alpha is None else alpha
    opacity = np.where(empty, 0, opaque).astype(pixels.dtype)  # what is transparent is not measured
    return np.dstack([filled, opacity])


def stack_to_working_space(frames: list[Frame]) -> list[Pixels]:
    """Convert frames of one shape, all with an alpha channel if any has nodata."""
    if any(frame.nodata_mask is not None for frame in frames):
        for frame in frames:
            if frame.nodata_mask is None:
                frame.nodata_mask = np.zeros((*frame.pixels.shape[:2], 1), bool)
    return [to_working_space(frame) for frame in frames]


def from_working_space(frame: Frame, enhanced: Pixels) -> None:
    """Undo `to_working_space` for the enhanced pixels, and store them in the frame."""
    if frame.gamma:
        enhanced = colour.apply_power(
            enhanced, colour.DISPLAY_GAMMA / frame.gamma, frame.pixels.dtype
        )
    if frame.nodata_mask is not None:
        old, alpha = samples.split_alpha(frame.pixels)
        tones = np.where(frame.nodata_mask, np.atleast_3d(old), enhanced[..., :-1])
        enhanced = samples.join_alpha(tones.reshape(old.shape), alpha)
    frame.pixels = enhanced
