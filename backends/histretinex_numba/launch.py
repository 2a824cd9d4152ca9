"""Launches of kernels, made ready for frames of one shape. Each serves one caller at a time."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import repeat

import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method.ops import BINS
from histretinex.method.priors import Survey, blur_taps
from histretinex_numba import priors, survey
from histretinex_numba.compiler import Kernel
from histretinex_numba.rows import form_of
from histretinex_numba.threads import together

BAND_PIXELS = 2**15
"""The least that a thread takes at a time."""
PIXELS_PER_THREAD = 2**17
"""Less work than this does not pay for waking a thread."""
_PIXELS_PER_CELL = 4
"""The priors of a cell take about as long as the survey of so many pixels."""

_NO_MASK, _NO_SCALE = np.zeros((1, 1, 1), bool), np.zeros(1, np.float32)


class Team:
    """The threads that pay for (N, H, W, C) pixels, of so many at most."""

    def __init__(self, shape: tuple[int, ...], threads: int) -> None:
        count, height, width, _ = shape
        self.size = min(threads, count * height * width // PIXELS_PER_THREAD)
        pixels = height * width if self.size <= 1 else height * width // (5 * self.size)
        self.band = max(max(pixels, BAND_PIXELS) // width, 1)
        """Rows at a time. Threads that first touch the same huge page would wait for each other."""
        self._taken = np.zeros(1, np.int64)

    def run(
        self,
        kernel: Kernel,
        arguments: tuple[object, ...],
        band: int,
        scratch: Callable[[], tuple[Array, ...]] = tuple,
    ) -> None:
        """Each thread claims bands of rows until none is left."""
        taken = self._taken
        taken[0] = 0
        if self.size <= 1:
            return kernel(*arguments, band, taken, *scratch())
        together(lambda: kernel(*arguments, band, taken, *scratch()), self.size)


class Surveyor:
    """Surveys some rows of frames like these, into its `cells`, which flag nothing invalid."""

    def __init__(self, frames: Frames, rows: range, cell: int, team: Team, counts: Array) -> None:
        form, (count, _, width, _) = form_of(frames), frames.pixels.shape
        self._kernel, self._team = survey.survey_kernel(form, frames.mask is not None), team
        shape = 2 + frames.weighted, count, -(-len(rows) // cell), -(-width // cell)
        grids = np.empty(shape, np.float32)
        coverage = grids[2] if frames.weighted else None
        self.cells = Survey(counts[:, :BINS], grids[0], grids[1], coverage, None)
        limits = frames.max_value, frames.limit or math.inf
        self._fixed = *limits, rows.start, len(rows), cell, frames.sampled, counts, grids
        self._band = -(-max(team.band, 32) // cell) * cell
        make = partial(survey.scratch, form, width)
        self._scratch = make if team.size > 1 else repeat(make()).__next__

    def __call__(self, pixels: Array, mask: Array = None, scale: Array = None) -> None:
        """Add to the (N, 257) counts."""
        mask, scale = _NO_MASK if mask is None else mask, _NO_SCALE if scale is None else scale
        self._team.run(self._kernel, (pixels, mask, scale, *self._fixed), self._band, self._scratch)


def prior_counter(cells: Survey, cell: int, counts: Array, threads: int) -> Callable[[], None]:
    """A call that adds the priors of contiguous cells to the (2, N, 257) `counts`."""
    taps, width, weighted = _taps(cell), cells.mean.shape[2], cells.coverage is not None
    grids = cells.mean, cells.centre, cells.coverage if weighted else cells.mean
    count, height, _ = cells.mean.shape
    team = Team((count, height, width * _PIXELS_PER_CELL, 1), threads)

    def make() -> tuple[Array, Array]:
        return np.empty((3, width + len(taps)), np.float32), np.empty((2, width), np.int32)

    scratch = make if team.size > 1 else repeat(make()).__next__
    arguments = *grids, weighted, taps, counts
    return partial(team.run, priors.priors_kernel(), arguments, team.band, scratch)


def new_counts(*shape: int) -> Array:
    """Empty histograms, each with the spare bin that the kernels need."""
    return np.zeros((*shape, BINS + 1), np.int64)


_taps = lru_cache(blur_taps)
