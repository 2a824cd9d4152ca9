"""Copying pictures within the host, on several threads: one alone is slower than the bus."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, wait
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Copy: TypeAlias = tuple[NDArray[Any], NDArray[Any]]
"""A target and its source, of one shape."""

MOST_THREADS = 8
BYTES_PER_THREAD = 2**20
"""Less does not pay for waking a thread."""


def copy_all(copies: Sequence[Copy], pool: Executor, threads: int) -> None:
    """Make the copies, on this thread and up to `threads` - 1 of the pool's."""
    size = sum(target.nbytes for target, _ in copies)
    threads = max(min(threads, MOST_THREADS, size // BYTES_PER_THREAD), 1)
    bands = [band for copy in copies for band in _bands(copy, -(-size // threads))]
    others = [pool.submit(_copy, bands[turn::threads]) for turn in range(1, threads)]
    try:
        _copy(bands[::threads])
    finally:
        wait(others)
    for other in others:
        other.result()


def _bands(copy: Copy, most_bytes: int) -> Iterator[Copy]:
    """Split along the outermost axis that is long enough to give even bands."""
    target = copy[0]
    if target.nbytes <= most_bytes:
        yield copy
        return
    count = -(-target.nbytes // most_bytes)
    axis = next((n for n, size in enumerate(target.shape) if size >= 4 * count), 0)
    yield from zip(*(np.array_split(x, count, axis) for x in copy), strict=True)


def _copy(copies: Sequence[Copy]) -> None:
    for target, source in copies:
        np.copyto(target, source)  # releases the GIL
