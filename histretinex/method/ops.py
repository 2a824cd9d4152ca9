"""The operations that the method needs from a backend, and helpers on rows of histograms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Namespace

BINS = 256
TOP = BINS - 1
TINY = 1e-30
"""Stands in for a zero divisor. Its reciprocal fits in float32."""

Result = TypeVar("Result")


class Ops(Protocol):
    """The part of `histretinex.Backend` that the method calls, which describes each member."""

    xp: Namespace
    device: Any
    real: Any
    on_host: bool

    def constant(self, make: Callable[..., NDArray[Any]], *arguments: Hashable) -> Array: ...
    def per_frame(self, function: Callable[..., Result], *arguments: Any) -> Result: ...
    def in_order(
        self, function: Callable[..., Result], arrays: tuple[Any, ...], memory: Any, *settings: Any
    ) -> Result: ...
    def bincount(self, index: Array, weights: Array | None, size: int) -> Array: ...
    def search(self, rows: Array, values: Array) -> Array: ...
    def sum_pairs(self, nearest: Array, first: Array, second: Array) -> Array: ...
    def weigh_pairs(self, nearest: Array, ratio: Array, other: Array) -> Array: ...
    def sum_relit(self, reflectance: Array, illumination: Array, locations: Array) -> Array: ...


class LoopRecorder(ABC):
    """An `Ops` that generates code, and so records an iteration as a loop with one body."""

    @abstractmethod
    def record_loop(self, rounds: Any, advance: Callable[[Any], Any], state: Any) -> Any:
        """Record `state = advance(state)`, up to `rounds` times and while `state.moving`."""


def locations() -> NDArray[np.float64]:
    """The bins' locations c_k."""
    return np.arange(BINS) / TOP


def total(xp: Namespace, rows: Array) -> Array:
    """Sum each row of (N, M), as (N, 1)."""
    return xp.sum(rows, axis=1, keepdims=True)


def dot(xp: Namespace, first: Array, second: Array) -> Array:
    """Compute the dot product of each pair of rows, as (N, 1)."""
    return xp.vecdot(first, second)[:, None]


def normalise(xp: Namespace, rows: Array) -> Array:
    """Scale each row to sum 1. An empty histogram stays empty."""
    return rows / xp.maximum(total(xp, rows), TINY)


def count_rows(ops: Ops, index: Array, weights: Array | None, size: int) -> Array:
    """Make one histogram of `size` bins for each frame of `index`."""
    xp, count = ops.xp, (index if weights is None else weights).shape[0]
    index = xp.reshape(index, (index.shape[0], -1))
    if count > 1:
        first_bins = xp.arange(0, count * size, size, dtype=xp.int64, device=ops.device)
        index = xp.astype(index, xp.int64, copy=False) + first_bins[:, None]
    if weights is not None:
        weights = xp.reshape(weights, (-1,))
    return xp.reshape(ops.bincount(xp.reshape(index, (-1,)), weights, count * size), (count, size))
