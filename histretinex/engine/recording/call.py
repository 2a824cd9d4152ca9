"""Recording a whole call: its arrays are loaded, the function runs, and its results are stored."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from histretinex.engine.recording.namespace import Recorder
from histretinex.engine.recording.tape import Value


@dataclass(frozen=True, slots=True, eq=False)
class Slot:
    """Stands for an argument or a result: one frame's shape, () or (M,), and the dtype."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]


slot_for = cache(Slot)
"""Gives one object for each shape and dtype, so that slots compare by identity, which is quick."""


def record(recorder: Recorder, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Run the function on one frame that is not there, and return the slots of its results.

    A "load" or "store" step's operands are its places, the array's number among the arguments
    and then the results, and the array's dtype.
    """
    numbers = count()

    def move(operation: str, slot: Slot, places: Any) -> Value:
        if len(slot.shape) > 1:
            raise NotImplementedError("per_frame takes arrays of one or two axes")
        operands = places, next(numbers), slot.dtype.name
        return recorder.tape.step(operation, (1, *slot.shape), slot.dtype, *operands)

    def store(value: Value) -> Slot:
        slot = Slot(value.shape[1:], value.dtype)
        move("store", slot, value.places)
        return slot

    values = replace(arguments, Slot, lambda slot: move("load", slot, 0))
    return replace(function(recorder, *values), Value, store)


def replace(tree: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """Change each thing of that kind in nested tuples, in order."""
    if not isinstance(tree, tuple):
        return change(tree) if isinstance(tree, kind) else tree
    items = [change(x) if isinstance(x, kind) else replace(x, kind, change) for x in tree]
    return type(tree)(*items) if hasattr(tree, "_fields") else tuple(items)
