"""A local output folder: its temporary files, its ledger, and renaming finished outputs."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from histretinex.dataset.output.ledger import NAME, Ledger, LedgerSettings, open_ledger
from histretinex.dataset.stamps import crc_of, file_info
from histretinex.dataset.task import Outcome, Task, outcome_of_error
from histretinex.errors import FileError
from histretinex.io import atomic, disks, locks

_WAIT_SECONDS = 10


class Destination(NamedTuple):
    """The folder that some inputs' outputs go to.

    A run locks a "folder" for itself. With "beside", each output gets a new name beside its input,
    and with "file" the user has named the one output; other runs may write there too.
    """

    folder: str
    kind: Literal["folder", "beside", "file"]
    given: str | None = None  # the output that the user named, if any


@dataclass
class OutputFolder:
    """An open destination. `workspace` is the hidden folder of its unfinished outputs."""

    settings: LedgerSettings
    path: str
    workspace: Path
    lockable: bool  # whether its file system has the locks that SQLite needs
    last_run_killed: bool = False
    uses_ledger: bool = True  # False for a single file, which has nothing to resume
    own_ledger: Ledger | None = None  # open for the whole run, in a locked folder

    def ledger(self, folder: str | None = None) -> AbstractContextManager[Ledger]:
        """Open the ledger of this folder or another, and lock it for the block."""
        if self.own_ledger and folder is None:
            return nullcontext(self.own_ledger)
        return open_ledger(folder or self.path, self.settings, self.lockable, _WAIT_SECONDS)

    def stamp(self, target: str) -> str | None:
        """Return the stamp of whatever has an output's name."""
        try:
            return file_info(target, follow=False).stamp
        except OSError:
            return None

    def crc(self, target: str) -> int | None:
        """Return the CRC-32 of an output, if it can be read."""
        try:
            return crc_of(target) if os.path.isfile(target) else None
        except OSError:
            return None

    def restamp(self, target: str, stamp: str) -> None:
        """Record the new stamp of an output whose content is as it was."""
        with self.ledger() as records:
            records.confirm({target: stamp})

    def is_empty(self) -> bool:
        """Tell whether the folder holds nothing but our hidden files."""
        with os.scandir(self.path) as entries:
            return all(entry.name.startswith(atomic.PREFIX) for entry in entries)

    def ignores_case(self) -> bool:
        """Tell whether names that differ only in case are one name here."""
        return self.workspace.parent.with_name(self.workspace.parent.name.upper()).exists()

    def reserve(self, tasks: Iterator[Task]) -> Iterator[Task]:
        """Pass tasks on once their outputs may be written, which on a disk is at once."""
        return tasks

    def publish(self, tasks: list[Task], outcomes: list[Outcome]) -> Iterator[Outcome]:
        """Record the outputs of some tasks, rename them, and yield their final outcomes."""
        if not self.workspace.is_dir():
            raise FileError(
                f"another run took over {self.path} while this one stood still, "
                "or its hidden folder was deleted; run the same again to go on from here"
            )
        ready = []
        for task, outcome in zip(tasks, outcomes, strict=True):
            try:
                if outcome.stamp:
                    _check_target(task)
                    ready.append((task, outcome))
                    continue
            except FileError as error:
                outcome = outcome_of_error(task, error)
            yield outcome
        if ready and (self.uses_ledger or ready[0][0].original is not None):
            with self.ledger() as records:
                records.record(ready)
        renewed: dict[str, str] = {}
        for task, outcome in ready:
            try:
                if task.replaces:
                    lost = atomic.publish(task.partial, task.target, partial(_check_target, task))
                    outcome = outcome._replace(notes=(*outcome.notes, *lost))
                    renewed |= {task.target: outcome.stamp} if task.existing else {}
                else:
                    atomic.rename(task.partial, task.target)
            except (OSError, FileError) as error:
                outcome = outcome_of_error(task, error)
            yield outcome
        if renewed and self.own_ledger:
            self.own_ledger.confirm(renewed)


@contextmanager
def open_folder(
    destination: Destination, settings: LedgerSettings, single_file: bool
) -> Iterator[OutputFolder]:
    """Prepare a destination for writing. `single_file` says that the run has no other."""
    path, abandoned = destination.folder, list[Path]()
    with ExitStack() as stack:
        if exclusive := destination.kind == "folder":
            if destination.given is None and not os.path.exists(path):
                stack.callback(_remove_if_empty, path)  # or the next run would take another name
            workspace, abandoned = stack.enter_context(atomic.exclusive_workspace(Path(path)))
        else:
            target = Path(destination.given or Path(path, "beside"))
            workspace = stack.enter_context(atomic.workspace(target))
        with disks.writing_to(path):
            lockable = locks.supports_fcntl_locks(workspace / "lock")
        if not exclusive:
            yield OutputFolder(settings, path, workspace, lockable, uses_ledger=not single_file)
            return
        with open_ledger(path, settings, lockable, wait=0) as ledger:
            atomic.clear(abandoned)
            yield OutputFolder(
                settings, path, workspace, lockable, bool(abandoned), own_ledger=ledger
            )
            unused = not any(ledger.outputs())
        if unused:
            with suppress(OSError):
                os.unlink(os.path.join(path, NAME))


def _remove_if_empty(folder: str) -> None:
    with suppress(OSError):
        os.rmdir(folder)


def _check_target(task: Task) -> None:
    """Refuse to replace what someone else has saved since the task began."""
    if task.original is not None:
        with suppress(OSError):
            if file_info(task.target).state.startswith(task.original):
                return
        raise FileError(
            "it changed while it was being enhanced, and was left as it now is; run the same again"
        )
    if task.existing:
        with suppress(OSError):
            if file_info(task.target, follow=False).stamp != task.existing:
                raise FileError(f"{task.target} changed during the run, and was left as it now is")
    if not task.replaces and os.access(task.target, os.F_OK):
        raise FileError(f"{task.target} exists; pass --overwrite to replace it")
