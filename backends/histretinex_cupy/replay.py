"""Running a `Backend.per_frame` function as one kernel, and not as one an operation."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex_cupy.launch import launch, queue
from histretinex_cupy.recording import Recorder
from histretinex_cupy.sources import MOST_ARRAYS, enumeration
from histretinex_cupy.tape import Program, Value

MOST_BLOCKS = 512
"""Each block needs a workspace. Beyond so many frames, a block takes several in turn."""
_STORAGE = enumeration("Storage")


@dataclass(frozen=True)
class _Slot:
    """Stands for an argument or a result: one frame's shape, () or (M,), and the dtype."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def replay(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Queue `function(ops, *arguments)` for all frames, recording it first if it is new."""
    arrays: list[Array] = []

    def describe(array: Array) -> _Slot:
        arrays.append(array)
        return _Slot(array.shape[1:], array.dtype)

    def allocate(slot: _Slot) -> Array:
        arrays.append(cupy.empty((frames, *slot.shape), slot.dtype))
        return arrays[-1]

    program, slots = _uploaded(function, _replace(arguments, cupy.ndarray, describe), queue())
    frames = arrays[0].shape[0]
    results = _replace(slots, _Slot, allocate)
    blocks = min(frames, MOST_BLOCKS)
    workspace = cupy.empty((blocks, program.initial.size), np.float64)
    views = (*arrays, *[None] * (MOST_ARRAYS - len(arrays)))
    launch("replay", None, blocks, *program, workspace, frames, views)
    return results


@lru_cache(maxsize=128)
def _uploaded(function: Any, arguments: Any, queue: Hashable) -> tuple[Program, Any]:
    program, results = _record(function, arguments)
    return Program(*map(cupy.asarray, program)), results


@lru_cache(maxsize=64)
def _record(function: Any, arguments: Any) -> tuple[Program, Any]:
    """Run the function on one frame that is not there. Return its steps and its results' slots."""
    recorder, numbers = Recorder(), count()

    def move(operation: str, slot: _Slot, places: Any) -> Value:
        number = next(numbers)
        if number >= MOST_ARRAYS or len(slot.shape) > 1:
            raise NotImplementedError(f"per_frame takes up to {MOST_ARRAYS} arrays of 1 or 2 axes")
        operands = places, number, _STORAGE[slot.dtype.name]
        return recorder.tape.step(operation, (1, *slot.shape), slot.dtype, *operands)

    def store(value: Value) -> _Slot:
        slot = _Slot(value.shape[1:], value.dtype)
        move("store", slot, value.places)
        return slot

    values = _replace(arguments, _Slot, lambda slot: move("load", slot, 0))
    slots = _replace(function(recorder, *values), Value, store)
    return recorder.tape.program(), slots


def _replace(tree: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """Change each thing of that kind in nested tuples, in order."""
    if not isinstance(tree, tuple):
        return change(tree) if isinstance(tree, kind) else tree
    items = [_replace(item, kind, change) for item in tree]
    return type(tree)(*items) if hasattr(tree, "_fields") else tuple(items)
