"""The progress bars: one for the files, and one for each video or container in progress."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from histretinex.dataset.task import Task
from histretinex.errors import printable

FRAMES_SUFFIX = ".frames"
"""Ends the name of the file in which a worker keeps a video's frames done and expected."""

_T = TypeVar("_T")


class ProgressBars:
    """Shows progress on a `rich.progress.Progress`. Without one it does nothing."""

    def __init__(self, display: Any) -> None:
        self._display, self._videos = display, dict[str, int]()
        self._files = display and display.add_task("finding files", total=None)

    def finding(self, files: Iterable[_T]) -> Iterator[_T]:
        """Pass the files on, counting them."""
        for file in files:
            self.finished("")
            yield file

    def start(self, files: int) -> None:
        """Show a bar for so many files."""
        if self._display:
            self._display.reset(self._files, total=files, description="files")

    def begun(self, task: Task) -> Task:
        """Show a bar for the task, if it is a video or a container."""
        if self._display and task.kind in ("video", "container"):
            label, frames = printable(os.path.basename(task.source)), task.partial + FRAMES_SUFFIX
            self._videos[task.source] = self._display.add_task(label, total=None, frames=frames)
        return task

    def finished(self, file: str) -> None:
        """Count a file as done."""
        if self._display:
            self._display.advance(self._files)
            if file in self._videos:
                self._display.remove_task(self._videos.pop(file))


@contextmanager
def open_bars(wanted: bool) -> Iterator[ProgressBars]:
    """Give bars, which are drawn on standard error if they are wanted."""
    if not wanted:
        yield ProgressBars(None)
        return
    from rich import progress
    from rich.console import Console

    class Display(progress.Progress):
        def get_renderables(self) -> Any:
            for bar in self.tasks:
                with suppress(KeyError, OSError, ValueError):
                    done, expected = map(int, Path(bar.fields["frames"]).read_text().split())
                    self.update(bar.id, completed=done, total=expected or None)
            return super().get_renderables()

    with Display(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        refresh_per_second=5,
        redirect_stdout=False,
    ) as display:
        yield ProgressBars(display)
