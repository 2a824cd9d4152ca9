"""One file's work, and how it ended."""

import errno
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from histretinex.errors import BackendError, MissingExtraError
from histretinex.io.formats import Format

Kind: TypeAlias = Literal["picture", "video", "other"]
Status: TypeAlias = Literal["enhanced", "unchanged", "copied", "skipped", "failed"]


@dataclass(frozen=True)
class Job:
    """A file to enhance or copy.

    Attributes
    ----------
    partial : Path
        Where a worker writes what is to become `target`.
    format : Format or None
        What to write a picture as. None keeps what it turns out to be.
    size : int
        The bytes in `source`.
    stamp : str
        Changes when `source` does, or in a sequence when an earlier frame does.
    wanted : bool
        False for a frame that is needed only for its effect on later frames.
    name : Path or None
        The path of `source` below the input that it was found in.
    """

    source: Path
    target: Path
    partial: Path
    kind: Kind
    format: Format | None
    size: int
    stamp: str
    notes: tuple[str, ...] = ()
    wanted: bool = True
    name: Path | None = None


@dataclass(frozen=True)
class Outcome:
    """What became of one input. `reason` says why it was skipped or failed."""

    source: Path
    status: Status
    target: Path | None = None
    reason: str | None = None
    notes: tuple[str, ...] = ()
    backend: str | None = None


def stamp_of(status: os.stat_result) -> str:
    """Return a text that changes when the file does."""
    return f"{status.st_size}:{status.st_mtime_ns}"


def disk_full(where: Path) -> OSError:
    """Return the error that ends a run when there is no room."""
    advice = "free some space and run the same again, which goes on from here"
    return OSError(errno.ENOSPC, f"the disk is full, or the quota is used up, at {where}; {advice}")


def failure(job: Job, error: Exception) -> Outcome:
    """Blame the file, unless every other file would meet the same error: then raise."""
    if isinstance(error, BackendError):
        raise error
    if _is_disk_full(error):
        raise disk_full(job.target.parent) from error
    return Outcome(job.source, "failed", reason=_cause(job, error))


def _is_disk_full(error: BaseException | None) -> bool:
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return True
    return error is not None and _is_disk_full(error.__cause__)


def _cause(job: Job, error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory for it; try fewer --workers"
    if isinstance(error, OSError) and error.strerror:
        if error.filename == str(job.source):
            return f"it cannot be opened: {error.strerror}"
        return f"{job.target} cannot be written: {error.strerror}"
    return str(error) if isinstance(error, ValueError | MissingExtraError) else repr(error)
