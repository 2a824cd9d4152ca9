"""The CPU backend of "auto": compiled kernels where they are ready, and NumPy until then.

Both give the same bits, so the change may come at any call, even within a sequence. A task is
tried on the compiled backend with compiling forbidden. If a kernel is missing, the task is run
again on NumPy, and that kernel is compiled in the background.
"""

import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from itertools import groupby

from histretinex.arrays import Array
from histretinex.engine.backend import NumpyBackend, Plan
from histretinex.engine.task import Task
from histretinex.errors import BackendError, callers_stacklevel
from histretinex.frames import Piece
from histretinex.options import Options

FRAME_SECONDS, PIXEL_SECONDS, SMOOTHED_PIXEL_SECONDS = 4e-3, 25e-9, 200e-9
"""Rough times on NumPy, from which to judge whether compiling would pay."""
COMPILE_AFTER_SECONDS = 0.8
"""A process that has had less work than this on NumPy starts no compiler."""

may_compile = ContextVar("may_compile", default=True)


class NotCompiledError(Exception):
    """A kernel is not in the cache, and `may_compile` is off."""

    def __init__(self, compile_in_background: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self.compile_in_background = compile_in_background


@dataclass
class _SharedState:
    """The state of a backend and of its copies. A lost update between threads does no harm."""

    numpy_seconds: float = 0.0
    last: str = "numpy"
    compiled: NumpyBackend | None = None
    opening: bool = False
    opened: bool = False
    warned: bool = False


class AutoCpuBackend(NumpyBackend):
    """Dispatches each call to NumPy or to a compiled backend. `name` is that of the last used.

    Parameters
    ----------
    compiled_name : str
        The name of the compiled backend.
    open : callable
        Returns that backend, or None if it is not installed.
    """

    def __init__(self, compiled_name: str, open: Callable[[], NumpyBackend | None]) -> None:
        self._shared = _SharedState()
        super().__init__()
        self._compiled_name, self._open = compiled_name, open
        self._numpy = NumpyBackend()

    @property
    def name(self) -> str:
        return self._shared.last

    @name.setter
    def name(self, name: str) -> None:
        self._shared.last = name

    def schedule(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        shared = self._shared
        if (compiled := self._compiled()) is None:
            return self._on_numpy(task, pieces, ordered, self.threads)

        def attempt(backend: NumpyBackend, chunk: list[Piece]) -> None:
            # A task finds its kernels before it writes a pixel, if the pieces need the same ones.
            runs = [chunk] if len(chunk) == 1 else [list(x) for _, x in groupby(chunk, _kernel_key)]
            for alike in runs:
                began = time.thread_time()
                outcome = _without_compiling(backend.run_chunk, task, alike)
                if not isinstance(outcome, NotCompiledError):
                    shared.last = backend.name
                    continue
                shared.numpy_seconds += time.thread_time() - began  # finding out may take a trace
                if shared.numpy_seconds + _numpy_seconds(task, alike) >= COMPILE_AFTER_SECONDS:
                    try:
                        outcome.compile_in_background()
                    except BackendError as error:
                        self._warn_once(str(error))
                self._on_numpy(task, alike, ordered, backend.threads)

        compiled.with_threads(self.threads).for_each_chunk(attempt, pieces, ordered)

    def find_plan(self, task: Task, chunk: list[Piece], threads: int) -> Plan | None:
        if (compiled := self._compiled()) is None:
            return None
        if (plan := compiled.find_plan(task, chunk, threads)) is None:
            return None

        def if_compiled(pixels: Array, options: Options, out: Array) -> bool:
            if done := _without_compiling(plan, pixels, options, out) is True:
                self._shared.last = compiled.name
            return done

        return if_compiled

    def open_in_background(self) -> None:
        """Begin to load the compiled backend, for a caller that is about to wait for a decoder."""

        def open_quietly() -> None:
            with suppress(Exception):  # the first call meets it again, and warns
                self._open()

        if not (self._shared.opened or self._shared.opening):
            self._shared.opening = True
            with suppress(RuntimeError):  # no more threads are allowed
                threading.Thread(target=open_quietly, name="histretinex-open").start()

    def _compiled(self) -> NumpyBackend | None:
        shared = self._shared
        if not shared.opened:
            try:
                shared.compiled, shared.opened = self._open(), True
            except Exception as error:
                shared.opened = True
                unforeseen = f"it fails to start ({error!r}); reinstall it"
                self._warn_once(str(error) if isinstance(error, BackendError) else unforeseen)
        return shared.compiled

    def _warn_once(self, cause: str) -> None:
        if not self._shared.warned:
            self._shared.warned = True
            warnings.warn(
                f"backend {self._compiled_name!r} is unavailable: {cause}\nUsing NumPy instead, "
                "which is many times slower. To silence this, set HISTRETINEX_BACKEND=numpy.",
                RuntimeWarning,
                callers_stacklevel(),
            )

    def _on_numpy(
        self, task: Task, pieces: list[Piece], ordered: bool, threads: int | None
    ) -> None:
        self._numpy.with_threads(threads).for_each_chunk(task, pieces, ordered)
        self._shared.numpy_seconds += _numpy_seconds(task, pieces)
        self._shared.last = self._numpy.name


def _without_compiling(work: Callable[..., object], *arguments: object) -> object:
    """Return the work's result, or else the error that tells of a missing kernel.

    The ban is set in a copy of the context, so that no interrupt can leave it in force.
    """
    context = copy_context()
    context.run(may_compile.set, False)
    try:
        return context.run(work, *arguments)
    except NotCompiledError as error:
        return NotCompiledError(error.compile_in_background)  # without the frames' buffers


def _kernel_key(piece: Piece) -> tuple[object, ...]:
    """Return all that decides which kernels a piece needs."""
    pixels = piece.frames.pixels
    narrow, planar = pixels.shape[2] == 1, pixels.strides[3] > pixels.strides[2]
    steps = pixels.strides[2], planar or pixels.strides[3]
    return pixels.dtype, pixels.shape[3], narrow, steps, piece.frames.plain


def _numpy_seconds(task: Task, pieces: list[Piece]) -> float:
    per_pixel = SMOOTHED_PIXEL_SECONDS if task.look.smooths else PIXEL_SECONDS
    return sum(x.count * (FRAME_SECONDS + x.area * per_pixel) for x, _, _ in pieces)
