"""A task and its outcome, as plain data. Paths are strings, as `Path` slows the coordinator."""

import errno
import os
import re
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

from histretinex.errors import BackendError, MissingExtraError, StoreError
from histretinex.io import disks
from histretinex.io.formats import Format

Kind: TypeAlias = Literal["picture", "video", "container", "other"]
Status: TypeAlias = Literal["enhanced", "unchanged", "copied", "skipped", "failed"]

# How the kinds of note begin that name more than their first file.
LEFT_DARK = "left dark: "
LOOKS_LIKE = "it looks like a "
MEMBER_LOOKS_LIKE = "a picture in it looks like a "
KEPT = "kept your "
MISLEADS = "its copy "

NEEDS_NO_CHANGE = "it needs no change"
"""The reason given for an input whose pixels the look leaves as they are."""


class RefusedObjectError(StoreError):
    """A store refuses a request for one object, as for an archived one. Others may succeed."""


class Task(NamedTuple):
    """A file to enhance or copy."""

    source: str
    target: str
    partial: str  # where a worker writes what is to become `target`
    kind: Kind
    format: Format | None  # None keeps a picture's own
    size: int
    stamp: str  # the `FileInfo.stamp` of `source`; in a sequence, also of the earlier frames
    name: str  # the path of `source` below the input that it was found in
    notes: tuple[str, ...] = ()
    needs_output: bool = True  # False for a frame that is needed only for its effect on later ones
    replaces: bool = False  # whether a file at `target` may be replaced
    original: str | None = None  # if `target` is `source`: its `FileInfo.state` before it was read
    data: bytes | None = None  # the content of a container's member, which has no path
    is_cell: bool = False  # whether that member is a table's cell, and `name` its column
    existing: str = ""  # the stamp of what was at `target` when the task was planned
    redone_among: int = 0  # see `Record`
    done_members: bytes = b""  # the `member_digests` of containers that were enhanced in place
    turn: int = 0  # a video's number among the run's videos, which chooses its GPU


class Outcome(NamedTuple):
    """What became of one input."""

    source: str
    status: Status
    target: str | None = None
    reason: str | None = None  # why it was skipped, failed or not changed
    notes: tuple[str, ...] = ()
    backend: str | None = None
    stamp: str = ""  # of the file that a worker wrote
    crc: int | None = None  # of that file, to know it again once its time has changed
    checksum: str = ""  # the SHA-256 of that file, if it replaces its input
    member_digests: bytes = b""  # 8 bytes for each enhanced picture, if a container is replaced
    level_change: float | None = None  # of a picture's mean, in 8-bit levels
    failed_members: tuple[tuple[str, str], ...] = ()  # of a container, each with the cause
    unused_patterns: tuple[str, ...] | None = None  # of --exclude, on a container that was read
    killed_worker: bool = False


def fail_task(task: Task, reason: str) -> Outcome:
    """Fail a task, and remove what was written for it."""
    with suppress(OSError):
        os.unlink(task.partial)
    return Outcome(task.source, "failed", reason=reason)


def keep_output(task: Task, why: str = "is not what an earlier run wrote") -> Outcome:
    """Skip a task, because the file under its output's name is the user's own work."""
    note = f"{KEPT}output of it, which {why}; pass --overwrite to replace it"
    return Outcome(task.source, "skipped", task.target, f"{task.target} {why}", (note,))


def may_pass(cause: str) -> bool:
    """Tell whether a failure lay with the machine, by its text, which is all that ledgers keep."""
    return bool(re.search(r"memory|alloc|pip install", cause, re.IGNORECASE))


def outcome_of_error(task: Task, error: Exception) -> Outcome:
    """Turn an error into a failed outcome, or raise it if every other file would meet it too."""
    if isinstance(error, RefusedObjectError):
        return fail_task(task, str(error))
    if isinstance(error, BackendError | StoreError):
        raise error
    code = disks.full_or_read_only(error)
    if isinstance(error, PermissionError) and not error.filename2:
        code = code or (errno.EACCES if error.filename == task.partial else None)
    if code:
        raise disks.write_error(os.path.dirname(task.target), code) from error
    return fail_task(task, cause_of(task, error))


def cause_of(task: Task, error: Exception) -> str:
    """Describe an error for the user."""
    if isinstance(error, MemoryError):
        return "there is not enough memory for it; try fewer --workers"
    if isinstance(error, OSError) and error.strerror:
        if error.filename == task.source:
            return f"it cannot be opened: {error.strerror}"
        return f"{task.target} cannot be written: {error.strerror}"
    return str(error) if isinstance(error, ValueError | MissingExtraError) else repr(error)
