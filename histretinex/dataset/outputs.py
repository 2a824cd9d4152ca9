"""A folder that a run writes to: its hidden workspace, its ledger, and naming finished outputs."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from histretinex.dataset.ledger import NAME, Ledger, open_ledger
from histretinex.dataset.request import Request
from histretinex.dataset.store import DISK
from histretinex.dataset.task import Outcome, Task, failure
from histretinex.errors import FileError
from histretinex.io import atomic, disks, locks

_WAIT_SECONDS = 10


class Destination(NamedTuple):
    """Where some inputs go. A run has a "folder" to itself, and shares the others' folders.

    "beside" gives each input a new name in its own folder, and "file" is one that the user named.
    """

    folder: str
    kind: Literal["folder", "beside", "file"]


@dataclass
class OutputFolder:
    """An open destination. `abandoned` tells whether the last run there was killed."""

    request: Request
    path: str
    workspace: Path
    lockable: bool
    abandoned: bool = False
    recorded: bool = True  # False for a lone file, which has nothing to resume
    held: Ledger | None = None

    def ledger(self, folder: str | None = None) -> AbstractContextManager[Ledger]:
        """Give the ledger of this folder or another. One that is shared is locked for the block."""
        if self.held and folder is None:
            return nullcontext(self.held)
        setup, durable = self.request.setup, self.request.overwrite_input
        return open_ledger(folder or self.path, setup, self.lockable, durable, _WAIT_SECONDS)

    def stamp(self, target: str) -> str | None:
        """Return the stamp of whatever has an output's name."""
        try:
            return DISK.stat(target, follow=False).stamp
        except OSError:
            return None

    def is_empty(self) -> bool:
        """Tell whether the folder holds nothing but our hidden files."""
        with os.scandir(self.path) as entries:
            return all(entry.name.startswith(atomic.PREFIX) for entry in entries)

    def ignores_case(self) -> bool:
        """Tell whether names that differ only in case are one name here."""
        return self.workspace.parent.with_name(self.workspace.parent.name.upper()).exists()

    def reserve(self, tasks: Iterator[Task]) -> Iterator[Task]:
        """Pass tasks on once their outputs may be begun, which on a disk is at once."""
        return tasks

    def publish(self, tasks: list[Task], outcomes: list[Outcome]) -> Iterator[Outcome]:
        """Record the outputs of some tasks and give them their names. Yield how each ended."""
        if not self.workspace.is_dir():
            raise FileError(
                f"another run took over {self.path} while this one stood still, "
                "or its hidden folder was deleted; run the same again to go on from here"
            )
        ready = []
        for task, outcome in zip(tasks, outcomes, strict=True):
            try:
                if outcome.status != "failed":
                    _check_target(task)
                    ready.append((task, outcome))
                    continue
            except FileError as error:
                outcome = failure(task, error)
            yield outcome
        if ready and (self.recorded or ready[0][0].original is not None):
            with self.ledger() as records:
                records.record(ready)
        for task, outcome in ready:
            try:
                if not task.replaces:
                    atomic.rename(task.partial, task.target)
                elif lost := atomic.publish(
                    task.partial, task.target, partial(_check_target, task)
                ):
                    outcome = outcome._replace(notes=(*outcome.notes, *lost))
            except (OSError, FileError) as error:
                outcome = failure(task, error)
            yield outcome


@contextmanager
def open_output(request: Request, destination: Destination, lone: bool) -> Iterator[OutputFolder]:
    """Prepare a destination for writing. `lone` says that the run has one input file."""
    path, abandoned = destination.folder, list[Path]()
    with ExitStack() as stack:
        if sole := destination.kind == "folder":
            if request.output is None and not os.path.exists(path):
                stack.callback(_remove_if_empty, path)  # or the next run would take another name
            workspace, abandoned = stack.enter_context(atomic.sole_workspace(Path(path)))
        else:
            workspace = stack.enter_context(
                atomic.workspace(Path(request.output or Path(path, "beside")))
            )
        with disks.writing_to(path):
            lockable = locks.serve_sqlite(workspace / "lock")
        output = OutputFolder(request, path, workspace, lockable, bool(abandoned), sole or not lone)
        if sole:
            opened = open_ledger(path, request.setup, lockable, request.overwrite_input, wait=0)
            with opened as output.held:
                atomic.clear(abandoned)
                yield output
                unused = not any(output.held.outputs())
            if unused:
                with suppress(OSError):
                    os.unlink(os.path.join(path, NAME))
        else:
            yield output


def _remove_if_empty(folder: str) -> None:
    with suppress(OSError):
        os.rmdir(folder)


def _check_target(task: Task) -> None:
    """Refuse to replace what someone else has saved since the task began."""
    if task.original is not None:
        with suppress(OSError):
            if DISK.stat(task.target).state.startswith(task.original):
                return
        raise FileError(
            "it changed while it was being enhanced, and was left as it now is; run the same again"
        )
    if not task.replaces and os.access(task.target, os.F_OK):
        raise FileError(f"{task.target} exists; pass --overwrite to replace it")
