"""A recorded function, encoded for `cuda/replay.cu`."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from histretinex.engine.recording.call import record
from histretinex.engine.recording.namespace import Recorder
from histretinex.engine.recording.tape import Step
from histretinex_cupy.sources import enumeration

_OPERATIONS, _STORAGE = enumeration("Operation"), enumeration("Storage")


class Program(NamedTuple):
    """The kernel's `steps`, `places` and `initial`."""

    steps: Any
    places: Any
    initial: Any


@lru_cache(maxsize=64)
def recorded(function: Any, arguments: Any) -> tuple[Program, Any]:
    """Return the function's program, and the slots of its results."""
    recorder, places = Recorder(), bytearray()
    slots = record(recorder, function, arguments)
    lists: dict[bytes, int] = {}

    def number(operand: Any, step: Step) -> int:
        """A setting's number, or where a list of the places starts."""
        if not isinstance(operand, np.ndarray):
            return _STORAGE[operand] if isinstance(operand, str) else int(operand)
        listed = operand.tobytes() * (step.size if operand.size == 1 else 1)
        if listed not in lists:
            lists[listed] = len(places) // operand.itemsize
            places.extend(listed)
        return lists[listed]

    steps = [
        (_OPERATIONS[s.operation], s.size, s.result, *(number(x, s) for x in (s.operands * 3)[:3]))
        for s in recorder.tape.steps
    ]
    initial = np.array(recorder.tape.initial)
    return Program(np.array(steps, np.int32), np.frombuffer(places, np.int32), initial), slots
