"""Sharing out the cores and the memory that a run was given."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from histretinex import limits

PIXELS_IN_FLIGHT = 256_000_000
_PIXELS_PER_CORE = 32_000_000
_BYTES_PER_PIXEL = 16  # a picture in progress, with the copies that decoding and encoding make
_PROCESS_BYTES = 160 << 20  # the interpreter, the libraries and the kernels
_BYTES_PER_CORE = 384 << 20
_MOST_VIDEO_THREADS = 16  # the most that FFmpeg's decoders are made for
LIBRARY_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
"""The variables that bound the threads of OpenMP and BLAS in a new process."""

_bounding = threading.Lock()


def affordable(workers: int) -> int:
    """Return for how many of so many cores there is memory, for a process or a video's thread."""
    memory = limits.memory()
    return workers if memory is None else max(min(workers, memory // _BYTES_PER_CORE), 1)


def video_threads(workers: int, videos: int) -> int:
    """Return the threads for each of so many videos."""
    return max(min(affordable(workers) // max(videos, 1), _MOST_VIDEO_THREADS), 1)


def pixels_in_flight(workers: int = 1, processes: int = 0) -> int:
    """Return the most pixels for all the pictures in progress, beside so many more processes."""
    if (memory := limits.memory()) is None:
        return PIXELS_IN_FLIGHT
    spare = (memory - (processes + 1) * _PROCESS_BYTES) // _BYTES_PER_PIXEL
    return max(min(max(PIXELS_IN_FLIGHT, workers * _PIXELS_PER_CORE), spare), 1)


@contextmanager
def bounded_blas(threads: int) -> Iterator[None]:
    """Bound the threads of NumPy's BLAS for the block, here and in the processes forked in it.

    The setting is the whole process's, so of runs that overlap only the first makes it.
    """
    with ExitStack() as stack:
        if os.environ.get("OPENBLAS_NUM_THREADS") != "1" and _bounding.acquire(blocking=False):
            stack.callback(_bounding.release)
            from threadpoolctl import ThreadpoolController

            blas = ThreadpoolController().select(user_api="blas")
            if any(library["num_threads"] > threads for library in blas.info()):
                stack.enter_context(blas.limit(limits=threads))
        yield
