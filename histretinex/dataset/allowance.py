"""Sharing out the cores and the memory that a run was given."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from histretinex import limits

PIXELS_IN_FLIGHT = 256_000_000
_PIXELS_PER_CORE = 32_000_000
_BYTES_PER_PIXEL = 16  # a picture in progress, with the copies that decoding and encoding make
_PROCESS_BYTES = 160 << 20  # the interpreter, the libraries and the kernels
_BYTES_PER_CORE = 384 << 20
_MOST_UNITS = 1024

_bounding = threading.Lock()


class Budget:
    """Bounds the pixels, or the cores, that threads hold at once. An excess goes in alone.

    With a multiprocessing `context` it binds the processes that it is handed to.
    """

    def __init__(self, total: int, context: Any = threading) -> None:
        self.total, self._units = total, min(total, _MOST_UNITS)
        self._free = context.Semaphore(self._units)
        self._turn = context.Lock()  # or two that each held some would wait for each other

    @contextmanager
    def share(self) -> Iterator[Callable[[int], None]]:
        """Give a function that waits until so much fits, and holds it for the block."""
        held = 0

        def reserve(amount: int) -> None:
            nonlocal held
            for _ in range(held):
                self._free.release()
            if held := min(-(-amount * self._units // self.total), self._units):
                with self._turn:
                    for _ in range(held):
                        self._free.acquire()

        try:
            yield reserve
        finally:
            reserve(0)


def affordable(workers: int) -> int:
    """Return for how many of so many cores there is memory, for a process or a video's thread."""
    memory = limits.memory()
    return workers if memory is None else max(min(workers, memory // _BYTES_PER_CORE), 1)


def video_threads(workers: int, videos: int) -> int:
    """Return the threads for each of so many videos. FFmpeg's decoders are made for 16 at most."""
    return max(min(affordable(workers) // max(videos, 1), 16), 1)


def pixels_in_flight(workers: int = 1, processes: int = 0) -> int:
    """Return the most pixels for all the pictures in progress, beside so many more processes."""
    if (memory := limits.memory()) is None:
        return PIXELS_IN_FLIGHT
    spare = (memory - (processes + 1) * _PROCESS_BYTES) // _BYTES_PER_PIXEL
    return max(min(max(PIXELS_IN_FLIGHT, workers * _PIXELS_PER_CORE), spare), 1)


@contextmanager
def bounded_blas(threads: int) -> Iterator[None]:
    """Bound the threads of NumPy's BLAS for the block. Of runs that overlap, the first does."""
    with ExitStack() as stack:
        if os.environ.get("OPENBLAS_NUM_THREADS") != "1" and _bounding.acquire(blocking=False):
            stack.callback(_bounding.release)
            from threadpoolctl import ThreadpoolController

            blas = ThreadpoolController().select(user_api="blas")
            if any(library["num_threads"] > threads for library in blas.info()):
                stack.enter_context(blas.limit(limits=threads))
        yield
