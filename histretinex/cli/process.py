"""Signal handlers and other process-wide settings, which the library itself must not touch."""

import _thread
import atexit
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from histretinex.limits import keep_freed_memory

_LOADING_SECONDS = 2


@contextmanager
def quick_start_and_exit() -> Iterator[None]:
    """Shorten the start and the exit, by holding off the garbage collector and BLAS's threads.

    The imports make a great many objects that are never garbage. The collector would search
    them again and again, and once more at exit. BLAS would start threads that get nothing to do.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    atexit.register(gc.freeze)
    gc.disable()
    loaded = threading.Timer(_LOADING_SECONDS, gc.enable)
    loaded.name = "histretinex-loading"
    loaded.start()
    try:
        yield
    finally:
        loaded.cancel()
        gc.enable()


class Terminated(KeyboardInterrupt):
    """A signal asks the program to end, which it does as for Ctrl-C. `args` has its number."""


@contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Treat the signals of schedulers, containers and closed terminals as Ctrl-C.

    Process 1 of a container gets no signal that it has no handler for.
    """

    def stop(number: int, _: object) -> None:
        if not isinstance(sys.exception(), KeyboardInterrupt):  # a repeat must not stop the cleanup
            raise Terminated(number)

    known = (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP", "SIGBREAK"))
    numbers = [number for number in known if number and signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    try:
        for number in numbers:
            signal.signal(number, stop)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def stopping_signal(interrupt: BaseException | None) -> int:
    """Return the number of the signal behind an interrupt."""
    return int(interrupt.args[0] if isinstance(interrupt, Terminated) else signal.SIGINT)


@contextmanager
def repeated_interrupts() -> Iterator[None]:
    """Repeat a Ctrl-C that lands in a destructor, where Python would print it and carry on."""
    previous = sys.unraisablehook

    def signal_later(number: int) -> None:
        time.sleep(0.01)
        signal.raise_signal(number)

    def repeat(unraisable: "sys.UnraisableHookArgs") -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            # `Thread.start` would wait here, where the repeated interrupt would be lost as well.
            _thread.start_new_thread(signal_later, (stopping_signal(unraisable.exc_value),))
        else:
            previous(unraisable)

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = previous
