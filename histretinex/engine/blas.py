"""Limit the threads of NumPy's BLAS, which runs the photo look's network on the NumPy backend."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limits: list[int] = []
"""The number of threads that BLAS had before, and then the limit of each block in progress."""


@contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Let BLAS use at most `threads` threads during the block.

    OpenBLAS has one setting for the whole process. So where blocks overlap the lowest limit holds,
    and the last block to end restores the setting.
    """
    with _lock:
        if not _limits:
            _limits.append(max((x["num_threads"] or 1 for x in _libraries().info()), default=1))
        _limits.append(threads)
    try:
        with _lock:
            _apply_lowest()
        yield
    finally:
        with _lock:
            del _limits[_limits.index(threads, 1)]
            _apply_lowest()
            if len(_limits) == 1:
                _limits.clear()


def _apply_lowest() -> None:
    if any(x["num_threads"] != min(_limits) for x in _libraries().info()):
        _libraries().limit(limits=min(_limits))
        with _libraries().limit():  # until a block ends, threadpoolctl ignores all other threads
            pass


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _forget_other_threads() -> None:
    """In a forked child, the blocks of the parent's other threads never end."""
    _limits.clear()
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads
    )
