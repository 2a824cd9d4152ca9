"""Worker processes, each of which stands in for a thread. One that dies costs one file at most."""

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any, cast

from histretinex.dataset.budget import Budget
from histretinex.dataset.child import Child
from histretinex.dataset.job import Job, Outcome, refused
from histretinex.dataset.service import Terms, serve
from histretinex.dataset.worker import OnFrame
from histretinex.errors import FileError
from histretinex.io import Picture

_KILLED = -9

_log = logging.getLogger("histretinex")


class StartError(Exception):
    """A process could not be started, which is no file's fault."""


class _DeathError(FileError):
    """A process died at its work."""

    def __init__(self, status: int) -> None:
        self.killed = status == _KILLED
        known = -status in set(signal.Signals)
        how = signal.Signals(-status).name if known else f"exit status {status:#x}"
        super().__init__(
            "the process that worked on it was killed, most likely for lack of memory; "
            "allow more memory, or leave it out with --exclude"
            if self.killed
            else f"the process that worked on it crashed ({how}), so it may be damaged; "
            "save it anew with another program, or leave it out with --exclude"
        )


class Deputies:
    """So many processes, for as many threads. Together their large pictures hold `pixels`.

    With `fork`, they start on entry, before those threads do. Others start when first needed.
    Those in `standby` are taken first, and all are left there afterwards.
    """

    def __init__(
        self,
        count: int,
        terms: Terms,
        pixels: int,
        fork: bool,
        on_frame: OnFrame,
        standby: list[Child] | None,
    ) -> None:
        self._standby = standby
        self.usable = True
        self._terms, self._on_frame = terms, on_frame
        self._pixels, self._budget = pixels, Budget(pixels)
        self._count, self._fork = count, fork
        self._idle: SimpleQueue[Child | None] = SimpleQueue()
        self._started: dict[Child, bool] = {}  # whether each has got its terms
        self._lock, self._stopped = threading.Lock(), False

    def __enter__(self) -> "Deputies":
        try:
            for _ in range(self._count):
                if self._standby:
                    self._started[child := self._standby.pop()] = False
                    self._idle.put(child)
                else:
                    self._idle.put(self._new(fork=True) if self._fork else None)
        except StartError:
            if self._idle.empty():
                self._idle.put(None)
        except BaseException:
            self.stop()
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._started:
            if self._stopped or self._standby is None:
                child.close()
            else:
                self._standby.append(child)

    def stop(self) -> None:
        """End the processes. What they have half written goes with the workspace."""
        with self._lock:
            self._stopped = True
            for child in self._started:
                child.kill()

    def do(self, jobs: list[Job]) -> list[Outcome]:
        """Have the jobs done."""
        outcomes: list[Outcome] = []
        while left := jobs[len(outcomes) :]:
            try:
                outcomes += self._do(left)
            except _DeathError as death:
                if len(left) > 1 and self._terms.at_once > 1:  # it was at all of them
                    return outcomes + [outcome for job in left for outcome in self.do([job])]
                at = next((n for n, job in enumerate(left) if not os.path.exists(job.partial)), -1)
                outcomes += self.do(left[:at])
                try:
                    outcomes += self._do([left[at]], self._second_try(left[at], death))
                except _DeathError as last:
                    outcomes.append(refused(left[at], str(last)))
        return outcomes

    def read(self, job: Job) -> Picture:
        """Have a job's picture decoded."""
        try:
            return cast(Picture, self._ask("read", job))
        except _DeathError as death:
            return cast(Picture, self._ask("read", job, self._second_try(job, death)))

    def _do(self, jobs: list[Job], least: int = 0) -> Iterator[Outcome]:
        # Plain tuples pickle several times faster.
        return map(Outcome._make, self._ask("do", list(map(tuple, jobs)), least))

    def _second_try(self, job: Job, death: _DeathError) -> int:
        """Return the pixels to hold, so that no large picture is beside it. A crash would recur."""
        if not death.killed:
            raise death
        _log.warning("%s: the process that worked on it was killed; trying again", job.source)
        return self._pixels

    def _ask(self, order: str, argument: object, least: int = 0) -> Any:
        with self._child() as child, self._budget.share() as reserve:
            if least:
                reserve(least)
            child.line.send(order, argument)
            while (message := child.line.receive())[0] not in ("result", "error"):
                match message:
                    case "reserve", pixels:
                        reserve(max(pixels, least))
                        child.line.send()
                    case "frame", video, done, expected:
                        self._on_frame(video, done, expected)
                    case "warning", warning:
                        warnings.warn(warning, stacklevel=1)
        if message[0] == "error":
            raise message[1]
        return message[1]

    @contextmanager
    def _child(self) -> Iterator[Child]:
        """Lend a process that is ready. If the talk breaks off, a new Python takes its place."""
        idle = self._idle.get()
        try:
            child, idle = idle or self._new(fork=False), None
            try:
                if not self._started[child]:
                    self._brief(child)
                yield child
            except Exception as error:
                with self._lock:
                    del self._started[child]
                    status = child.close()
                    self._check_stopped()
                if isinstance(error, EOFError):
                    raise _DeathError(status) from None
                raise
            idle = child
        finally:
            self._idle.put(idle)

    def _new(self, fork: bool) -> Child:
        with self._lock:
            self._check_stopped()
            try:
                child = Child(serve, fork, self._terms.threads)
            except OSError as error:
                raise StartError(str(error)) from error
            self._started[child] = False
        return child

    def _brief(self, child: Child) -> None:
        try:
            child.line.await_greeting()
            child.line.send("start", self._terms)
            kind, answer = child.line.receive()
        except EOFError:
            raise StartError("it ended at once") from None
        if kind != "result":
            raise StartError(str(answer))
        self._started[child] = True

    def _check_stopped(self) -> None:
        if self._stopped:
            raise InterruptedError("the run was stopped")
