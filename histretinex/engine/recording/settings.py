"""A call's numbers as data, so that a new `gamma` needs no new recording.

While a function is recorded, each int and float among its arguments is a `Setting`. Arithmetic
among settings is done in Python at every call, and the outcomes are the program's inputs. Where
Python needs the value itself, as `if` and `range` do, the recording gains a condition, and serves
only the calls that meet it.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

Formula: TypeAlias = Callable[[Sequence[Any]], Any]
"""Takes a call's numbers to one value."""
Conditions: TypeAlias = list[tuple[Formula, Any]]
"""Formulas, and what each gave when the function was recorded."""


def _binary(compute: Callable[[Any, Any], Any], swapped: bool = False) -> Any:
    def method(self: "Setting", other: Any) -> Any:
        if not isinstance(other, Setting | int | float):
            return NotImplemented
        theirs: Formula = other.formula if isinstance(other, Setting) else lambda _: other
        first, second = (theirs, self.formula) if swapped else (self.formula, theirs)
        return self.derived(lambda numbers: compute(first(numbers), second(numbers)))

    return method


def _both_ways(compute: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return _binary(compute), _binary(compute, swapped=True)


class Setting:
    """A number that follows by `formula` from the call's `numbers`."""

    def __init__(self, formula: Formula, numbers: Sequence[Any], conditions: Conditions) -> None:
        self.formula, self._numbers, self._conditions = formula, numbers, conditions
        self.value = formula(numbers)

    def derived(self, formula: Formula) -> "Setting":
        return Setting(formula, self._numbers, self._conditions)

    def fixed(self) -> Any:
        """The value, to which the recording is tied from now on."""
        self._conditions.append((self.formula, self.value))
        return self.value

    __add__, __radd__ = _both_ways(operator.add)
    __sub__, __rsub__ = _both_ways(operator.sub)
    __mul__, __rmul__ = _both_ways(operator.mul)
    __truediv__, __rtruediv__ = _both_ways(operator.truediv)
    __floordiv__, __rfloordiv__ = _both_ways(operator.floordiv)
    __mod__, __rmod__ = _both_ways(operator.mod)
    __pow__, __rpow__ = _both_ways(operator.pow)
    __lt__, __gt__ = _both_ways(operator.lt)
    __le__, __ge__ = _both_ways(operator.le)
    __eq__, __ne__ = _binary(operator.eq), _binary(operator.ne)

    def __neg__(self) -> "Setting":
        return self.derived(lambda numbers: -self.formula(numbers))

    def __abs__(self) -> "Setting":
        return self.derived(lambda numbers: abs(self.formula(numbers)))

    def __bool__(self) -> bool:
        return bool(self.derived(lambda numbers: bool(self.formula(numbers))).fixed())

    def __float__(self) -> float:
        return float(self.fixed())

    def __int__(self) -> int:
        return int(self.fixed())

    def __index__(self) -> int:
        return operator.index(self.fixed())

    def __round__(self, digits: int | None = None) -> Any:
        return round(self.fixed(), digits)

    def __hash__(self) -> int:
        return hash(self.fixed())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.fixed(), dtype)
