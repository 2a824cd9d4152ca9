"""Denoise each frame of a sequence, and average it with its past by `method.temporal_denoise`."""

from dataclasses import replace
from typing import NamedTuple

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.engine.strips import rows_of, strips
from histretinex.frames import Frames
from histretinex.looks.look import Averaging
from histretinex.method import temporal_denoise
from histretinex.method.flow import TILE


class Past(NamedTuple):
    """What the frames so far leave for the next, if it has their height, width and colours."""

    shape: tuple[int, int, int]
    history: temporal_denoise.History


def average(
    backend: Backend, frames: Frames, averaging: Averaging, reach: int, past: Past | None
) -> tuple[Array, Past | None]:
    """Return each frame's running mean, as `apply_tone` takes it, and the state after the last.

    `reach` is the rows of neighbours that the denoiser reads. The old state is left as it is, so
    that a chunk can be run again.
    """
    xp, (count, height, width, _) = backend.xp, frames.pixels.shape
    padded = count, frames.colours, height + -height % TILE, width + -width % TILE
    planes = xp.empty(padded, dtype=xp.float32, device=backend.device)
    means = xp.permute_dims(planes[..., :height, :width], (0, 2, 3, 1))
    for strip, window in strips(backend, replace(frames, mask=None), reach):
        averaging.denoise(strip, window, rows_of(means, window))
    if width % TILE:
        planes[..., :height, width:] = planes[..., :height, width - 1 : width]
    if height % TILE:
        planes[..., height:, :] = planes[..., height - 1 : height, :]

    shape = height, width, frames.colours
    history = past.history if past and past.shape == shape else None
    for index in range(count):
        frame, own = planes[index, ...], slice(index, index + 1)
        scale, amount = averaging.scale[own], averaging.amount[own]
        if backend.on_host and not xp.any(amount > 0):
            history = None
        elif history is None:
            history = temporal_denoise.start(backend, frame, amount)
        else:
            if averaging.follows_motion:
                history = temporal_denoise.align(backend, frame, history, shape[:2], scale)
            history = temporal_denoise.update(backend, frame, history, scale, amount)
    return means, history and Past(shape, history)
