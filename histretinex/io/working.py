"""A frame's pixels as the method needs them: coded for a display, with its gaps unmeasured."""

import numpy as np

from histretinex.io import colour, samples
from histretinex.io.picture import Pixels, Still, white


def take(frame: Still) -> Pixels:
    """Return the pixels to enhance. Nothing else needs them, so they may be overwritten."""
    pixels = frame.pixels
    if frame.gamma:
        pixels = colour.raised(pixels, frame.gamma / colour.DISPLAY_GAMMA, np.float32)
    if frame.blank is None:
        return pixels
    tones, alpha = samples.split_alpha(pixels)
    empty = frame.blank.all(axis=-1)
    # Whatever stands in the gaps would bleed into their neighbours, so it is made unremarkable.
    filled = np.where(frame.blank, 0, np.atleast_3d(tones))
    real = filled[~empty]
    if len(real):
        filled[empty] = np.median(real[:: len(real) // 10_000 + 1], axis=0)
    opaque = pixels.dtype.type(white(pixels.dtype)) if alpha is None else alpha
    return np.dstack([filled, np.where(empty, 0, opaque)])  # what is transparent is not measured


def take_alike(frames: list[Still]) -> list[Pixels]:
    """Return `take` of frames of one shape, with the same channels though only some have gaps."""
    if any(frame.blank is not None for frame in frames):
        for frame in frames:
            if frame.blank is None:
                frame.blank = np.zeros((*frame.pixels.shape[:2], 1), bool)
    return [take(frame) for frame in frames]


def put_back(frame: Still, enhanced: Pixels) -> None:
    """Undo `take` for the enhanced pixels, and make them the frame's."""
    if frame.gamma:
        enhanced = colour.raised(enhanced, colour.DISPLAY_GAMMA / frame.gamma, frame.pixels.dtype)
    if frame.blank is not None:
        old, alpha = samples.split_alpha(frame.pixels)
        tones = np.where(frame.blank, np.atleast_3d(old), enhanced[..., :-1])
        enhanced = samples.join_alpha(tones.reshape(old.shape), alpha)
    frame.pixels = enhanced
