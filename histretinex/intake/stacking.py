"""Joining small pictures of one shape into stacks, for which a CPU backend needs fewer calls."""

from collections.abc import Hashable, Iterator
from itertools import groupby

import numpy as np

from histretinex.engine.backend import Backend
from histretinex.engine.pipeline import Enhancer
from histretinex.frames import Frames, Piece

_LARGEST_PICTURE = 2**19  # bytes: above this, two copies cost more than the calls that they save
_LARGEST_STACK = 2**22  # bytes: a larger one would be paged in anew at every call
_FEWEST = 8


def schedule_stacked(backend: Backend, task: Enhancer, pieces: list[Piece]) -> None:
    """Do as `Backend.schedule` does, passing each run of small pictures that are alike as one."""
    ordered = bool(task.smoothing)
    if len(pieces) < _FEWEST or not backend.on_host:
        return backend.schedule(task, pieces, ordered)
    for alike, group in _groups(pieces):
        if not alike:
            backend.schedule(task, group, ordered)
            continue
        first = group[0].frames
        pixels = np.concatenate([piece.frames.pixels for piece in group])
        results = np.empty_like(pixels) if task.look.smooths else pixels
        stack = Piece(Frames(pixels, first.max_value, first.bits), results, group[0].start)
        backend.schedule(task, [stack], ordered)
        for (_, out, _), result in zip(group, results, strict=True):
            np.copyto(out, result)  # type: ignore[arg-type]


def _groups(pieces: list[Piece]) -> Iterator[tuple[bool, list[Piece]]]:
    """Yield the pieces in order, in groups, each with whether it is to be stacked."""
    others: list[Piece] = []
    for layout, members in groupby(pieces, _layout):
        run = list(members)
        if layout is None or len(run) < _FEWEST:
            others += run
            continue
        if others:
            yield False, others
            others = []
        count = _LARGEST_STACK // run[0].frames.pixels.nbytes
        for first in range(0, len(run), count):
            yield True, run[first : first + count]
    if others:
        yield False, others


def _layout(piece: Piece) -> Hashable:
    """What the pictures of a stack have in common; None for one that goes alone."""
    frames = piece.frames
    pixels = frames.pixels
    if type(pixels) is not np.ndarray or frames.mask is not None or len(pixels) != 1:
        return None
    if pixels.nbytes > _LARGEST_PICTURE:
        return None
    return pixels.shape, pixels.dtype, pixels.strides[2:], frames.max_value
