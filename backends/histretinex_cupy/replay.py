"""Running a `Backend.per_frame` function as one kernel, and not as one an operation."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.engine.recording.call import Slot, replace, slot_for
from histretinex_cupy.launch import launch, queue
from histretinex_cupy.program import Program, recorded
from histretinex_cupy.sources import MOST_ARRAYS

MOST_BLOCKS = 512
"""Each block needs a workspace. Beyond so many frames, a block takes several in turn."""


def replay(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Queue `function(ops, *arguments)` for all frames, recording it first if it is new."""
    arrays: list[Array] = []

    def describe(array: Array) -> Slot:
        arrays.append(array)
        return slot_for(array.shape[1:], array.dtype)

    def allocate(slot: Slot) -> Array:
        arrays.append(cupy.empty((frames, *slot.shape), slot.dtype))
        return arrays[-1]

    program, slots = _uploaded(function, replace(arguments, cupy.ndarray, describe), queue())
    frames = arrays[0].shape[0]
    results = replace(slots, Slot, allocate)
    if len(arrays) > MOST_ARRAYS:
        raise NotImplementedError(f"per_frame takes and returns up to {MOST_ARRAYS} arrays")
    blocks = min(frames, MOST_BLOCKS)
    workspace = cupy.empty((blocks, program.initial.size), np.float64)
    views = (*arrays, *[None] * (MOST_ARRAYS - len(arrays)))
    launch("replay", None, blocks, *program, workspace, frames, views)
    return results


@lru_cache(maxsize=128)
def _uploaded(function: Any, arguments: Any, queue: Hashable) -> tuple[Program, Any]:
    program, results = recorded(function, arguments)
    return Program(*map(cupy.asarray, program)), results
