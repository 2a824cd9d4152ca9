"""Arrays whose arithmetic is written down as steps, instead of being done.

A `Value` is a NumPy array of places in one frame's workspace. Slicing, reshaping, broadcasting
and joining only rearrange places, so they take no step.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from histretinex.engine.recording.settings import Formula, Setting

_TESTS = ("less", "less_equal", "equal")
_FRACTIONS = ("divide", "sqrt", "exp", "log")


class Step(NamedTuple):
    """Writes `size` values from place `result` on. Operands are arrays of places, or integers."""

    operation: str
    size: int
    result: int
    operands: tuple[Any, ...]
    dtype: np.dtype[Any]


class _Lease:
    """Gives a stretch of the workspace back once no value refers to it."""

    def __init__(self, start: int, free: list[int]) -> None:
        self.start, self._free = start, free

    def __del__(self) -> None:
        self._free.append(self.start)


def _operator(operation: str, swapped: bool = False) -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        return self.tape.compute(operation, *((other, self) if swapped else (self, other)))

    return apply


class Value:
    """An array on a tape. Integers and booleans are held as doubles, which is exact."""

    device = None

    def __init__(
        self, tape: "Tape", places: NDArray[np.int32], dtype: DTypeLike, leases: Sequence[_Lease]
    ) -> None:
        self.tape, self.places, self.leases = tape, np.asarray(places), leases
        self.dtype, self.shape, self.ndim = np.dtype(dtype), places.shape, places.ndim

    def arranged(self, places: NDArray[np.int32], dtype: DTypeLike | None = None) -> "Value":
        """View some of this value's places."""
        return Value(self.tape, places, self.dtype if dtype is None else dtype, self.leases)

    def __getitem__(self, key: Any) -> "Value":
        return self.arranged(self.places[key])

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("multiply")
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", swapped=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", swapped=True)
    __pow__, __rpow__ = _operator("pow"), _operator("pow", swapped=True)
    __lt__, __gt__ = _operator("less"), _operator("less", swapped=True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", swapped=True)
    __and__, __or__ = _operator("minimum"), _operator("maximum")  # of booleans
    __eq__ = _operator("equal")  # type: ignore[assignment]

    def __ne__(self, other: object) -> "Value":  # type: ignore[override]
        return ~self.tape.compute("equal", self, other)

    def __invert__(self) -> "Value":
        return self.tape.compute("equal", self, False)

    def __neg__(self) -> "Value":
        return self * -1

    def __bool__(self) -> bool:
        raise TypeError("a per_frame function cannot read a value; choose with xp.where")


class Tape:
    """Collects `steps`, and deals out the workspace, which starts as `initial`."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.initial: list[float] = []
        self.settings: list[Formula] = []
        self._free: defaultdict[int, list[int]] = defaultdict(list)
        self._constants: dict[bytes, int] = {}

    def constant(self, values: ArrayLike) -> Value:
        """Put values in places that no step writes to."""
        values = np.asarray(values)
        doubles = values.astype(np.float64).ravel()
        start = self._constants.setdefault(doubles.tobytes(), len(self.initial))
        if start == len(self.initial):
            self.initial += doubles.tolist()
        return Value(self, _stretch(start, values.shape), values.dtype, ())

    def value(self, operand: Any) -> Value:
        """A value as it is, a setting as one of the program's inputs, or else a constant."""
        if not isinstance(operand, Setting):
            return operand if isinstance(operand, Value) else self.constant(operand)
        if operand.formula not in self.settings:
            self.settings.append(operand.formula)
        return self.step("setting", (), np.float64, 0, self.settings.index(operand.formula))

    def compute(self, operation: str, *operands: Any) -> Value:
        """Apply an operation item by item, to values and Python numbers that broadcast.

        Each of the step's operands has a place for every item, or a single one for all.
        """
        known = (x.value if isinstance(x, Setting) else x for x in operands)
        dtype = np.result_type(*(x.dtype if isinstance(x, Value) else x for x in known))
        if operation in _TESTS or (operation in _FRACTIONS and dtype.kind != "f"):
            dtype = np.dtype(np.bool_ if operation in _TESTS else np.float64)
        values = [self.value(x) for x in operands]
        places = [value.places for value in values]
        whole = np.broadcast(*places)
        places = [
            x if x.size in (1, whole.size) else np.broadcast_to(x, whole.shape) for x in places
        ]
        return self.step(operation, whole.shape, dtype, *places)

    def step(
        self, operation: str, shape: tuple[int, ...], dtype: DTypeLike, *operands: Any
    ) -> Value:
        """Add a step. Its result shares no place with a value that is still referred to."""
        count = math.prod(shape)
        free = self._free[count]
        if not free:
            free.append(len(self.initial))
            self.initial += [0.0] * count
        lease = _Lease(free.pop(), free)
        self.steps.append(Step(operation, count, lease.start, operands, np.dtype(dtype)))
        return Value(self, _stretch(lease.start, shape), dtype, (lease,))

    def loop(self, rounds: Any, advance: Callable[[Any], Any], state: Any) -> Any:
        """Write down one round of a loop that ends once the named tuple `state` is not `moving`.

        A "variable" holds each part of the state. "repeat" sets a counter to the `rounds`. After
        each variable's "assign", "again" counts down, and goes back unless its operand is false.
        """
        if sum({"repeat": 1, "again": -1}.get(step.operation, 0) for step in self.steps):
            raise NotImplementedError("a per_frame function cannot repeat inside a repeat")
        variables = state._make(self.step("variable", x.shape, x.dtype, x.places) for x in state)
        most = self.value(rounds)
        counter = self.step("repeat", (), np.int32, most.places)
        # Copies, since a part of the next state may be another part of this one.
        after = state._make(
            self.step("copy", x.shape, x.dtype, x.places) for x in advance(variables)
        )
        for variable, value in zip(variables, after, strict=True):
            start, size = variable.places.item(0), variable.places.size
            self.steps.append(Step("assign", size, start, (value.places,), variable.dtype))
        going = (after.moving.places,)
        self.steps.append(Step("again", 1, counter.places.item(), going, counter.dtype))
        return variables


def _stretch(start: int, shape: tuple[int, ...]) -> NDArray[np.int32]:
    return np.arange(start, start + math.prod(shape), dtype=np.int32).reshape(shape)
