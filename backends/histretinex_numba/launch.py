"""Launching the kernels on pixels. What depends on the shape alone is worked out once."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from histretinex.arrays import Array
from histretinex.method.ops import BINS
from histretinex.method.priors import blur_taps
from histretinex_numba import priors, survey
from histretinex_numba.compiler import Kernel
from histretinex_numba.rows import Form
from histretinex_numba.threads import together

BAND_PIXELS = 2**15
"""The least that a thread takes at a time."""
PIXELS_PER_THREAD = 2**17
"""Less work than this does not pay for waking a thread."""

_NO_MASK, _NO_SCALE = np.zeros((1, 1, 1), bool), np.zeros(1, np.float32)


class Team:
    """The threads that pay for (N, H, W, C) pixels, of so many at most."""

    def __init__(self, shape: tuple[int, ...], threads: int) -> None:
        count, height, width, _ = shape
        self.size = min(threads, count * height * width // PIXELS_PER_THREAD)
        self.band = max(max(BAND_PIXELS, height * width // (5 * threads)) // width, 1)
        """Rows at a time. Threads that first touch the same huge page would wait for each other."""

    def run(
        self,
        kernel: Kernel,
        arguments: tuple[object, ...],
        band: int,
        scratch: Callable[[], tuple[Array, ...]] = tuple,
    ) -> None:
        """Each thread claims bands of rows until none is left."""
        taken = np.zeros(1, np.int64)
        if self.size <= 1:
            return kernel(*arguments, band, taken, *scratch())
        together(lambda: kernel(*arguments, band, taken, *scratch()), self.size)


class Surveyor:
    """Surveys some rows of pixels of one form and shape."""

    def __init__(
        self, form: Form, masked: bool, shape: tuple[int, ...], rows: range, cell: int, team: Team
    ) -> None:
        count, _, width, channels = shape
        weighted = masked or channels % 2 == 0
        self._kernel, self._team = survey.survey_kernel(form, masked), team
        self._grids = 2 + weighted, count, -(-len(rows) // cell), -(-width // cell)
        self._rows, self._band = (rows.start, len(rows), cell), max(team.band, 32) // cell * cell
        self._scratch = survey.scratch_maker(form, width)

    def __call__(
        self,
        pixels: Array,
        counts: Array,
        white: float,
        limit: float = math.inf,
        mask: Array | None = None,
        scale: Array | None = None,
    ) -> Array:
        """Add to the (N, 257) `counts`. Return the grids of mean, centre and any coverage."""
        grids = np.empty(self._grids, np.float32)
        mask, scale = _NO_MASK if mask is None else mask, _NO_SCALE if scale is None else scale
        arguments = pixels, mask, scale, white, limit, *self._rows, counts, grids
        self._team.run(self._kernel, arguments, self._band, self._scratch)
        return grids


def count_priors(grids: Array, cell: int, counts: Array) -> None:
    """Add the priors of a `Surveyor`'s grids to the (2, N, 257) `counts`."""
    taps, width = _taps(cell), grids.shape[3]
    scratch = np.empty((3, width + len(taps)), np.float32), np.empty((2, width), np.int32)
    priors.priors_kernel()(grids, taps, counts, *scratch)


def new_counts(*shape: int) -> Array:
    """Empty histograms, each with the spare bin that the kernels need."""
    return np.zeros((*shape, BINS + 1), np.int64)


_taps = lru_cache(blur_taps)
