"""Placeholders for a call's Python numbers, so that a new `gamma` needs no new trace.

Arithmetic among them is repeated in Python at every call, and its results are inputs of the
compiled code. Where Python needs the value itself, as `if` and `range` do, the trace gains a guard,
and is reused only for calls that pass it.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

Formula: TypeAlias = Callable[[Sequence[Any]], Any]
"""Computes one value from a call's numbers."""
Guards: TypeAlias = list[tuple[Formula, Any]]
"""Formulas, and what each gave when the function was traced."""


def _binary(compute: Callable[[Any, Any], Any], swapped: bool = False) -> Any:
    def method(self: "SymbolicScalar", other: Any) -> Any:
        if not isinstance(other, SymbolicScalar | int | float):
            return NotImplemented
        theirs: Formula = other.formula if isinstance(other, SymbolicScalar) else lambda _: other
        first, second = (theirs, self.formula) if swapped else (self.formula, theirs)
        return self.derived(lambda numbers: compute(first(numbers), second(numbers)))

    return method


def _both_ways(compute: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return _binary(compute), _binary(compute, swapped=True)


class SymbolicScalar:
    """A number that follows by `formula` from the call's `numbers`."""

    def __init__(self, formula: Formula, numbers: Sequence[Any], guards: Guards) -> None:
        self.formula, self._numbers, self._guards = formula, numbers, guards
        self.value = formula(numbers)

    def derived(self, formula: Formula) -> "SymbolicScalar":
        return SymbolicScalar(formula, self._numbers, self._guards)

    def fixed(self) -> Any:
        """Return the value, and add a guard that later calls have the same."""
        self._guards.append((self.formula, self.value))
        return self.value

    __add__, __radd__ = _both_ways(operator.add)
    __sub__, __rsub__ = _both_ways(operator.sub)
    __mul__, __rmul__ = _both_ways(operator.mul)
    __truediv__, __rtruediv__ = _both_ways(operator.truediv)
    __floordiv__, __rfloordiv__ = _both_ways(operator.floordiv)
    __pow__, __rpow__ = _both_ways(operator.pow)
    __lt__, __gt__ = _both_ways(operator.lt)
    __le__, __ge__ = _both_ways(operator.le)
    __eq__, __ne__ = _binary(operator.eq), _binary(operator.ne)

    def __neg__(self) -> "SymbolicScalar":
        return self.derived(lambda numbers: -self.formula(numbers))

    def __bool__(self) -> bool:
        return bool(self.derived(lambda numbers: bool(self.formula(numbers))).fixed())

    def __float__(self) -> float:
        return float(self.fixed())

    def __int__(self) -> int:
        return int(self.fixed())

    def __index__(self) -> int:
        return operator.index(self.fixed())

    def __hash__(self) -> int:
        return hash(self.fixed())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.fixed(), dtype)
