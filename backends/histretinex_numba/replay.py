"""Running a `Backend.per_frame` function in one kernel, without Python and without the GIL."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.engine.recording.call import Programs, Recording
from histretinex.engine.recording.tape import Step
from histretinex_numba.machine import LANES, Operation, machine
from histretinex_numba.pairs import sorted_pairs

_COPIES = ("variable", "assign", "repeat")


class _Program(NamedTuple):
    steps: NDArray[np.int32]
    lists: NDArray[np.int32]
    initial: NDArray[np.float64]
    outputs: int
    """Doubles in all of a frame's results."""
    results: list[tuple[slice | int, np.dtype[Any]]]
    """Each result's columns among those."""
    pack: Callable[..., Any]


def replay(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Return `function(ops, *arguments)`, recording it first if it is new."""
    program, arrays, numbers = _programs.find(function, arguments, np.ndarray)
    columns = [array if array.ndim == 2 else array[:, None] for array in arrays]
    inputs = np.concatenate(columns, axis=1, dtype=np.float64)
    outputs, settings = np.empty((len(inputs), program.outputs)), np.array(numbers, np.float64)
    work = np.empty((1 if len(inputs) == 1 else LANES, len(program.initial)))
    work[:] = program.initial
    tables = program.steps, program.lists, *sorted_pairs()
    machine(len(work))(*tables, settings, inputs, outputs, work)
    return program.pack([outputs[:, own].astype(dtype) for own, dtype in program.results])


class _Assembler:
    """Turns a tape into the machine's steps, whose operands are all unbroken runs."""

    def __init__(self, recording: Recording) -> None:
        self._recording, tape = recording, recording.tape
        self._loop_start = 0
        self._steps: list[tuple[int, ...]] = []
        self._lists: list[int] = []
        self._moved = {"load": 0, "store": 0}
        self._initial = list(tape.initial)
        self._spare: dict[tuple[int, int], int] = {}
        self._run = np.arange(len(tape.initial), dtype=np.int32)

    def program(self) -> _Program:
        for step in self._recording.tape.steps:
            self._add(step)
        steps, lists = (np.array(x, np.int32) for x in (self._steps, self._lists))
        results: list[tuple[slice | int, np.dtype[Any]]] = []
        taken = 0
        for shape, dtype in self._recording.results:
            results.append((slice(taken, taken + shape[0]) if shape else taken, dtype))
            taken += shape[0] if shape else 1
        return _Program(steps, lists, np.array(self._initial), taken, results, self._recording.pack)

    def _add(self, step: Step) -> None:
        operation, size, result, operands, _ = step
        if operation in _COPIES:
            operation = "copy"
        elif operation == "again":
            operands = *operands, self._loop_start
        if operation in self._moved:  # arguments lie side by side in one array, and so do results
            operands = operands[0], self._moved[operation]
            self._moved[operation] += size
        wanted = size if Operation[operation] >= Operation.add else 1
        starts = [self._start(x, wanted, index) for index, x in enumerate(operands)]
        self._steps.append((Operation[operation], size, result, *(starts * 3)[:3]))
        if step.operation == "repeat":
            self._loop_start = len(self._steps)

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


_programs = Programs(lambda recording: _Assembler(recording).program())
