"""A process of ours, at the other end of two pipes.

`multiprocessing` cannot serve. It runs the caller's script again in each process, and its pools
lose every task when one process dies, end at 61 processes on Windows, and need shared memory.
"""

import gc
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, NoReturn, TypeAlias

from histretinex.dataset.allowance import LIBRARY_THREADS

_GREETING = b"histretinex is listening\n"
_START = "import sys; sys.path[:] = sys.argv[3:]; from {0} import _enter; _enter(*sys.argv[1:3])"


class Line:
    """One end of a conversation in pickles. It raises `EOFError` once the other end is gone."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        self._greeted = False

    def send(self, *message: object) -> None:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        try:
            self._outgoing.write(data)
            self._outgoing.flush()
        except OSError as error:
            raise EOFError from error

    def receive(self) -> tuple[Any, ...]:
        try:
            return tuple(pickle.load(self._incoming))
        except (OSError, pickle.UnpicklingError) as error:
            raise EOFError from error

    def await_greeting(self) -> None:
        """Pass over whatever Python's start-up files print."""
        while not self._greeted:
            if not (text := self._incoming.readline()):
                raise EOFError
            self._greeted = text.endswith(_GREETING)

    def close(self) -> None:
        for pipe in (self._incoming, self._outgoing):
            with suppress(OSError):
                pipe.close()


Main: TypeAlias = Callable[[Line], None]


def can_fork() -> bool:
    """Tell whether a fork is safe: on Linux, with no other thread but our idle helpers."""
    others = (one for one in threading.enumerate() if one is not threading.current_thread())
    ours = all(one.name.startswith("histretinex") for one in others)
    return (
        sys.platform == "linux" and hasattr(os, "fork") and ours and os.path.isdir("/proc/self/fd")
    )


def can_spawn() -> bool:
    """Tell whether `sys.executable` is Python, and not a program that embeds or bundles it."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


class Child:
    """Runs ``main(line)`` in a copy of this process, or else in a new Python.

    It is deaf to the signals that stop a run, which reach a whole group: its parent ends it. If
    the parent is killed, it ends when it next uses its `line`.
    """

    def __init__(self, main: Main, fork: bool, threads: int) -> None:
        with _deaf():
            self._process = _Fork(main) if fork else _spawn(main, threads)
        assert self._process.stdout
        assert self._process.stdin
        self.line = Line(self._process.stdout, self._process.stdin)

    def kill(self) -> None:
        """End the process, from any thread."""
        self._process.kill()

    def close(self) -> int:
        """End the process, and return its exit status, which is negative for a signal."""
        self.kill()
        self.line.close()
        return self._process.wait()


def _spawn(main: Main, threads: int) -> "subprocess.Popen[bytes]":
    paths = [os.fspath(path) for path in sys.path]
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    return subprocess.Popen(
        [sys.executable, "-c", _START.format(__name__), main.__module__, main.__name__, *paths],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | dict.fromkeys(LIBRARY_THREADS, str(threads)),
        creationflags=flags,
    )


def _enter(module: str, name: str) -> None:
    """Runs in the new Python. What a library prints must not get into the conversation."""
    outgoing = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    _live(getattr(importlib.import_module(module), name), 0, outgoing)


def _live(main: Main, incoming: int, outgoing: int) -> NoReturn:
    """Be the child. It never returns, as a fork would go on with its parent's program."""
    try:
        os.write(outgoing, _GREETING)
        main(Line(open(incoming, "rb"), open(outgoing, "wb")))  # noqa: SIM115
    finally:
        os._exit(1)


class _Fork:
    """What `Child` needs of a `subprocess.Popen`."""

    def __init__(self, main: Main) -> None:
        (incoming, to_child), (from_child, outgoing) = os.pipe(), os.pipe()
        self.stdin, self.stdout = open(to_child, "wb"), open(from_child, "rb")  # noqa: SIM115
        self._status: int | None = None
        self._lock = threading.Lock()
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self._pid = os.fork()  # which warns of any thread, even those of `can_fork`
            if self._pid == 0:
                try:
                    _disinherit(incoming, outgoing)
                finally:
                    _live(main, incoming, outgoing)
        finally:
            os.close(incoming)
            os.close(outgoing)

    def kill(self) -> None:
        with self._lock, suppress(ProcessLookupError):
            if self._status is None:  # after that, the number may be another process's
                os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        with self._lock:
            if self._status is None:
                self._status = 1
                with suppress(ChildProcessError):  # a program may have its children reaped unasked
                    self._status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
            return self._status


def _disinherit(*kept: int) -> None:
    """Let go of the parent's files, as its locks and its other pipes must end with it."""
    gc.freeze()  # or the collector would copy the parent's memory, and finalise its objects
    gc.enable()
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    for number in map(int, os.listdir("/proc/self/fd")):
        if number not in (2, *kept):
            os.dup2(sys.stdout.fileno(), number)


@contextmanager
def _deaf() -> Iterator[None]:
    """Block the signals that stop a run. A process that starts meanwhile keeps them blocked."""
    if sys.platform == "win32" or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
