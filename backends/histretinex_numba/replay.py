"""Running a `Backend.per_frame` function in one kernel, without Python and without the GIL."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.engine.recording.call import Slot, record, replace, slot_for
from histretinex.engine.recording.namespace import Namespace, Recorder
from histretinex.engine.recording.tape import Step, Tape, Value
from histretinex_numba.machine import LANES, Operation, machine
from histretinex_numba.pairs import sorted_pairs


class _Namespace(Namespace):
    """One thread sums a row sooner in one step than in a tree of them."""

    def _reduce(self, operation: str, x: Value, *, axis: int, keepdims: bool = False) -> Value:
        if operation != "add" or x.places.size != x.shape[axis]:
            return super()._reduce(operation, x, axis=axis, keepdims=keepdims)
        shape = (1,) * (x.ndim - (not keepdims))
        return self._tape.step("sum", shape, x.dtype, x.places, 0, x.places.size)

    def _accumulate(self, x: Value) -> Value:
        if x.places.size != x.shape[0]:
            return super()._accumulate(x)
        return self._tape.step("cumulative_sum", x.shape, x.dtype, x.places)


class CpuRecorder(Recorder):
    def __init__(self) -> None:
        super().__init__(_Namespace)

    def search(self, rows: Value, values: Value) -> Value:
        operands = values.places, rows.places, rows.places.size
        return self.tape.step("search", values.shape, np.int64, *operands)


class _Program(NamedTuple):
    steps: NDArray[np.int32]
    lists: NDArray[np.int32]
    initial: NDArray[np.float64]
    outputs: int
    """Doubles in all of a frame's results."""


def replay(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Return `function(ops, *arguments)`, recording it first if it is new."""
    columns: list[Array] = []
    taken = 0

    def describe(array: Array) -> Slot:
        columns.append(array if array.ndim == 2 else array[:, None])
        return slot_for(array.shape[1:], array.dtype)

    def take(slot: Slot) -> Array:
        nonlocal taken
        start, taken = taken, taken + (slot.shape[0] if slot.shape else 1)
        return (outputs[:, start:taken] if slot.shape else outputs[:, start]).astype(slot.dtype)

    program, slots = _recorded(function, replace(arguments, np.ndarray, describe))
    inputs = np.concatenate(columns, axis=1, dtype=np.float64)
    outputs = np.empty((len(inputs), program.outputs))
    work = np.empty((1 if len(inputs) == 1 else LANES, len(program.initial)))
    work[:] = program.initial
    machine(len(work))(program.steps, program.lists, *sorted_pairs(), inputs, outputs, work)
    return replace(slots, Slot, take)


@lru_cache(maxsize=64)
def _recorded(function: Any, arguments: Any) -> tuple[_Program, Any]:
    recorder = CpuRecorder()
    slots = record(recorder, function, arguments)
    return _Assembler(recorder.tape).program(), slots


class _Assembler:
    """Turns a tape into the machine's steps, whose operands are all unbroken runs."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._steps: list[tuple[int, ...]] = []
        self._lists: list[int] = []
        self._moved = {"load": 0, "store": 0}
        self._initial = list(tape.initial)
        self._spare: dict[tuple[int, int], int] = {}
        self._run = np.arange(len(tape.initial), dtype=np.int32)

    def program(self) -> _Program:
        for step in self._tape.steps:
            self._add(step)
        steps, lists = (np.array(x, np.int32) for x in (self._steps, self._lists))
        return _Program(steps, lists, np.array(self._initial), self._moved["store"])

    def _add(self, step: Step) -> None:
        operation, size, result, operands = step
        if operation in self._moved:  # arguments lie side by side in one array, and so do results
            operands = operands[0], self._moved[operation]
            self._moved[operation] += size
        wanted = size if Operation[operation] >= Operation.add else 1
        starts = [self._start(x, wanted, index) for index, x in enumerate(operands)]
        self._steps.append((Operation[operation], size, result, *(starts * 3)[:3]))

    def _start(self, operand: Any, least: int, index: int) -> int:
        """Where the operand starts, once it is a run of at least so many places."""
        if isinstance(operand, int):
            return operand
        first, size = operand.item(0), operand.size
        if size >= least and operand.tobytes() == self._run[first : first + size].tobytes():
            return int(first)
        spare = self._spare.setdefault((index, max(size, least)), len(self._initial))
        if spare == len(self._initial):
            self._initial += [0.0] * max(size, least)
        if size == 1:
            self._steps.append((Operation.spread, least, spare, first, 0, 0))
        else:
            self._steps.append((Operation.pick, size, spare, len(self._lists), 0, 0))
            self._lists += operand.ravel().tolist()
        return spare
