"""pixels -> histograms -> a look's choice -> pixels for one chunk of frames, in bounded strips."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from histretinex.arrays import Array
from histretinex.engine import host
from histretinex.engine.backend import Backend
from histretinex.frames import Frames, Piece
from histretinex.looks import look_for
from histretinex.looks.look import Choice, Look, Sight
from histretinex.method import denoise, noise, priors, span
from histretinex.method.local import Window
from histretinex.method.ops import TOP
from histretinex.method.solver import Histograms
from histretinex.options import Options


class Measurement(NamedTuple):
    """The histograms and (N, 1) spans of all the frames, and a sight for each stack of them."""

    histograms: Histograms
    span: Array
    sights: list[Sight]


class Enhancer:
    """The task that enhances chunks. With `smoothing` they are one sequence, given in order."""

    def __init__(self, options: Options, smoothing: float | None = None) -> None:
        self.look = look_for(options)
        self.smoothing = smoothing
        self._memory: dict[int, Any] = {}

    def __call__(self, backend: Backend, chunk: list[Piece]) -> None:
        look = self.look
        found = measure(backend, [piece.frames for piece in chunk], look, look.solves)
        choice = look.choose(backend, *found)
        if self.smoothing:
            # The memory from before the chunk is kept too, in case the chunk is run again.
            start, count = chunk[0].start, found.span.shape[0]
            before, measured = self._memory.get(start), found.histograms.measured
            choice, after = look.steady(backend, choice, measured, before, self.smoothing)
            self._memory = {start + count: after} | ({start: before} if before else {})
        first = 0
        for (frames, out, _), sight in zip(chunk, found.sights, strict=True):
            own = choice.part(slice(first, first + frames.count))
            render(backend, frames, look, own, sight, out)
            first += frames.count


def measure(backend: Backend, stacks: list[Frames], look: Look, solving: bool) -> Measurement:
    """Measure all the frames. Unless `solving`, the priors are not counted and stand in as V's."""
    sights, counts = [], []
    for frames in stacks:
        spans, cells = survey(backend, frames, look.solves)
        light = [cells.counts] * 2
        if solving:
            light = [*backend.count_priors(cells, priors.cell_size(frames.area))]
        counts.append((cells.counts, *light))
        sample = noise_sample(backend, frames) if look.smooths else None
        sights.append(Sight(spans, cells.centre if look.local else None, sample))
    joined = (_join(backend, part, axis=0) for part in zip(*counts, strict=True))
    histograms = backend.per_frame(priors.to_histograms, *joined)
    return Measurement(histograms, _join(backend, [one.span for one in sights], axis=0), sights)


def survey(backend: Backend, frames: Frames, spread: bool = True) -> tuple[Array, priors.Survey]:
    """Read frames of one size. Return the (N, 1) span of their bins, which is 1 unless `spread`."""
    xp, cell = backend.xp, priors.cell_size(frames.area)
    if frames.bits == 8 or not spread:
        spans = xp.ones((frames.count, 1), dtype=backend.real, device=backend.device)
    else:
        spans = span.choose_span(backend, _load(backend, span.sample(frames)))
    scale = None
    if not frames.plain:
        scale = xp.astype((TOP * priors.FINE / frames.max_value) / spans[:, 0], xp.float32)

    strips = [
        backend.survey(strip, window.rows, scale, cell)
        for strip, window in _strips(backend, frames, 1)
    ]
    counts, mean, centre, coverage, invalid = zip(*strips, strict=True)
    # Host synchronisation, and the only one: a flag, for dtypes that can hold invalid samples.
    if frames.limit is not None and xp.any(_join(backend, invalid, axis=0)):
        raise range_error(frames)
    return spans, priors.Survey(
        sum(counts[1:], counts[0]),
        _join(backend, mean, axis=1),
        _join(backend, centre, axis=1),
        _join(backend, coverage, axis=1) if frames.weighted else None,
        None,
    )


def noise_sample(backend: Backend, frames: Frames) -> Frames:
    """Load the patches on which the noise is measured."""
    return _load(backend, noise.sample(host.namespace(frames.pixels), frames))


def render(
    backend: Backend, frames: Frames, look: Look, choice: Choice, sight: Sight, out: Array
) -> None:
    """Write the frames to `out`, as the look has chosen."""
    brush = look.brush(backend, choice, sight, frames.max_value)
    frames = Frames(frames.pixels, frames.max_value, frames.bits)
    for strip, window in _strips(backend, frames, denoise.REACH if look.smooths else 0):
        place = slice(window.top, window.top + len(window.rows))
        with backend.writing(out[:, place, ...], strip.pixels) as target:
            brush(strip, window, target)


def check_range(backend: Backend, frames: Frames) -> None:
    """Refuse invalid samples in frames that are not going to be measured."""
    if frames.limit is not None:
        for strip, _ in _strips(backend, frames, 0):
            if backend.xp.any(priors.invalid_frames(backend.xp, strip)):
                raise range_error(frames)


def range_error(frames: Frames) -> ValueError:
    """Say what is wrong with frames that were found invalid."""
    pixels = host.to_numpy(frames.pixels)
    low, high, white = float(pixels.min()), float(pixels.max()), frames.max_value
    if not np.isfinite([low, high]).all():
        return ValueError("the picture holds NaN or infinity; replace them, as nan_to_num does")
    return ValueError(
        f"the picture's values run from {low:g} to {high:g}, outside [0, {white:g}]; "
        "pass max_value= with the value of white (255 for floats in 0-255), or clip them"
    )


def _strips(backend: Backend, frames: Frames, halo: int) -> Iterator[tuple[Frames, Window]]:
    """Yield loaded strips with `halo` more rows, and the rows that are theirs."""
    frame_count, height, width, _ = frames.pixels.shape
    fitting = backend.strip_pixels // (frame_count * width)
    if fitting >= height:
        yield _load(backend, frames), Window(range(height), 0, height)
        return
    step = max(fitting // priors.LARGEST_CELL, 1 + halo // 2) * priors.LARGEST_CELL
    for start in range(0, height, step):
        stop, top = min(start + step, height), max(start - halo, 0)
        strip = frames.part(slice(None), slice(top, min(stop + halo, height)))
        yield _load(backend, strip), Window(range(start - top, stop - top), start, height)


def _load(backend: Backend, frames: Frames) -> Frames:
    mask = None if frames.mask is None else backend.load(frames.mask)
    return Frames(backend.load(frames.pixels), frames.max_value, frames.bits, mask)


def _join(backend: Backend, parts: Sequence[Array], axis: int) -> Array:
    return parts[0] if len(parts) == 1 else backend.xp.concat(list(parts), axis=axis)
