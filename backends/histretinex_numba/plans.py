"""The way of 8-bit frames through a look that is one curve, with no Python left but the launches.

It does what `engine.pipeline` does, whose generality would take a small picture's time again.
"""

from functools import lru_cache

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.pipeline import choose_gains
from histretinex.frames import Piece
from histretinex.looks import look_for
from histretinex.method.ops import BINS, TOP
from histretinex.method.priors import cell_size
from histretinex.options import Options
from histretinex_numba import launch, replay
from histretinex_numba.apply import apply_kernel
from histretinex_numba.priors import priors_kernel
from histretinex_numba.rows import Form, step_in

_WHITE = float(TOP)


class Plan:
    """Enhances pixels of one shape and layout. It holds no buffer, so threads may share it."""

    def __init__(self, shape: tuple[int, ...], step: int, options: Options, threads: int) -> None:
        self._count, height, width, channels = shape
        form, self._cell = Form("uint8", channels, step, True), cell_size(height * width)
        self._team, self._solves = launch.Team(shape, threads), look_for(options).solves
        self._survey = launch.Surveyor(form, False, shape, range(height), self._cell, self._team)
        self._apply = apply_kernel(form)
        if self._solves:
            priors_kernel()
        self._spans, counts = np.ones((self._count, 1)), np.empty((3, 0, BINS), np.int64)
        self._gains = replay.bind(choose_gains, (tuple(counts), self._spans, options, _WHITE))

    def __call__(self, pixels: Array, out: Array) -> None:
        counts = launch.new_counts(3, self._count)
        grids = self._survey(pixels, counts[0], _WHITE)
        if self._solves:
            launch.count_priors(grids, self._cell, counts[1:])
        else:
            counts[1:] = counts[0]
        gains = self._gains(*counts[:, :, :BINS], self._spans)
        self._team.run(self._apply, (pixels, *gains, _WHITE, out), self._team.band)


def plan_for(piece: Piece, options: Options, threads: int) -> Plan | None:
    """The plan for a look that does not smooth, or None if the piece needs the general way."""
    frames, out, _ = piece
    if out is None or frames.mask is not None or not frames.plain:
        return None
    return _plan(frames.pixels.shape, frames.pixels.strides, out.strides, options, threads)


@lru_cache(maxsize=256)
def _plan(
    shape: tuple[int, ...],
    strides: tuple[int, ...],
    out_strides: tuple[int, ...],
    options: Options,
    threads: int,
) -> Plan | None:
    step = step_in(shape, strides, 1)
    if step is None or step != step_in(shape, out_strides, 1):
        return None
    return Plan(shape, step, options, threads)
