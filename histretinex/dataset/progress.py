"""The progress bars: one for the files, and one for each video in progress."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_T = TypeVar("_T")
_REDRAW_SECONDS = 0.2


class Bars:
    """Shows progress, from any thread. Without a `display` it does nothing."""

    def __init__(self, display: "Progress | None") -> None:
        self._display = display
        self._bars: dict[str | None, TaskID] = {}  # None stands for the files
        self._due: dict[str | None, float] = {}
        self._done = self._files = 0

    def finding(self, files: Iterable[_T]) -> Iterator[_T]:
        """Pass the files on, counting them."""
        if not self._display:
            yield from files
            return
        for count, file in enumerate(files, start=1):
            self._show(None, "finding files", count, None)
            yield file
        self._remove(None)

    def start(self, files: int) -> None:
        """Show a bar for so many files."""
        self._files = files
        self._show(None, "files", 0, files)

    def frame(self, video: str, done: int, expected: int | None) -> None:
        """Show how far a video is."""
        self._show(video, os.path.basename(video), done, expected)

    def finished(self, file: str) -> None:
        """Count a file as done."""
        self._remove(file)
        if self._display and None in self._bars:
            self._done += 1
            self._show(None, "files", self._done, self._files)

    def _show(self, key: str | None, label: str, done: int, total: int | None) -> None:
        if not self._display:
            return
        if key not in self._bars:
            self._bars[key] = self._display.add_task(label, total=total)
        elif time.monotonic() < self._due[key] and done != total:
            return
        self._due[key] = time.monotonic() + _REDRAW_SECONDS * len(self._bars)
        self._display.update(self._bars[key], completed=done, total=total, refresh=True)

    def _remove(self, key: str | None) -> None:
        if self._display and key in self._bars:
            self._display.remove_task(self._bars.pop(key))


@contextmanager
def open_bars(wanted: bool) -> Iterator[Bars]:
    """Give bars, which are drawn if they are wanted and standard error is a terminal."""
    if not (wanted and sys.stderr and sys.stderr.isatty()):
        yield Bars(None)
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        auto_refresh=False,  # its thread would make it unsafe to fork
        redirect_stdout=False,
    ) as display:
        yield Bars(display)
