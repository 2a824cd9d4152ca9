"""The fast path for one picture and a look that is one tone curve.

A plan keeps the launches and buffers for one shape. The general code in `engine.pipeline` would
double a small picture's time.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.pipeline import cell_for, choose_gains, counts_a_sample, range_error
from histretinex.frames import Frames, Piece
from histretinex.looks import look_for
from histretinex.method.ops import BINS, TOP
from histretinex.method.priors import FINE
from histretinex.options import Options
from histretinex_numba.codegen import program
from histretinex_numba.kernels import launch, span
from histretinex_numba.kernels.apply import apply_kernel
from histretinex_numba.simd.pointers import format_of, step_of


class Plan(NamedTuple):
    """A kind of call, by all that its launches depend on."""

    shape: tuple[int, ...]
    step: int
    dtype: np.dtype[Any]
    white: float
    bits: int
    look: str
    cell: int
    sampled: bool
    threads: int

    def enhance(self, pixels: Array, options: Options, out: Array) -> bool:
        """Enhance one such frame."""
        idle = _idle(self)
        try:
            launches = idle.pop()
        except IndexError:
            launches = _Launches(self, pixels, options)
        valid = launches.run(pixels, options, out)
        idle.append(launches)  # not after an interrupt, which may leave them half updated
        if not valid:
            raise range_error(Frames(pixels, self.white, self.bits))
        return True


def find(piece: Piece, options: Options, threads: int, most_pixels: int) -> Plan | None:
    """Return the plan for one frame of up to `most_pixels`, if there can be one."""
    frames, out, _ = piece
    pixels = frames.pixels
    if out is None or frames.mask is not None or frames.count != 1 or frames.area > most_pixels:
        return None
    step = step_of(pixels)
    if not step or step != step_of(out) or not (frames.bits == 8 or span.can_choose(frames)):
        return None
    form = pixels.shape, step, pixels.dtype, frames.max_value, frames.bits
    measuring = cell_for(frames, options), counts_a_sample(frames, options)
    return Plan(*form, options.look, *measuring, threads)


@lru_cache(maxsize=32)
def _idle(plan: Plan) -> list["_Launches"]:
    """The launches of a plan that no thread is using."""
    return []


class _Launches:
    """The kernels of a plan with their buffers, for one caller at a time."""

    def __init__(self, plan: Plan, pixels: Array, options: Options) -> None:
        frames = Frames(pixels, plan.white, plan.bits, sampled=plan.sampled)
        parallel, rows = launch.ParallelRows(plan.shape, plan.threads), range(plan.shape[1])
        self._counts = launch.new_counts(3, 1)
        self._survey = launch.SurveyLaunch(frames, rows, plan.cell, parallel, self._counts[0])
        self._count_priors = self._choose_span = None
        self._histograms = self._counts[0, :, :BINS]  # without a solver, V's replaces the priors
        self._span, self._white = np.ones((1, 1)), plan.white
        self._scale = None if frames.plain else np.full(1, TOP * FINE / plan.white, "f4")
        if look_for(options).solves:
            if plan.bits != 8:
                self._choose_span = span.chooser(frames, self._span, self._scale)
            self._count_priors = launch.prior_counter(
                self._survey.cells, plan.cell, self._counts[1:], plan.threads
            )
            self._histograms = self._counts[:, 0, :BINS]
        self._gains = np.empty(1 + 2 * BINS, np.float32)
        fixed = self._gains[:1], *self._gains[1:].reshape(2, 1, BINS), plan.white
        self._apply = parallel.prepare(apply_kernel(format_of(frames)), fixed, parallel.band)
        self._bind(options)

    def _bind(self, options: Options) -> None:
        arguments = tuple(self._counts[:, :, :BINS]), self._span, options, self._white
        self._solve, row = program.bind(choose_gains, arguments)
        # The row holds the three counts and the span, and ends with the fields of `Gains`.
        self._inputs, self._outputs = row[: 3 * BINS].reshape(3, BINS), row[-len(self._gains) :]
        self._row, self._options = row, options

    def run(self, pixels: Array, options: Options, out: Array) -> bool:
        """Enhance the frame, or return False if it holds an invalid sample."""
        if options is not self._options and options != self._options:
            self._bind(options)
        self._counts.fill(0)
        if self._choose_span:
            self._choose_span(pixels, options.gamma == "auto")
            self._row[3 * BINS] = self._span[0, 0]
        self._survey(pixels, None, self._scale)
        if self._counts[0, 0, BINS]:
            return False
        if self._count_priors:
            self._count_priors()
        self._inputs[...] = self._histograms
        self._solve()
        self._gains[...] = self._outputs
        self._apply(pixels, out)
        return True
