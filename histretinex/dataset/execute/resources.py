"""Divide a run's cores and memory among its workers."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from histretinex import limits

PIXELS_IN_FLIGHT = 256_000_000
_PIXELS_PER_CORE = 32_000_000
_BYTES_PER_PIXEL = 16  # a picture in progress, with the copies that decoding and encoding make
_PROCESS_BYTES = 160 << 20  # the interpreter, the libraries and the kernels
_BYTES_PER_CORE = 384 << 20
_MAX_UNITS = 1024


class WeightedSemaphore:
    """Limits the pixels, or the cores, in use at once. A request above `total` runs alone.

    With a multiprocessing `context`, it works across the processes that it is passed to.
    """

    def __init__(self, total: int, context: Any = threading) -> None:
        self.total, self._units = total, min(total, _MAX_UNITS)
        self._free = context.Semaphore(self._units)
        self._lock = context.Lock()  # or two that each held some would wait for each other

    @contextmanager
    def hold(self) -> Iterator[Callable[[int], None]]:
        """Give a function that acquires an amount, in place of the last, until the block ends."""
        held = 0

        def reserve(amount: int) -> None:
            nonlocal held
            for _ in range(held):
                self._free.release()
            if held := min(-(-amount * self._units // self.total), self._units):
                with self._lock:
                    for _ in range(held):
                        self._free.acquire()

        try:
            yield reserve
        finally:
            reserve(0)


def workers_within_memory(workers: int) -> int:
    """Reduce a number of processes, or of video threads, to what the memory allows."""
    memory = limits.memory()
    return workers if memory is None else max(min(workers, memory // _BYTES_PER_CORE), 1)


def video_threads(workers: int, videos: int) -> int:
    """Return the threads for each of so many videos. FFmpeg's decoders are made for 16 at most."""
    return max(min(workers_within_memory(workers) // max(videos, 1), 16), 1)


def pixels_in_flight(workers: int = 1, processes: int = 0) -> int:
    """Return the limit on the pixels of all pictures in progress, given the worker processes."""
    if (memory := limits.memory()) is None:
        return PIXELS_IN_FLIGHT
    spare = (memory - (processes + 1) * _PROCESS_BYTES) // _BYTES_PER_PIXEL
    return max(min(max(PIXELS_IN_FLIGHT, workers * _PIXELS_PER_CORE), spare), 1)
