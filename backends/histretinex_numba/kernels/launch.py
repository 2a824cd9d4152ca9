"""Kernel launches with their buffers, for frames of one shape and one caller at a time."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method.ops import BINS
from histretinex.method.priors import Survey, blur_taps
from histretinex_numba.kernels import priors, survey
from histretinex_numba.runtime.compiler import Kernel
from histretinex_numba.runtime.threads import run_on_threads
from histretinex_numba.simd.pointers import format_of

BAND_PIXELS = 2**15
"""The least that a thread takes at a time."""
PIXELS_PER_THREAD = 2**18
"""Less work than this does not pay for waking a thread."""
_PIXELS_PER_CELL = 8
"""The priors of a cell take about as long as the survey of so many pixels."""

_NO_MASK, _NO_SCALE = np.zeros((1, 1, 1), bool), np.zeros(1, np.float32)


class ParallelRows:
    """Splits the rows of (N, H, W, C) pixels into bands, for as many `threads` as are worth it."""

    def __init__(self, shape: tuple[int, ...], threads: int) -> None:
        count, height, width, _ = shape
        self.threads = min(threads, count * height * width // PIXELS_PER_THREAD)
        pixels = height * width if self.threads <= 1 else height * width // (5 * self.threads)
        self.band = max(max(pixels, BAND_PIXELS) // width, 1)
        """Rows at a time. Threads that first touch the same huge page would wait for each other."""
        self._counter = np.zeros(1, np.int64)

    def run(
        self,
        kernel: Kernel,
        arguments: tuple[object, ...],
        band: int,
        scratch: Callable[[], tuple[Array, ...]] = tuple,
    ) -> None:
        """Each thread claims bands of rows until none is left."""
        counter = self._counter
        counter[0] = 0
        if self.threads <= 1:
            return kernel(*arguments, band, counter, *scratch())
        run_on_threads(lambda: kernel(*arguments, band, counter, *scratch()), self.threads)

    def prepare(
        self,
        kernel: Kernel,
        last: tuple[object, ...],
        band: int,
        scratch: Callable[[], tuple[Array, ...]] = tuple,
    ) -> Callable[..., None]:
        """Return `run` as a call that takes the arrays which precede these arguments."""
        if self.threads > 1:
            return lambda *arrays: self.run(kernel, (*arrays, *last), band, scratch)
        counter = self._counter
        bound = kernel.bind(*last, band, counter, *scratch())

        def run(*arrays: Array) -> None:
            counter[0] = 0
            bound(*arrays)

        return run


class SurveyLaunch:
    """Runs the survey on some rows of frames like these, and leaves the result in `cells`."""

    def __init__(
        self, frames: Frames, rows: range, cell: int, parallel: ParallelRows, counts: Array
    ) -> None:
        layout, (count, _, width, _) = format_of(frames), frames.pixels.shape
        kernel = survey.survey_kernel(layout, frames.mask is not None)
        shape = 2 + frames.weighted, count, -(-len(rows) // cell), -(-width // cell)
        grids = np.empty(shape, np.float32)
        coverage = grids[2] if frames.weighted else None
        self.cells = Survey(counts[:, :BINS], grids[0], grids[1], coverage, None)
        limits = frames.max_value, frames.limit or math.inf
        fixed = *limits, rows.start, len(rows), cell, frames.sampled, counts, grids
        band = -(-max(parallel.band, 32) // cell) * cell
        self._run = parallel.prepare(kernel, fixed, band, partial(survey.scratch, layout, width))

    def __call__(self, pixels: Array, mask: Array = None, scale: Array = None) -> None:
        """Add to the (N, 257) counts."""
        mask, scale = _NO_MASK if mask is None else mask, _NO_SCALE if scale is None else scale
        self._run(pixels, mask, scale)


def prior_counter(cells: Survey, cell: int, counts: Array, threads: int) -> Callable[[], None]:
    """A call that adds the priors of contiguous cells to the (2, N, 257) `counts`."""
    taps, width, weighted = _taps(cell), cells.mean.shape[2], cells.coverage is not None
    grids = cells.mean, cells.centre, cells.coverage if weighted else cells.mean
    count, height, _ = cells.mean.shape
    parallel = ParallelRows((count, height, width * _PIXELS_PER_CELL, 1), threads)

    def scratch() -> tuple[Array, Array]:
        return np.empty((3, width + len(taps)), np.float32), np.empty((2, width), np.int32)

    arguments = *grids, weighted, taps, counts
    return parallel.prepare(priors.priors_kernel(), arguments, parallel.band, scratch)


def new_counts(*shape: int) -> Array:
    """Empty histograms, each with the spare bin that the kernels need."""
    return np.zeros((*shape, BINS + 1), np.int64)


_taps = lru_cache(blur_taps)
