"""The fast path for one picture and a look that is one tone curve.

A plan keeps the launches and buffers for one shape. The general code in `engine.pipeline` would
double a small picture's time.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.pipeline import choose_gains, counts_a_sample, range_error
from histretinex.frames import Frames, Piece
from histretinex.looks import look_for
from histretinex.method.ops import BINS, TOP
from histretinex.method.priors import FINE, cell_size
from histretinex.options import Options
from histretinex_numba.codegen import program
from histretinex_numba.kernels import launch, span
from histretinex_numba.kernels.apply import apply_kernel
from histretinex_numba.simd.pointers import format_of, step_of


class _Plan:
    """Enhances one frame like this one with one look, for one caller at a time."""

    def __init__(self, frames: Frames, options: Options, threads: int) -> None:
        cell, (_, height, _, _) = cell_size(frames.area), frames.pixels.shape
        self._parallel = launch.ParallelRows(frames.pixels.shape, threads)
        self._counts = launch.new_counts(3, 1)
        self._survey = launch.SurveyLaunch(
            frames, range(height), cell, self._parallel, self._counts[0]
        )
        self._apply, self._count_priors = apply_kernel(format_of(frames)), None
        self._histograms = self._counts[0, :, :BINS]  # without a solver, V's replaces the priors
        self._span, self._choose_span = np.ones((1, 1)), None
        self._scale = None if frames.plain else np.full(1, TOP * FINE / frames.max_value, "f4")
        if look_for(options).solves:
            if frames.bits != 8:
                self._choose_span = span.chooser(frames, self._span, self._scale)
            self._count_priors = launch.prior_counter(
                self._survey.cells, cell, self._counts[1:], threads
            )
            self._histograms = self._counts[:, 0, :BINS]
        self._white, self._bits = frames.max_value, frames.bits
        self._gains = np.empty(1 + 2 * BINS, np.float32)
        self._fixed = self._gains[:1], *self._gains[1:].reshape(2, 1, BINS), frames.max_value
        self._arrays = tuple(self._counts[:, :, :BINS]), self._span
        self._bind(options)

    def _bind(self, options: Options) -> None:
        self._solve, row = program.bind(choose_gains, (*self._arrays, options, self._white))
        # The row holds the three counts and the span, and ends with the fields of `Gains`.
        self._inputs, self._outputs = row[: 3 * BINS].reshape(3, BINS), row[-len(self._gains) :]
        self._row, self._options = row, options

    def __call__(self, pixels: Array, options: Options, out: Array) -> None:
        if options is not self._options and options != self._options:
            self._bind(options)
        self._counts.fill(0)
        if self._choose_span:
            self._choose_span(pixels, options.gamma == "auto")
            self._row[3 * BINS] = self._span[0, 0]
        self._survey(pixels, None, self._scale)
        if self._counts[0, 0, BINS]:
            raise range_error(Frames(pixels, self._white, self._bits))
        if self._count_priors:
            self._count_priors()
        self._inputs[...] = self._histograms
        self._solve()
        self._gains[...] = self._outputs
        self._parallel.run(self._apply, (pixels, *self._fixed, out), self._parallel.band)


def enhance(piece: Piece, options: Options, threads: int, most_pixels: int) -> bool:
    """Enhance one frame of up to `most_pixels`, or return False if no plan can."""
    frames, out, _ = piece
    if out is None or frames.mask is not None:
        return False
    pixels = frames.pixels
    memory = pixels.shape, pixels.strides, out.strides, pixels.flags.aligned and out.flags.aligned
    sampled = counts_a_sample(frames, options)
    depth = pixels.dtype, frames.max_value
    idle = _idle((memory, depth, sampled, options.look, threads, most_pixels))
    try:
        plan = idle.pop()
    except IndexError:
        small = frames.count == 1 and frames.area <= most_pixels
        small = small and (frames.bits == 8 or span.can_choose(frames))
        if not (small and step_of(pixels) and step_of(pixels) == step_of(out)):
            return False
        plan = _Plan(replace(frames, sampled=sampled), options, threads)
    try:
        plan(pixels, options, out)
    except ValueError:  # an invalid sample, which leaves the plan sound
        idle.append(plan)
        raise
    idle.append(plan)
    return True


@lru_cache(maxsize=32)
def _idle(kind: Hashable) -> list[_Plan]:
    """The plans for one kind of call that no thread is using."""
    return []
