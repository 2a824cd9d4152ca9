"""Enhance one chunk of frames: count histograms, let the look choose, and write the pixels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from histretinex.arrays import Array
from histretinex.engine import averaging, host
from histretinex.engine.backend import Backend
from histretinex.engine.strips import join, rows_of, strips
from histretinex.engine.task import Task
from histretinex.frames import Frames, Piece
from histretinex.looks import look_for
from histretinex.looks.look import Choice, FrameStatistics, Look
from histretinex.method import priors, thumbnail
from histretinex.method.curve import Gains, gains
from histretinex.method.ops import Ops
from histretinex.method.solver import Histograms
from histretinex.options import Options

Counts: TypeAlias = tuple[Array, ...]
"""The (N, 256) counts of V, L0 and B / L0."""


class _SequenceState(NamedTuple):
    """The state that one chunk of a sequence passes to the next."""

    exposure: Any = None
    past: averaging.Past | None = None


class Enhancer(Task):
    """The task that enhances chunks. With `smoothing` they are one sequence, given in order."""

    state: dict[int, _SequenceState]

    def __init__(self, options: Options, smoothing: float | None = None) -> None:
        super().__init__(look_for(options), smoothing)

    @property
    def is_one_curve(self) -> bool:
        return not (self.smoothing or self.look.smooths)

    def __call__(self, backend: Backend, chunk: list[Piece]) -> None:
        start, frame_count = chunk[0].start, sum(piece.frames.count for piece in chunk)
        before = self.state.get(start, _SequenceState())
        after = enhance_chunk(backend, chunk, self.look, self.smoothing, before)
        if self.smoothing:  # the state from before is kept too, in case the chunk is run again
            self.state = {start: before, start + frame_count: after}


def enhance_chunk(
    backend: Backend, chunk: list[Piece], look: Look, smoothing: float | None, state: _SequenceState
) -> _SequenceState:
    """Run every step of a call on one chunk, and return the state for the chunk after it."""
    exposure, past = state

    # Measure: each frame's histogram of V, and those of the solver's two priors.
    counts, spans, statistics = count(backend, [x.frames for x in chunk], look, look.solves)

    # Choose: solve on the histograms, for each frame's tone mapping.
    if look.local:
        choice, measured = _choose(backend, counts, spans, look.options, statistics)
    else:  # all of it works on each frame's histograms, and so can be one kernel
        choice, measured = backend.per_frame(_choose, counts, spans, look.options)

    # In a sequence, keep the tone mapping from jumping between frames.
    if smoothing:
        choice, exposure = look.smooth_over_time(backend, choice, measured, exposure, smoothing)

    # Write the pixels, for each stack of frames of one size.
    first = 0
    for (frames, out, _), found in zip(chunk, statistics, strict=True):
        own = choice if len(chunk) == 1 else choice.part(slice(first, first + frames.count))
        if smoothing and (over_time := look.cleaning_over_time(backend, own)):
            reach = look.reach(*frames.pixels.shape[1:3])
            means, past = averaging.average(backend, frames, over_time, reach, past)
            render_cleaned(backend, frames, means, look, own, found, out)
        else:
            render(backend, frames, look, own, found, out)
            past = None
        first += frames.count
    return _SequenceState(exposure, past)


def choose_gains(ops: Ops, counts: Counts, spans: Array, options: Options, white: float) -> Gains:
    """Compute the table of gains from the counts, for a look that is one tone curve."""
    return gains(ops, _choose(ops, counts, spans, options)[0], white)


def _choose(
    ops: Any,  # a tracer, or for a local look the backend itself
    counts: Counts,
    spans: Array,
    options: Options,
    statistics: Sequence[FrameStatistics] = (),
) -> tuple[Choice, Array]:
    histograms = ops.per_frame(priors.to_histograms, *counts)
    return look_for(options).choose(ops, histograms, spans, list(statistics)), histograms.measured


def measure(
    backend: Backend, stacks: list[Frames], look: Look, solving: bool
) -> tuple[Histograms, Array, list[FrameStatistics]]:
    """As `count`, with the counts normalised to sum 1."""
    counts, spans, statistics = count(backend, stacks, look, solving)
    return backend.per_frame(priors.to_histograms, *counts), spans, statistics


def count(
    backend: Backend, stacks: list[Frames], look: Look, solving: bool
) -> tuple[Counts, Array, list[FrameStatistics]]:
    """Return all frames' counts and (N, 1) spans, and each stack's statistics.

    Unless `solving`, the counts of V replace those of the two priors.
    """
    statistics, each = [], []
    for frames in stacks:
        found, cells = gather_statistics(backend, frames, look)
        light = cells.counts, cells.counts
        if solving:
            cell = thumbnail.CELL if look.local else cell_for(frames, look.options)
            light = backend.count_priors(cells, cell)
        each.append((found.span, cells.counts, *light))
        statistics.append(found)
    spans, *counts = join(backend, each, axis=0)
    return tuple(counts), spans, statistics


def gather_statistics(
    backend: Backend, frames: Frames, look: Look
) -> tuple[FrameStatistics, priors.Survey]:
    """Measure frames of one size: their pixels, or for a local look their thumbnails."""
    if look.local and frames.limit is not None:
        survey(backend, frames, backend.choose_bins(frames, False)[1])  # refuses invalid samples
    span, scale = look.choose_bins(backend, frames)
    if look.local:
        small = backend.shrink(frames)
        cells = backend.survey_thumbnail(small, span)
        found = FrameStatistics(span, None, cells.centre, small.colours)
    else:
        sampled, cell = counts_a_sample(frames, look.options), cell_for(frames, look.options)
        cells = survey(backend, frames, scale, sampled, cell)
        found = FrameStatistics(span)
    if look.measures_noise:
        found = found._replace(noise=backend.measure_noise(frames))
    return found, cells


def counts_a_sample(frames: Frames, options: Options) -> bool:
    """Tell whether the histogram is counted on a sample."""
    return _takes_shortcuts(options) and priors.can_sample(frames)


def cell_for(frames: Frames, options: Options) -> int:
    """Choose the side of the cells on which the priors are counted."""
    return priors.cell_size(frames.area, coarse=_takes_shortcuts(options))


def _takes_shortcuts(options: Options) -> bool:
    """The pixels of a fixed gamma and of the machine look may not change, so those take none."""
    return options.look == "curve" and options.gamma == "auto"


def survey(
    backend: Backend,
    frames: Frames,
    scale: Array | None,
    sampled: bool = False,
    cell: int | None = None,
) -> priors.Survey:
    """Run `Backend.survey` on each strip, join the results, and refuse invalid samples."""
    cell = cell or priors.cell_size(frames.area)
    parts = [
        backend.survey(replace(strip, sampled=True) if sampled else strip, window.rows, scale, cell)
        for strip, window in strips(backend, frames, overlap=1)  # for its 3×3 blur
    ]
    for part in parts:
        # Host synchronisation, and the only one: a flag, for dtypes that can hold invalid samples.
        if part.invalid is not None and (invalid := backend.fetch(part.invalid)).any():
            first = int(invalid.argmax())
            raise range_error(frames.part(slice(first, first + 1)))
    if len(parts) == 1:
        return parts[0]
    counts = sum((part.counts for part in parts[1:]), parts[0].counts)
    mean, centre, coverage = join(backend, [part[1:4] for part in parts], axis=1)
    return priors.Survey(counts, mean, centre, coverage, None)


def render(
    backend: Backend,
    frames: Frames,
    look: Look,
    choice: Choice,
    statistics: FrameStatistics,
    out: Array,
) -> None:
    """Write the enhanced frames to `out`."""
    write = look.renderer(backend, choice, statistics, frames.max_value)
    if frames.mask is not None:
        frames = Frames(frames.pixels, frames.max_value, frames.bits)
    for strip, window in strips(backend, frames, look.reach(*frames.pixels.shape[1:3])):
        with backend.writing(rows_of(out, window), strip.pixels) as target:
            write(strip, window, target)


def render_cleaned(
    backend: Backend,
    frames: Frames,
    cleaned: Array,
    look: Look,
    choice: Choice,
    statistics: FrameStatistics,
    out: Array,
) -> None:
    """As `render` with no denoising, for the frames' colours as `Backend.clean` writes them."""
    write = look.tone_mapper(backend, choice, statistics)
    for strip, window in strips(backend, replace(frames, mask=None), overlap=0):
        with backend.writing(rows_of(out, window), strip.pixels) as target:
            write(strip, rows_of(cleaned, window), window, target)


def check_range(backend: Backend, frames: Frames) -> None:
    """Refuse invalid samples in frames that are not going to be measured."""
    if frames.limit is not None:
        for strip, _ in strips(backend, frames, 0):
            if backend.xp.any(priors.invalid_frames(backend.xp, strip)):
                raise range_error(frames)


def range_error(frames: Frames) -> ValueError:
    """Return the error for frames that hold an invalid sample."""
    pixels = host.to_numpy(frames.pixels)
    low, high, white = float(pixels.min()), float(pixels.max()), frames.max_value
    if not np.isfinite([low, high]).all():
        return ValueError("the picture holds NaN or infinity; replace them, as nan_to_num does")
    remedy = "pass max_value= with the value of white (255 for floats in 0-255), or clip them"
    if low < -0.5 * max(white, high):  # further than any resampling overshoots
        remedy = "if it was normalised, enhance it before that, as pixels from black to white"
    return ValueError(
        f"the picture's values run from {low:g} to {high:g}, outside [0, {white:g}]; {remedy}"
    )
