"""Denoise a sequence over time, strip by strip, with the steps of `method.temporal_denoise`."""

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.engine.strips import join, rows_of, strips
from histretinex.frames import Frames
from histretinex.method import temporal_denoise
from histretinex.method.cleaner import Cleaning
from histretinex.method.temporal_denoise import Differences, History


def average(
    backend: Backend, frames: Frames, cleaning: Cleaning, history: History | None
) -> tuple[Frames | None, History | None]:
    """Return the frames' colours as float32 running means, and the state after the last.

    The means are None if no frame needs them. The old state is left as it is, so that a chunk can
    be run again.
    """
    xp, means = backend.xp, []
    if backend.on_host and frames.count == 1 and not xp.any(cleaning.amount > 0):
        return None, None
    for index in range(frames.count):
        own = slice(index, index + 1)
        scale, amount = (x[own][:, None, None] for x in (cleaning.scale, cleaning.amount))
        history = _update(backend, frames.part(own), scale, amount, history)
        means.append((history.mean,))
    [stack] = join(backend, means, axis=0)
    return Frames(stack, frames.max_value, 0), history


def _update(
    backend: Backend, frame: Frames, scale: Array, amount: Array, history: History | None
) -> History:
    xp, cell = backend.xp, temporal_denoise.cell_size(frame.area)
    _, height, width, _ = frame.pixels.shape
    mean = xp.empty((1, height, width, frame.colours), dtype=xp.float32, device=backend.device)
    parts = list(strips(backend, frame, 0))
    if history is None or history.mean.shape != mean.shape:
        for strip, window in parts:
            rows_of(mean, window)[...] = xp.astype(strip.pixels[..., : frame.colours], xp.float32)
        grid = 1, -(-height // cell), -(-width // cell)
        counts = xp.ones(grid, dtype=xp.float32, device=backend.device)
    else:
        found = [backend.compare_frames(x, rows_of(history.mean, own), cell) for x, own in parts]
        differences, per_level = Differences(*join(backend, found, axis=1)), scale / frame.max_value
        counts = temporal_denoise.count_frames(
            backend, differences, history.frames, per_level, (cell, frame.colours)
        )
        kept = amount * (1 - 1 / counts)
        for strip, own in parts:
            cells = kept[:, own.top // cell : -(-(own.top + len(own.rows)) // cell), :]
            backend.blend_frames(strip, rows_of(history.mean, own), cells, cell, rows_of(mean, own))
    return History(mean, counts * xp.astype(amount > 0, xp.float32))
