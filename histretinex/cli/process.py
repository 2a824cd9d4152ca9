"""Settings of the whole process, which suit a command and which a library must not touch."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOADING_SECONDS = 2


@contextmanager
def quick_start_and_exit() -> Iterator[None]:
    """Spare a short run the work that only a long one gains from.

    Loading Numba makes a great many objects that are never garbage. The collector would search
    them again and again, and once more at exit. BLAS would start threads that get nothing to do.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)
    gc.disable()
    loaded = threading.Timer(_LOADING_SECONDS, gc.enable)
    loaded.start()
    try:
        yield
    finally:
        loaded.cancel()
        gc.enable()


@contextmanager
def insistent_interrupts() -> Iterator[None]:
    """Repeat a Ctrl-C that lands in a destructor, where Python would print it and carry on."""
    previous = sys.unraisablehook

    def repeat(unraisable: "sys.UnraisableHookArgs") -> None:
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
        else:
            previous(unraisable)

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = previous
