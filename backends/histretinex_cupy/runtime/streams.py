"""Choosing the current stream, and keeping work in order across streams."""

import sys
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cupy

from histretinex.engine.gpu_thread import ForeignStream
from histretinex.engine.task import Task


def stream_key() -> Hashable:
    """Identify the current stream. What is uploaded on it can be used and freed on it unguarded."""
    # Each thread's own default stream has the same handle.
    return cupy.cuda.runtime.getDevice(), cupy.cuda.get_current_stream().ptr, threading.get_ident()


@contextmanager
def using(stream: Any) -> Iterator[None]:
    """Make a stream current. Unlike `with stream:`, this restores one that `use()` had chosen."""
    before = cupy.cuda.get_current_stream()
    stream.use()
    try:
        yield
    finally:
        before.use()


@contextmanager
def using_pytorchs(index: int, handle: int, with_cupys: bool) -> Iterator[None]:
    """Make a stream of PyTorch's on GPU `index`, which is CuPy's current device, CuPy's too.

    The kernels then run between PyTorch's own, and its allocator knows when a tensor is free. In a
    call that has CuPy's arrays too, the two streams wait for each other before and after.
    """
    own = cupy.cuda.get_current_stream()
    with sys.modules["torch"].cuda.device(index):  # PyTorch exports from its current device only
        theirs = cupy.cuda.Stream.from_external(ForeignStream(handle))
        if with_cupys:
            theirs.wait_event(own.record())
        try:
            with using(theirs):
                yield
        finally:
            if with_cupys:
                own.wait_event(theirs.record())


class _LastCall(NamedTuple):
    stream: Hashable
    finished: Any
    changed_stream: bool
    """Whether the sequence has ever done so."""


class SequenceOrder:
    """Orders the calls of each sequence on one GPU, whichever streams are current for them.

    A task keeps its state in arrays that one call writes and the next reads. So a call on a new
    stream first waits for the one before. CuPy's pool would hand a freed array back to the stream
    that allocated it at once, so the state is then also kept until its reader has finished.
    """

    def __init__(self) -> None:
        self._last: WeakKeyDictionary[Task, _LastCall] = WeakKeyDictionary()
        self._in_use: list[tuple[Any, object]] = []
        self._lock = threading.Lock()

    @contextmanager
    def next_call(self, task: Task) -> Iterator[None]:
        stream, key, last = cupy.cuda.get_current_stream(), stream_key(), self._last.get(task)
        changed, state = False, task.state
        if last is not None:
            changed = last.changed_stream or last.stream != key
            if last.stream != key:
                stream.wait_event(last.finished)
        try:
            yield
        finally:
            finished = stream.record()
            self._last[task] = _LastCall(key, finished, changed)
            if changed:
                with self._lock:
                    self._in_use.append((finished, state))

    def free_finished(self) -> None:
        """Release the states that the GPU has finished reading, without waiting for any."""
        if self._in_use:
            with self._lock:
                self._in_use = [kept for kept in self._in_use if not kept[0].done]
