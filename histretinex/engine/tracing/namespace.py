"""The Array API namespace and the `Ops` that a traced function is given.

They have what `Backend.per_frame` functions need. Build any further function here, from these.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial, partialmethod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from histretinex.arrays import Array
from histretinex.engine.tracing.scalars import SymbolicScalar
from histretinex.engine.tracing.trace import Trace, Tracer
from histretinex.method.ops import BINS, LoopRecorder

_ELEMENTWISE = "abs", "exp", "floor", "log", "maximum", "minimum", "pow", "round", "sqrt", "where"
_REDUCTIONS = {"add": "sum", "minimum": "min", "maximum": "max"}


class TracingNamespace:
    """Part of the Array API, which appends to one trace."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace

    def __getattr__(self, name: str) -> Callable[..., Tracer]:
        if name not in _ELEMENTWISE:
            raise AttributeError(f"{name} cannot be traced yet; add it to {__name__}")
        return partial(self._trace.compute, name)

    def log2(self, x: Tracer) -> Tracer:
        return self._trace.compute("divide", self.log(x), math.log(2))

    def astype(self, x: Tracer, dtype: DTypeLike, *, copy: bool = True) -> Tracer:
        """Float32 is rounded only when it is stored."""
        if np.dtype(dtype).kind == "b":
            return x != 0
        if np.dtype(dtype).kind == "i" and x.dtype.kind == "f":
            x = self._trace.compute("trunc", x)
        return x.view(x.ids, dtype)

    def zeros(self, shape: tuple[int, ...], *, dtype: DTypeLike, device: None = None) -> Tracer:
        return self._trace.constant(np.zeros(shape, dtype))

    def arange(self, *ends: int, dtype: DTypeLike = np.int64, device: None = None) -> NDArray[Any]:
        """Known numbers stay NumPy's, until they meet a placeholder."""
        return np.arange(*ends, dtype=dtype)

    def zeros_like(self, x: Tracer) -> Tracer:
        return self.zeros(x.shape, dtype=x.dtype)

    def ones_like(self, x: Tracer) -> Tracer:
        return self._trace.constant(np.ones(x.shape, x.dtype))

    # Rearranging

    def reshape(self, x: Tracer, shape: tuple[int, ...]) -> Tracer:
        return x.view(x.ids.reshape(shape))

    def moveaxis(self, x: Tracer, source: int, destination: int) -> Tracer:
        return x.view(np.moveaxis(x.ids, source, destination))

    def _join(self, join: Callable[..., Any], parts: Sequence[Tracer], *, axis: int = 0) -> Tracer:
        ids = join([part.ids for part in parts], axis=axis)
        dtype = np.result_type(*(part.dtype for part in parts))
        return Tracer(self._trace, ids, dtype)

    concat = partialmethod(_join, np.concatenate)
    stack = partialmethod(_join, np.stack)

    def take_along_axis(self, x: Tracer, indices: Tracer, *, axis: int = -1) -> Tracer:
        if x.ids.size != x.shape[axis]:
            raise NotImplementedError(f"can take from one row a frame only, not from {x.shape}")
        return self._trace.emit("gather", indices.shape, x.dtype, indices.ids, x.ids)

    # Reductions: one instruction for one row; for several, the pairwise tree of `exact.namespace`

    def _reduce(self, operation: str, x: Tracer, *, axis: int, keepdims: bool = False) -> Tracer:
        if x.ids.size == x.shape[axis]:
            shape, whole = (1,) * (x.ndim - (not keepdims)), _REDUCTIONS[operation]
            return self._trace.emit(whole, shape, x.dtype, x.ids)
        x = self.moveaxis(x, axis, 0)
        while half := 2 ** (x.shape[0] - 1).bit_length() // 2:
            rest = x.shape[0] - half
            x = self.concat([self._trace.compute(operation, x[:rest], x[half:]), x[rest:half]])
        return self.moveaxis(x, 0, axis) if keepdims else x[0, ...]

    def sum(self, x: Tracer, *, axis: int, keepdims: bool = False) -> Tracer:
        return self._reduce("add", x, axis=axis, keepdims=keepdims)

    max = any = partialmethod(_reduce, "maximum")  # `any` and `all` of booleans
    min = all = partialmethod(_reduce, "minimum")

    def count_nonzero(self, x: Tracer, *, axis: int, keepdims: bool = False) -> Tracer:
        return self._reduce("add", self.astype(x != 0, np.int64), axis=axis, keepdims=keepdims)

    def vecdot(self, first: Tracer, second: Tracer) -> Tracer:
        return self._reduce("add", first * second, axis=-1)

    def cumulative_sum(self, x: Tracer, *, axis: int, include_initial: bool = False) -> Tracer:
        x = self._accumulate(self.moveaxis(x, axis, 0))
        if include_initial:
            x = self.concat([self.zeros(x[:1].shape, dtype=x.dtype), x])
        return self.moveaxis(x, 0, axis)

    def _accumulate(self, x: Tracer) -> Tracer:
        if x.ids.size == x.shape[0] > 1:
            return self._trace.emit("cumulative_sum", x.shape, x.dtype, x.ids)
        for step in (2**k for k in range((x.shape[0] - 1).bit_length())):
            x = self.concat([x[:step], x[step:] + x[:-step]])
        return x

    bool, float32, float64, int32, int64 = np.bool_, np.float32, np.float64, np.int32, np.int64


class TracingOps(LoopRecorder):
    """`method.ops.Ops` for a batch of one frame."""

    device, real, on_host = None, np.float64, False

    def __init__(self) -> None:
        self.trace = Trace()
        self.xp = TracingNamespace(self.trace)

    def record_loop(self, rounds: Any, advance: Callable[[Any], Any], state: Any) -> Any:
        return self.trace.loop(rounds, advance, state)

    def constant(self, make: Callable[..., NDArray[Any]], *arguments: Hashable) -> Tracer:
        known = (x.fixed() if isinstance(x, SymbolicScalar) else x for x in arguments)
        return self.trace.constant(make(*known))

    def per_frame(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self, *arguments)

    def bincount(self, index: Tracer, weights: Tracer, size: int) -> Tracer:
        """For CUDA only, and for weights that are whole numbers."""
        return self.trace.emit("bincount", (size,), weights.dtype, index.ids, weights.ids)

    def search(self, rows: Tracer, values: Tracer) -> Tracer:
        return self.trace.emit("search", values.shape, np.int64, values.ids, rows.ids)

    def sum_pairs(self, nearest: Tracer, first: Tracer, second: Tracer) -> Tracer:
        return self._on_pairs("sum_pairs", nearest, first, second)

    def weigh_pairs(self, nearest: Tracer, ratio: Tracer, other: Tracer) -> Tracer:
        return self._on_pairs("weigh_pairs", nearest, ratio, other)

    def sum_relit(self, reflectance: Tracer, illumination: Tracer, locations: Tracer) -> Tracer:
        return self._on_pairs("sum_relit", locations, reflectance, illumination)

    def _on_pairs(self, operation: str, *operands: Tracer) -> Tracer:
        return self.trace.emit(operation, (1, BINS), self.real, *(x.ids for x in operands))


class TracedPrimitives:
    """For a backend that compiles traces: each primitive on histograms is a trace of one step."""

    per_frame: Callable[..., Any]

    def sum_pairs(self, nearest: Array, first: Array, second: Array) -> Array:
        return self.per_frame(TracingOps.sum_pairs, nearest, first, second)

    def weigh_pairs(self, nearest: Array, ratio: Array, other: Array) -> Array:
        return self.per_frame(TracingOps.weigh_pairs, nearest, ratio, other)

    def sum_relit(self, reflectance: Array, illumination: Array, locations: Array) -> Array:
        return self.per_frame(TracingOps.sum_relit, reflectance, illumination, locations)

    def search(self, rows: Array, values: Array) -> Array:
        return self.per_frame(TracingOps.search, rows, values)
