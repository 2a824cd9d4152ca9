"""Trace a whole call, and cache the program that a backend compiles from it."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from itertools import count
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.tracing.namespace import TracingOps
from histretinex.engine.tracing.scalars import Formula, Guards, SymbolicScalar
from histretinex.engine.tracing.trace import Trace, Tracer

Built = TypeVar("Built")


class ArraySpec(NamedTuple):
    """An argument's or a result's shape for one frame, and its dtype."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class Recording(NamedTuple):
    """A function's trace, and the arrays that it loads and stores, in their order."""

    trace: Trace
    arguments: list[ArraySpec]
    results: list[ArraySpec]
    pack: Callable[[Iterable[Array]], Any]
    """Puts arrays for the `results` into the tuples that the function returns."""
    guards: Guards
    name: str
    """The function's."""


def record(
    function: Callable[..., Any], arguments: tuple[Any, ...], kind: type, most_axes: int = 2
) -> Recording:
    """Trace the function for one frame. The arrays among its arguments are of type `kind`.

    Loads and stores are numbered through the arguments and then the results.
    """
    ops, specs, numbers = TracingOps(), list[ArraySpec](), list[float]()
    guards: Guards = []
    _flatten(arguments, kind, [], [], numbers)
    counter = count()

    def move(operation: str, array: Array, *operands: Any) -> Tracer:
        if array.ndim > most_axes:
            raise NotImplementedError(f"per_frame takes arrays of up to {most_axes} axes")
        specs.append(ArraySpec(array.shape[1:], array.dtype))
        shape = (1, *array.shape[1:])
        return ops.trace.emit(operation, shape, array.dtype, *operands, number=len(specs) - 1)

    def placeholder(item: Any) -> Any:
        if type(item) in (float, int):
            return SymbolicScalar(itemgetter(next(counter)), numbers, guards)
        if isinstance(item, kind):
            return move("load", item)
        if isinstance(item, tuple):
            return _tuple_maker(item)(map(placeholder, item))
        if fields := getattr(item, "__dataclass_fields__", None):
            copy = object.__new__(type(item))  # its own checks would refuse a SymbolicScalar
            for name in fields:
                object.__setattr__(copy, name, placeholder(getattr(item, name)))
            return copy
        return item

    def store(item: Any) -> Callable[[Any], Any]:
        if isinstance(item, Tracer):
            move("store", item, item.ids)
            return next
        if isinstance(item, tuple):
            make, parts = _tuple_maker(item), [store(part) for part in item]
            return lambda arrays: make([part(arrays) for part in parts])
        constant = item.fixed() if isinstance(item, SymbolicScalar) else item
        return lambda arrays: constant

    values = placeholder(arguments)
    loaded = len(specs)
    pack = store(function(ops, *values))
    arrays, name = (specs[:loaded], specs[loaded:]), getattr(function, "__name__", "function")
    return Recording(ops.trace, *arrays, lambda x: pack(iter(x)), guards, name)


class ProgramCache(Generic[Built]):
    """The programs that `build` has compiled, by function, signature and guards."""

    def __init__(self, build: Callable[[Recording], Built], most_axes: int = 2) -> None:
        self._build, self._most_axes = build, most_axes
        self._variants: Callable[[Hashable], deque[tuple[Guards, list[Formula], Built]]]
        self._variants = lru_cache(maxsize=128)(lambda signature: deque(maxlen=16))

    def find(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], kind: type
    ) -> tuple[Built, list[Array], list[float]]:
        """Return the program for this call, the arrays that it loads, and its settings."""
        signature, arrays, numbers = list[Hashable]([function]), list[Array](), list[float]()
        _flatten(arguments, kind, signature, arrays, numbers)
        variants = self._variants(tuple(signature))
        for guards, formulas, program in variants.copy():
            if all(formula(numbers) == value for formula, value in guards):
                return program, arrays, [formula(numbers) for formula in formulas]
        recording = record(function, arguments, kind, self._most_axes)
        formulas, program = recording.trace.settings, self._build(recording)
        variants.appendleft((recording.guards, formulas, program))
        return program, arrays, [formula(numbers) for formula in formulas]


def _flatten(
    items: Iterable[Any],
    kind: type,
    signature: list[Hashable],
    arrays: list[Array],
    numbers: list[Any],
) -> None:
    """Sort arguments into arrays, numbers, and the `signature` on which a trace depends."""
    for item in items:
        own: Any = type(item)
        if own is float or own is int:
            numbers.append(item)
            signature.append(own)
        elif isinstance(item, kind):
            arrays.append(item)
            signature += arrays[-1].shape[1:], arrays[-1].dtype
        elif isinstance(item, tuple):
            signature += own, len(item)
            _flatten(item, kind, signature, arrays, numbers)
        elif fields := getattr(item, "__dataclass_fields__", None):
            signature.append(own)
            _flatten([getattr(item, name) for name in fields], kind, signature, arrays, numbers)
        else:
            signature.append(item)


def _tuple_maker(like: tuple[Any, ...]) -> Callable[[Iterable[Any]], Any]:
    return getattr(type(like), "_make", tuple)
