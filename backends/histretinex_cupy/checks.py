"""The check at first use: a GPU enhances a test picture before it touches one like it.

Kernels are compiled for each pixel format, look and class of size, and a compiler or driver may get
any one of them wrong. So the test picture and its options are made to need the caller's kernels.
"""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import array_api_compat as compat
import numpy as np

from histretinex.engine import probe
from histretinex.engine.backend import Backend
from histretinex.engine.task import Task
from histretinex.errors import FailedCheckError
from histretinex.frames import Frames, Piece
from histretinex.looks import look_for
from histretinex.method import priors, second_scale
from histretinex.options import FIELDS, Options
from histretinex_cupy.runtime.staging import device_dtype

_SIDES = (97, 48, 193, 385, 769, 1900, 2050)
"""The heights that a test picture may have. It is seven pixels wider, and ends inside a tile."""


class FirstUseChecks:
    """The verdicts on one GPU, which `unchecked` runs on."""

    def __init__(self, unchecked: Backend) -> None:
        self._unchecked = unchecked
        self._deviations: dict[probe.Case, float] = {}

    def require_for(self, task: Task, pieces: list[Piece]) -> None:
        """Raise `FailedCheckError` unless the GPU gets pictures like these right."""
        for form in {_form(piece.frames) for piece in pieces}:
            self.require(_case(*form, task.look.options, bool(task.smoothing)))

    def require(self, case: probe.Case) -> None:
        """Raise `FailedCheckError` unless the GPU gets this case right. Each is run once."""
        if (levels := self._deviations.get(case)) is None:
            levels = self._deviations[case] = probe.deviation(self._unchecked, case)
        if levels > probe.TOLERANCE:
            raise FailedCheckError(
                f"cuda:{self._unchecked.device.id} gets a {case.dtype} test picture wrong by "
                f"{levels:.3g} levels with the {case.options.look} look; "
                "please report what `histretinex backends --check` prints"
            )


def _form(frames: Frames) -> tuple[Any, ...]:
    """Return the first arguments of `_case`, for frames of NumPy, CuPy or PyTorch."""
    pixels = frames.pixels
    _, height, width, channels = pixels.shape
    _, _, across, between = pixels.stride() if compat.is_torch_array(pixels) else pixels.strides
    planar = channels > 1 and abs(between) > abs(across)
    other_white = frames.bits == 8 and not frames.plain
    return pixels.dtype, channels, planar, other_white, frames.mask is not None, height * width


@lru_cache(maxsize=1024)
def _case(
    dtype: Any,
    channels: int,
    planar: bool,
    other_white: bool,
    masked: bool,
    area: int,
    options: Options,
    sequence: bool,
) -> probe.Case:
    """Return the smallest test case that launches the same kernels as such a call."""
    own = dtype if isinstance(dtype, np.dtype) else np.dtype(str(dtype).removeprefix("torch."))
    look = look_for(options)
    reads_pixels = not look.local or own.kind == "f" or other_white

    def size_class(area: int) -> Hashable:
        cells = priors.cell_size(area), priors.cell_size(area, coarse=True)
        survey = reads_pixels and (cells, area > priors.SAMPLED_AREA)
        return survey, look.cleans and second_scale.weight(1, area) > 0

    alike = (side for side in _SIDES if size_class(side * (side + 7)) == size_class(area))
    side = next(alike, math.isqrt(area))
    shape = 3 if sequence else 1, side, side + 7, channels
    name, white = device_dtype(own).name, 200 if other_white else None
    return probe.Case(shape, name, _typical(options), planar, sequence, masked, white)


def _typical(options: Options) -> Options:
    """Replace each number that is not a default by ±0.5, ±1 or ±2, whichever is of its kind.

    Code is generated anew for 0, for 1 and for either side of it, but not for each number.
    """
    defaults, changes = Options(look=options.look), {}
    for name in FIELDS:
        value = getattr(options, name)
        if type(value) in (int, float) and value not in (0, getattr(defaults, name)):
            size = 0.5 if abs(value) < 1 else 1 if abs(value) == 1 else 2
            changes[name] = type(value)(math.copysign(size, value))
    return replace(options, **changes)
