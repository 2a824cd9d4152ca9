"""Recording a whole call: its arrays are loaded, the function runs, and its results are stored."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from itertools import count
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.recording.namespace import Recorder
from histretinex.engine.recording.settings import Conditions, Formula, Setting
from histretinex.engine.recording.tape import Tape, Value

Built = TypeVar("Built")


class Slot(NamedTuple):
    """Stands for an argument or a result: one frame's shape, () or (M,), and the dtype."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class Recording(NamedTuple):
    """A function's steps, and the arrays that it loads and then stores, in their order."""

    tape: Tape
    arguments: list[Slot]
    results: list[Slot]
    pack: Callable[[Iterable[Array]], Any]
    """Puts arrays for the `results` into the tuples that the function returns."""
    conditions: Conditions


def record(function: Callable[..., Any], arguments: tuple[Any, ...], kind: type) -> Recording:
    """Run the function on one frame that is not there. Its arrays are of this `kind`.

    A "load" or "store" step's operands are its places, and the array's number among the
    arguments and then the results.
    """
    recorder, slots, numbers = Recorder(), list[Slot](), list[float]()
    conditions: Conditions = []
    _take_apart(arguments, kind, [], [], numbers)
    counter = count()

    def move(operation: str, array: Array, places: Any) -> Value:
        if array.ndim > 2:
            raise NotImplementedError("per_frame takes arrays of one or two axes")
        slots.append(Slot(array.shape[1:], array.dtype))
        shape = (1, *array.shape[1:])
        return recorder.tape.step(operation, shape, array.dtype, places, len(slots) - 1)

    def stand_in(item: Any) -> Any:
        if type(item) in (float, int):
            return Setting(itemgetter(next(counter)), numbers, conditions)
        if isinstance(item, kind):
            return move("load", item, 0)
        if isinstance(item, tuple):
            return _tuple_maker(item)(map(stand_in, item))
        if fields := getattr(item, "__dataclass_fields__", None):
            twin = object.__new__(type(item))  # its own checks would refuse a Setting
            for name in fields:
                object.__setattr__(twin, name, stand_in(getattr(item, name)))
            return twin
        return item

    def store(item: Any) -> Callable[[Any], Any]:
        if isinstance(item, Value):
            move("store", item, item.places)
            return next
        if isinstance(item, tuple):
            make, parts = _tuple_maker(item), [store(part) for part in item]
            return lambda arrays: make([part(arrays) for part in parts])
        constant = item.fixed() if isinstance(item, Setting) else item
        return lambda arrays: constant

    values = stand_in(arguments)
    loaded = len(slots)
    pack = store(function(recorder, *values))
    return Recording(
        recorder.tape, slots[:loaded], slots[loaded:], lambda x: pack(iter(x)), conditions
    )


class Programs(Generic[Built]):
    """What a backend has built from recordings, found again by the form of a call."""

    def __init__(self, build: Callable[[Recording], Built]) -> None:
        self._build = build
        self._variants: Callable[[Hashable], deque[tuple[Conditions, list[Formula], Built]]]
        self._variants = lru_cache(maxsize=128)(lambda form: deque(maxlen=16))

    def find(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], kind: type
    ) -> tuple[Built, list[Array], list[float]]:
        """Return the program for this call, the arrays that it loads, and its settings."""
        form, arrays, numbers = list[Hashable]([function]), list[Array](), list[float]()
        _take_apart(arguments, kind, form, arrays, numbers)
        variants = self._variants(tuple(form))
        for conditions, formulas, program in variants.copy():
            if all(formula(numbers) == value for formula, value in conditions):
                return program, arrays, [formula(numbers) for formula in formulas]
        recording = record(function, arguments, kind)
        formulas, program = recording.tape.settings, self._build(recording)
        variants.appendleft((recording.conditions, formulas, program))
        return program, arrays, [formula(numbers) for formula in formulas]


def _take_apart(
    items: Iterable[Any], kind: type, form: list[Hashable], arrays: list[Array], numbers: list[Any]
) -> None:
    """Sort arguments into arrays, numbers, and the `form` on which a recording depends."""
    for item in items:
        own: Any = type(item)
        if own is float or own is int:
            numbers.append(item)
            form.append(own)
        elif isinstance(item, kind):
            arrays.append(item)
            form += arrays[-1].shape[1:], arrays[-1].dtype
        elif isinstance(item, tuple):
            form += own, len(item)
            _take_apart(item, kind, form, arrays, numbers)
        elif fields := getattr(item, "__dataclass_fields__", None):
            form.append(own)
            _take_apart([getattr(item, name) for name in fields], kind, form, arrays, numbers)
        else:
            form.append(item)


def _tuple_maker(like: tuple[Any, ...]) -> Callable[[Iterable[Any]], Any]:
    return getattr(type(like), "_make", tuple)
