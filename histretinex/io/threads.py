"""How many threads the libraries may start. Left alone, each starts one for every core it sees."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from histretinex.options import default_threads

_allowed: ContextVar[int | None] = ContextVar("threads", default=None)
_setting = threading.Lock()


def allowed() -> int:
    """Return the threads that a decoder may use for the calling thread's picture."""
    return _allowed.get() or default_threads()


@contextmanager
def allowing(threads: int | None) -> Iterator[None]:
    """Set what `allowed` returns, on this thread and for the block."""
    token = _allowed.set(threads)
    try:
        yield
    finally:
        _allowed.reset(token)


@contextmanager
def through_global(module: object, name: str) -> Iterator[None]:
    """Set a library's global thread count for the block, in which it must open its file."""
    with _setting:
        usual = getattr(module, name)
        setattr(module, name, allowed())
        try:
            yield
        finally:
            setattr(module, name, usual)
