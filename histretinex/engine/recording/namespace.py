"""The namespace and the `Ops` on which the method's own Array API code is recorded.

It has what `Backend.per_frame` functions need. Another function goes here, built from these.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partialmethod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from histretinex.engine.recording.settings import Setting
from histretinex.engine.recording.tape import Tape, Value
from histretinex.method.ops import BINS

_ROW_STEPS = {"add": "sum", "minimum": "min", "maximum": "max"}


class Namespace:
    """Part of the Array API, on one tape."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape

    def _compute(self, operation: str, *operands: Any) -> Value:
        return self._tape.compute(operation, *operands)

    abs = partialmethod(_compute, "abs")
    exp = partialmethod(_compute, "exp")
    floor = partialmethod(_compute, "floor")
    log = partialmethod(_compute, "log")
    maximum = partialmethod(_compute, "maximum")
    minimum = partialmethod(_compute, "minimum")
    pow = partialmethod(_compute, "pow")
    round = partialmethod(_compute, "round")
    sqrt = partialmethod(_compute, "sqrt")
    where = partialmethod(_compute, "where")

    def log2(self, x: Value) -> Value:
        return self._compute("log", x) / math.log(2)

    def astype(self, x: Value, dtype: DTypeLike, *, copy: bool = True) -> Value:
        """Float32 is rounded only when it is stored."""
        if np.dtype(dtype).kind == "b":
            return x != 0
        if np.dtype(dtype).kind == "i" and x.dtype.kind == "f":
            x = self._compute("trunc", x)
        return x.arranged(x.places, dtype)

    def zeros(self, shape: tuple[int, ...], *, dtype: DTypeLike, device: None = None) -> Value:
        return self._tape.constant(np.zeros(shape, dtype))

    def zeros_like(self, x: Value) -> Value:
        return self.zeros(x.shape, dtype=x.dtype)

    def ones_like(self, x: Value) -> Value:
        return self._tape.constant(np.ones(x.shape, x.dtype))

    # Rearranging

    def reshape(self, x: Value, shape: tuple[int, ...]) -> Value:
        return x.arranged(x.places.reshape(shape))

    def moveaxis(self, x: Value, source: int, destination: int) -> Value:
        return x.arranged(np.moveaxis(x.places, source, destination))

    def _join(self, join: Callable[..., Any], parts: Sequence[Value], *, axis: int = 0) -> Value:
        places = join([part.places for part in parts], axis=axis)
        dtype = np.result_type(*(part.dtype for part in parts))
        return Value(self._tape, places, dtype, [lease for part in parts for lease in part.leases])

    concat = partialmethod(_join, np.concatenate)
    stack = partialmethod(_join, np.stack)

    def take_along_axis(self, x: Value, indices: Value, *, axis: int = -1) -> Value:
        if x.places.size != x.shape[axis]:
            raise NotImplementedError(f"can take from one row a frame only, not from {x.shape}")
        operands = indices.places, x.places, x.places.size
        return self._tape.step("gather", indices.shape, x.dtype, *operands)

    # Reducing: one row in one step, and several in the tree of `exact.namespace`

    def _reduce(self, operation: str, x: Value, *, axis: int, keepdims: bool = False) -> Value:
        if x.places.size == x.shape[axis]:
            shape, whole = (1,) * (x.ndim - (not keepdims)), _ROW_STEPS[operation]
            return self._tape.step(whole, shape, x.dtype, x.places, 0, x.places.size)
        x = self.moveaxis(x, axis, 0)
        while half := 2 ** (x.shape[0] - 1).bit_length() // 2:
            rest = x.shape[0] - half
            x = self.concat([self._compute(operation, x[:rest], x[half:]), x[rest:half]])
        return self.moveaxis(x, 0, axis) if keepdims else x[0, ...]

    def sum(self, x: Value, *, axis: int, keepdims: bool = False) -> Value:
        return self._reduce("add", x, axis=axis, keepdims=keepdims)

    max = any = partialmethod(_reduce, "maximum")  # `any` and `all` of booleans
    min = all = partialmethod(_reduce, "minimum")

    def count_nonzero(self, x: Value, *, axis: int, keepdims: bool = False) -> Value:
        return self._reduce("add", self.astype(x != 0, np.int64), axis=axis, keepdims=keepdims)

    def vecdot(self, first: Value, second: Value) -> Value:
        return self._reduce("add", first * second, axis=-1)

    def cumulative_sum(self, x: Value, *, axis: int, include_initial: bool = False) -> Value:
        x = self._accumulate(self.moveaxis(x, axis, 0))
        if include_initial:
            x = self.concat([self.zeros(x[:1].shape, dtype=x.dtype), x])
        return self.moveaxis(x, 0, axis)

    bool = np.bool_

    def _accumulate(self, x: Value) -> Value:
        if x.places.size == x.shape[0] > 1:
            return self._tape.step("cumulative_sum", x.shape, x.dtype, x.places)
        for step in (2**k for k in range((x.shape[0] - 1).bit_length())):
            x = self.concat([x[:step], x[step:] + x[:-step]])
        return x

    float32, float64, int32, int64 = np.float32, np.float64, np.int32, np.int64


class Recorder:
    """`method.ops.Ops` for a batch of one frame."""

    device, real, on_host = None, np.float64, False

    def __init__(self) -> None:
        self.tape = Tape()
        self.xp = Namespace(self.tape)
        self.record_loop = self.tape.loop

    def constant(self, make: Callable[..., NDArray[Any]], *arguments: Hashable) -> Value:
        known = (x.fixed() if isinstance(x, Setting) else x for x in arguments)
        return self.tape.constant(make(*known))

    def per_frame(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self, *arguments)

    def search(self, rows: Value, values: Value) -> Value:
        operands = values.places, rows.places, rows.places.size
        return self.tape.step("search", values.shape, np.int64, *operands)

    def sum_pairs(self, nearest: Value, first: Value, second: Value) -> Value:
        return self._on_pairs("sum_pairs", nearest, first, second)

    def weigh_pairs(self, nearest: Value, ratio: Value, other: Value) -> Value:
        return self._on_pairs("weigh_pairs", nearest, ratio, other)

    def sum_relit(self, reflectance: Value, illumination: Value, locations: Value) -> Value:
        return self._on_pairs("sum_relit", locations, reflectance, illumination)

    def _on_pairs(self, operation: str, *operands: Value) -> Value:
        return self.tape.step(operation, (1, BINS), self.real, *(x.places for x in operands))
