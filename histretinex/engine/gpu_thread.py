"""Calling CuPy on a GPU that is not the current one, without changing the current one.

CUDA's current device belongs to a thread, and is GPU 0 in a thread that has chosen none. Switching
away and back would select GPU 0, which since CUDA 12 makes a context there, or fails if that GPU
is full. So each calling thread has a worker thread for each other GPU, which never switches.
"""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")
_LEGACY, _PER_THREAD = 1, 2
"""CUDA's handles for the default stream of the process, and for that of the calling thread."""


class _Workers(threading.local):
    def __init__(self) -> None:
        self.by_gpu: dict[int, ThreadPoolExecutor] = {}


_workers = _Workers()


class ForeignStream(NamedTuple):
    """A stream's handle, for `cupy.cuda.Stream.from_external`. 0 is the legacy default stream."""

    handle: int = 0

    def __cuda_stream__(self) -> tuple[int, int]:
        # CuPy would take 0 for the thread's own default stream, where it is set to use those.
        return 0, self.handle or _LEGACY


def call(index: int, function: Callable[[], Result]) -> Result:
    """Return `function()`, run with GPU `index` and the caller's stream on it current."""
    if sys.modules["cupy"].cuda.runtime.getDevice() == index:
        return function()
    future = submit(index, function)
    try:
        return future.result()
    except BaseException:
        wait([future])  # after an interrupt, it may still be writing to the caller's arrays
        raise


def submit(index: int, function: Callable[[], Result]) -> Future[Result]:
    """Start what `call` does, in the worker thread even if the GPU is the current one."""
    cuda = sys.modules["cupy"].cuda
    if index not in _workers.by_gpu:
        _workers.by_gpu[index] = ThreadPoolExecutor(1, f"histretinex-gpu{index}")
    stream = cuda.get_current_stream(index)
    return _workers.by_gpu[index].submit(copy_context().run, _run, cuda, index, stream, function)


def _run(cuda: Any, index: int, stream: Any, function: Callable[[], Result]) -> Result:
    cuda.Device(index).use()
    if stream.ptr == _PER_THREAD:  # no other thread can reach it, but the legacy one is in order
        stream = cuda.Stream.from_external(ForeignStream())
    stream.use()
    return function()
