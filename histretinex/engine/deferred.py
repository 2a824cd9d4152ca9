"""Under "auto", NumPy does the work until loading or compiling kernels is going to pay.

Both give the same bits, so the change may come at any call, even within a sequence.
"""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import groupby

from histretinex.engine.backend import Backend, NumpyBackend, Task, altered
from histretinex.engine.pipeline import Enhancer
from histretinex.frames import Piece
from histretinex.options import default_threads

FRAME_SECONDS, PIXEL_SECONDS, SMOOTHED_PIXEL_SECONDS = 4e-3, 25e-9, 200e-9
"""What NumPy takes. All times here are estimates, so that the same calls always go the same way."""
LOAD_SECONDS, COMPILE_SECONDS = 0.8, 8.0
"""What the kernels take to come from the cache, and from the compiler."""
PATIENCE_SECONDS = 2.0
"""After so much work it is worth compiling, since the cache will serve later runs too."""
LOOP_CALLS, LOOP_SECONDS = 8, 0.15
"""So many calls and so much work are taken for a loop that is going to go on."""

may_compile = ContextVar("may_compile", default=True)


class NotCompiledError(Exception):
    """A kernel is not in the cache, and `may_compile` is off."""


@dataclass
class _Account:
    """NumPy's work since the last compiling. Threads may lose a count, which does no harm."""

    seconds: float = 0.0
    calls: int = 0
    coming: float | None = None
    """The seconds of the whole job, if they were given. Then a few calls are no sign of more."""
    last: str = "numpy"
    compiled: Backend | None = None

    @property
    def pays_for_compiling(self) -> bool:
        loops = self.calls >= LOOP_CALLS and self.seconds >= LOOP_SECONDS
        return (loops and self.coming is None) or self.seconds >= PATIENCE_SECONDS


class Deferred(NumpyBackend):
    """Hands each call to NumPy or to a compiled backend, and has the name of the last it used.

    Parameters
    ----------
    start : callable
        Returns the compiled backend, or the reason why there is none.
    started : callable
        Tells whether the process has paid for that already.
    """

    def __init__(self, start: Callable[[], Backend | str], started: Callable[[], bool]) -> None:
        self._account = _Account()
        super().__init__()
        self._start, self._started, self._numpy = start, started, NumpyBackend()
        self._threads: int | None = None

    @property
    def name(self) -> str:
        return self._account.last

    @name.setter
    def name(self, name: str) -> None:
        self._account.last = name

    def with_threads(self, threads: int | None) -> "Deferred":
        return altered(self, _threads=threads or default_threads())

    def expect(self, pixels: int, smooths: bool) -> None:
        """Hear of one worker's whole job. For a large one start now, so that forks need not."""
        self._account.coming = seconds = _seconds(0, pixels, smooths)
        if seconds >= COMPILE_SECONDS:
            self._start()

    def forget(self) -> None:
        """Hear that the job is over, and judge later calls by themselves."""
        self._account.coming = None

    def schedule(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        account = self._account
        if (
            account.compiled
            and type(task) is Enhancer
            and _from_cache(task.planned_on, account.compiled, pieces, self._threads)
        ):
            account.last = account.compiled.name
            return
        cost = _cost(task, pieces)
        ahead = max(cost, account.coming or 0)
        due = account.pays_for_compiling or ahead >= COMPILE_SECONDS
        loads = due or self._started() or max(account.seconds + cost, ahead) >= LOAD_SECONDS
        if not (loads and isinstance(compiled := self._start(), Backend)):
            account.calls += 1
            return self._on_numpy(task, pieces, ordered)
        account.compiled, counted = compiled, account.calls + 1

        def attempt(backend: Backend, chunk: list[Piece]) -> None:
            # A task finds its kernels before it writes a pixel, if the pieces need the same ones.
            runs = [chunk] if len(chunk) == 1 else [list(x) for _, x in groupby(chunk, _form)]
            for alike in runs:
                if _from_cache(task, backend, alike):
                    account.last = backend.name
                elif due:
                    task(backend, alike)
                    account.seconds, account.calls, account.last = 0.0, 0, backend.name
                else:
                    account.calls = counted
                    self._on_numpy(task, alike, ordered)

        compiled.with_threads(self._threads).schedule(attempt, pieces, ordered)

    def _on_numpy(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        self._numpy.schedule(task, pieces, ordered)
        self._account.seconds += _cost(task, pieces)
        self._account.last = self._numpy.name


def _from_cache(work: Callable[..., bool | None], *arguments: object) -> bool:
    """Do the work and return True, unless that takes compiling or the work returns False."""
    before = may_compile.set(False)
    try:
        return work(*arguments) is not False
    except NotCompiledError:
        return False
    finally:
        may_compile.reset(before)


def _form(piece: Piece) -> tuple[object, ...]:
    pixels = piece.frames.pixels
    narrow, planar = pixels.shape[2] == 1, pixels.strides[3] > pixels.strides[2]
    steps = pixels.strides[2], planar or pixels.strides[3]
    return pixels.dtype, pixels.shape[3], narrow, steps, piece.frames.plain


def _cost(task: Task, pieces: list[Piece]) -> float:
    smooths = hasattr(task, "look") and task.look.smooths
    return sum(_seconds(x.count, x.count * x.area, smooths) for x, _, _ in pieces)


def _seconds(frames: int, pixels: int, smooths: bool) -> float:
    return frames * FRAME_SECONDS + pixels * (SMOOTHED_PIXEL_SECONDS if smooths else PIXEL_SECONDS)
