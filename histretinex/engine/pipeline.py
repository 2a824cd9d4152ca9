"""pixels -> histograms -> a look's choice -> pixels for one chunk of frames, in bounded strips."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from histretinex.arrays import Array
from histretinex.engine import host
from histretinex.engine.backend import Backend
from histretinex.frames import Frames, Piece, moved
from histretinex.looks import look_for
from histretinex.looks.look import Choice, Look, Sight
from histretinex.method import denoise, priors
from histretinex.method.curve import Gains, gains
from histretinex.method.local import Window
from histretinex.method.ops import Ops
from histretinex.method.solver import Histograms
from histretinex.options import Options

Counts: TypeAlias = tuple[Array, ...]
"""The (N, 256) counts of V, L0 and B / L0."""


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
        if self.planned_on(backend, chunk):
            return
        look = self.look
        counts, spans, sights = count(backend, [piece.frames for piece in chunk], look, look.solves)
        if look.local:
            choice, measured = _choose(backend, counts, spans, look.options, sights)
        else:  # all of it works on each frame's histograms, and so can be one kernel
            choice, measured = backend.per_frame(_choose, counts, spans, look.options)
        if self.smoothing:
            # The memory from before the chunk is kept too, in case the chunk is run again.
            start = chunk[0].start
            before = self._memory.get(start)
            choice, after = look.steady(backend, choice, measured, before, self.smoothing)
            self._memory = {start + spans.shape[0]: after} | ({start: before} if before else {})
        first = 0
        for (frames, out, _), sight in zip(chunk, sights, strict=True):
            own = choice if len(chunk) == 1 else choice.part(slice(first, first + frames.count))
            render(backend, frames, look, own, sight, out)
            first += frames.count

    def planned_on(self, backend: Backend, chunk: list[Piece], threads: int | None = None) -> bool:
        """Enhance the chunk and return True, if the backend has a plan for such work."""
        enhance = getattr(backend, "enhance_planned", None)
        if enhance is None or len(chunk) != 1 or self.smoothing or self.look.smooths:
            return False
        return bool(enhance(chunk[0], self.look.options, threads))


def choose_gains(ops: Ops, counts: Counts, spans: Array, options: Options, white: float) -> Gains:
    """All that lies between the two passes over the pixels, for a look that does not smooth."""
    return gains(ops, _choose(ops, counts, spans, options)[0], white)


def _choose(
    ops: Ops, counts: Counts, spans: Array, options: Options, sights: Sequence[Sight] = ()
) -> tuple[Choice, Array]:
    histograms = ops.per_frame(priors.to_histograms, *counts)
    return look_for(options).choose(ops, histograms, spans, list(sights)), histograms.measured


def measure(backend: Backend, stacks: list[Frames], look: Look, solving: bool) -> Measurement:
    """`count`, with the counts normalised."""
    counts, spans, sights = count(backend, stacks, look, solving)
    return Measurement(backend.per_frame(priors.to_histograms, *counts), spans, sights)


def count(
    backend: Backend, stacks: list[Frames], look: Look, solving: bool
) -> tuple[Counts, Array, list[Sight]]:
    """Read all the frames. Unless `solving`, the priors are not counted and stand in as V's."""
    sights, each = [], []
    for frames in stacks:
        spans, cells = survey(backend, frames, look.solves)
        light = cells.counts, cells.counts
        if solving:
            light = backend.count_priors(cells, priors.cell_size(frames.area))
        each.append((spans, cells.counts, *light))
        noise = backend.measure_noise(frames) if look.smooths else None
        sights.append(Sight(spans, cells.centre if look.local else None, noise))
    spans, *counts = each[0] if len(each) == 1 else _join(backend, each, axis=0)
    return tuple(counts), spans, sights


def survey(backend: Backend, frames: Frames, spread: bool = True) -> tuple[Array, priors.Survey]:
    """Read frames of one size. Return the (N, 1) span of their bins, which is 1 unless `spread`."""
    (spans, scale), cell = backend.choose_bins(frames, spread), priors.cell_size(frames.area)
    strips = [
        backend.survey(strip, window.rows, scale, cell)
        for strip, window in _strips(backend, frames, 1)
    ]
    for strip in strips:
        # Host synchronisation, and the only one: a flag, for dtypes that can hold invalid samples.
        if strip.invalid is not None and (invalid := backend.fetch(strip.invalid)).any():
            first = int(invalid.argmax())
            raise range_error(frames.part(slice(first, first + 1)))
    if len(strips) == 1:
        return spans, strips[0]
    counts = sum((strip.counts for strip in strips[1:]), strips[0].counts)
    mean, centre, coverage = _join(backend, [strip[1:4] for strip in strips], axis=1)
    return spans, priors.Survey(counts, mean, centre, coverage, None)


def render(
    backend: Backend, frames: Frames, look: Look, choice: Choice, sight: Sight, out: Array
) -> None:
    """Write the frames to `out`, as the look has chosen."""
    brush = look.brush(backend, choice, sight, frames.max_value)
    if frames.mask is not None:
        frames = Frames(frames.pixels, frames.max_value, frames.bits)
    for strip, window in _strips(backend, frames, denoise.REACH if look.smooths else 0):
        rows = len(window.rows)
        place = out if rows == window.height else out[:, window.top : window.top + rows, ...]
        with backend.writing(place, strip.pixels) as target:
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
        yield moved(frames, backend.load), Window(range(height), 0, height)
        return
    step = max(fitting // priors.LARGEST_CELL, 1 + halo // 2) * priors.LARGEST_CELL
    for start in range(0, height, step):
        stop, top = min(start + step, height), max(start - halo, 0)
        strip = frames.part(slice(None), slice(top, min(stop + halo, height)))
        yield moved(strip, backend.load), Window(range(start - top, stop - top), start, height)


def _join(backend: Backend, parts: Sequence[tuple[Array, ...]], axis: int) -> list[Array]:
    """Join the arrays at each place of the tuples."""
    alike = zip(*parts, strict=True)
    return [None if x[0] is None else backend.xp.concat(list(x), axis=axis) for x in alike]
