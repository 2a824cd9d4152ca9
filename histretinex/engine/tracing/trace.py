"""A list of instructions, and the placeholder arrays whose arithmetic appends to it.

Every element that is ever computed has an integer id of its own, and a `Tracer` is a NumPy
array of ids. Slicing, reshaping, broadcasting and joining rearrange ids, and need no instruction.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from histretinex.engine.tracing.scalars import Formula, SymbolicScalar

_COMPARISONS = ("less", "less_equal", "equal")
_FLOAT_VALUED = ("divide", "sqrt", "exp", "log")


class Instruction(NamedTuple):
    """Computes `size` elements, whose ids start at `result`, from arrays of ids."""

    operation: str
    size: int
    result: int
    operands: tuple[NDArray[np.int32], ...]
    dtype: np.dtype[Any]
    number: int | None = None
    """Which array a "load" or "store" moves, or which of the `Trace.settings` a "setting" is."""


def operator_method(operation: str, swapped: bool = False) -> Callable[[Any, Any], Any]:
    """Make a method such as `__add__`, which calls `self.compute(operation, self, other)`."""
    return lambda self, x: self.compute(operation, *((x, self) if swapped else (self, x)))


class Tracer:
    """A placeholder array. The generated code may hold integers and booleans as doubles."""

    device = None
    __array_ufunc__ = None  # so that a NumPy array of constants leaves `array + tracer` to us

    def __init__(self, trace: "Trace", ids: NDArray[np.int32], dtype: DTypeLike) -> None:
        self.trace, self.ids, self.compute = trace, np.asarray(ids), trace.compute
        self.dtype, self.shape, self.ndim = np.dtype(dtype), ids.shape, ids.ndim

    def view(self, ids: NDArray[np.int32], dtype: DTypeLike | None = None) -> "Tracer":
        """Return the array of these elements."""
        return Tracer(self.trace, ids, self.dtype if dtype is None else dtype)

    def __getitem__(self, key: Any) -> "Tracer":
        return self.view(self.ids[key])

    __add__ = __radd__ = operator_method("add")
    __mul__ = __rmul__ = operator_method("multiply")
    __sub__, __rsub__ = operator_method("subtract"), operator_method("subtract", swapped=True)
    __truediv__, __rtruediv__ = operator_method("divide"), operator_method("divide", swapped=True)
    __pow__, __rpow__ = operator_method("pow"), operator_method("pow", swapped=True)
    __lt__, __gt__ = operator_method("less"), operator_method("less", swapped=True)
    __le__, __ge__ = operator_method("less_equal"), operator_method("less_equal", swapped=True)
    __and__, __or__ = operator_method("minimum"), operator_method("maximum")  # of booleans
    __eq__ = operator_method("equal")

    def __ne__(self, other: object) -> "Tracer":  # type: ignore[override]
        return ~self.compute("equal", self, other)

    def __invert__(self) -> "Tracer":
        return self.compute("equal", self, False)

    def __neg__(self) -> "Tracer":
        return self.compute("multiply", self, -1)

    def __bool__(self) -> bool:
        raise TypeError("a per_frame function cannot read a value; choose with xp.where")


class Trace:
    """The instructions of one function, for one frame."""

    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self.size = 0
        """The number of ids given out."""
        self.constants: dict[bytes, int] = {}
        """The first id of each constant array, by its bytes as float64."""
        self.settings: list[Formula] = []
        """How each scalar input of the compiled code follows from a call's numbers."""

    def constant(self, values: ArrayLike) -> Tracer:
        """Return a placeholder for known values."""
        values = np.asarray(values)
        start = self.constants.setdefault(values.astype(np.float64).tobytes(), self.size)
        self.size = max(self.size, start + values.size)
        return self._array(start, values.shape, values.dtype)

    def as_array(self, operand: Any) -> Tracer:
        """Make a symbolic scalar an input of the compiled code, and any other number a constant."""
        if not isinstance(operand, SymbolicScalar):
            return operand if isinstance(operand, Tracer) else self.constant(operand)
        if operand.formula not in self.settings:
            self.settings.append(operand.formula)
        return self.emit("setting", (), np.float64, number=self.settings.index(operand.formula))

    def compute(self, operation: str, *operands: Any) -> Tracer:
        """Emit an elementwise operation. Operands are broadcast, unless they have one element."""
        known = (x.value if isinstance(x, SymbolicScalar) else x for x in operands)
        dtype = np.result_type(*(x.dtype if isinstance(x, Tracer) else x for x in known))
        if operation in _COMPARISONS or (operation in _FLOAT_VALUED and dtype.kind != "f"):
            dtype = np.dtype(np.bool_ if operation in _COMPARISONS else np.float64)
        ids = [self.as_array(x).ids for x in operands]
        whole = np.broadcast(*ids)
        ids = [x if x.size in (1, whole.size) else np.broadcast_to(x, whole.shape) for x in ids]
        return self.emit(operation, whole.shape, dtype, *ids)

    def emit(
        self,
        operation: str,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        *operands: NDArray[np.int32],
        number: int | None = None,
    ) -> Tracer:
        """Append an instruction, and return its result."""
        start, size = self.size, math.prod(shape)
        self.size += size
        dtype = np.dtype(dtype)
        self.instructions.append(Instruction(operation, size, start, operands, dtype, number))
        return self._array(start, shape, dtype)

    def loop(self, rounds: Any, advance: Callable[[Any], Any], state: Any) -> Any:
        """Trace `state = advance(state)`, up to `rounds` times and while `state.moving` is true.

        Each field of the named tuple becomes a "variable". The body lies between "loop" and
        "end_loop", and ends with an "assign" to each variable.
        """
        if sum({"loop": 1, "end_loop": -1}.get(x.operation, 0) for x in self.instructions):
            raise NotImplementedError("a per_frame function cannot nest loops")
        variables = state._make(self.emit("variable", x.shape, x.dtype, x.ids) for x in state)
        self.emit("loop", (), np.int32, self.as_array(rounds).ids)
        # Copies, since a field of the next state may be another field of this one.
        after = state._make(self.emit("copy", x.shape, x.dtype, x.ids) for x in advance(variables))
        for variable, value in zip(variables, after, strict=True):
            start, size = variable.ids.item(0), variable.ids.size
            self.instructions.append(
                Instruction("assign", size, start, (value.ids,), variable.dtype)
            )
        self.emit("end_loop", (), np.bool_, after.moving.ids)
        return variables

    def _array(self, start: int, shape: tuple[int, ...], dtype: DTypeLike) -> Tracer:
        ids = np.arange(start, start + math.prod(shape), dtype=np.int32)
        return Tracer(self, ids.reshape(shape), dtype)
