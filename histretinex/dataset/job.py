"""One file's work, and how it ended.

Paths are strings here. One process plans and publishes for all the others, and `Path` objects
would take most of its time.
"""

import errno
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

from histretinex.errors import BackendError, MissingExtraError
from histretinex.io import disks
from histretinex.io.formats import Format

Kind: TypeAlias = Literal["picture", "video", "other"]
Status: TypeAlias = Literal["enhanced", "unchanged", "copied", "skipped", "failed"]


class Job(NamedTuple):
    """A file to enhance or copy.

    Attributes
    ----------
    partial : str
        Where a worker writes what is to become `target`.
    format : Format or None
        What to write a picture as. None keeps what it turns out to be.
    size : int
        The bytes in `source`.
    stamp : str
        Changes when `source` does, or in a sequence when an earlier frame does.
    name : str
        The path of `source` below the input that it was found in.
    wanted : bool
        False for a frame that is needed only for its effect on later frames.
    replaces : bool
        Whether a file that is found at `target` may be replaced.
    original : str or None
        If `target` is `source`, under whatever name: its `state_of` before it was read.
    """

    source: str
    target: str
    partial: str
    kind: Kind
    format: Format | None
    size: int
    stamp: str
    name: str
    notes: tuple[str, ...] = ()
    wanted: bool = True
    replaces: bool = False
    original: str | None = None


class Outcome(NamedTuple):
    """What became of one input. `reason` says why it was skipped or failed.

    `stamp` is that of the file that a worker wrote.
    """

    source: str
    status: Status
    target: str | None = None
    reason: str | None = None
    notes: tuple[str, ...] = ()
    backend: str | None = None
    stamp: str = ""


Finish: TypeAlias = Callable[[list[Job], list[Outcome]], None]
"""Takes jobs when they end, on the thread that started the run."""


def stamp_of(status: os.stat_result) -> str:
    """Return a text that changes when the file does."""
    return f"{status.st_size}:{status.st_mtime_ns}"


def state_of(path: str) -> str:
    """Like a stamp, but it also changes with a save that puts the old time back."""
    status = os.stat(path)
    # The time of the last change also moves when another of a file's hard links is replaced.
    return f"{stamp_of(status)}:{status.st_ctime_ns if status.st_nlink < 2 else ''}"


def same_file(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    """Tell whether two paths lead to one existing file."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        return False


def refused(job: Job, reason: str) -> Outcome:
    """Fail a job, and remove what was written for it."""
    with suppress(OSError):
        os.unlink(job.partial)
    return Outcome(job.source, "failed", reason=reason)


def failure(job: Job, error: Exception) -> Outcome:
    """Blame the file, unless every other file would meet the same error: then raise."""
    if isinstance(error, BackendError):
        raise error
    code = disks.refusal(error)
    if isinstance(error, PermissionError) and (error.filename, error.filename2) == (
        job.partial,
        None,
    ):
        code = code or errno.EACCES
    if code:
        raise disks.unwritable(os.path.dirname(job.target), code) from error
    return refused(job, _cause(job, error))


def _cause(job: Job, error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory for it; try fewer --workers"
    if isinstance(error, OSError) and error.strerror:
        if error.filename == job.source:
            return f"it cannot be opened: {error.strerror}"
        return f"{job.target} cannot be written: {error.strerror}"
    return str(error) if isinstance(error, ValueError | MissingExtraError) else repr(error)
