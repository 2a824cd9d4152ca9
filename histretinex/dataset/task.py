"""A task and its outcome, as plain data. Paths are strings, as `Path` slows the coordinator."""

import errno
import os
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

from histretinex.errors import BackendError, MissingExtraError, StoreError
from histretinex.io import disks
from histretinex.io.formats import Format

Kind: TypeAlias = Literal["picture", "video", "container", "other"]
Status: TypeAlias = Literal["enhanced", "unchanged", "copied", "skipped", "failed"]

# How the two kinds of note begin that name more than their first file.
LEFT_DARK = "left dark: "
LOOKS_LIKE = "it looks like a "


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


class Outcome(NamedTuple):
    """What became of one input."""

    source: str
    status: Status
    target: str | None = None
    reason: str | None = None  # why it was skipped or failed
    notes: tuple[str, ...] = ()
    backend: str | None = None
    stamp: str = ""  # of the file that a worker wrote
    checksum: str = ""  # of that file, if it replaces its input
    failed_members: tuple[tuple[str, str], ...] = ()  # of a container, each with the cause
    unused_patterns: tuple[str, ...] | None = None  # of --exclude, on a container that was read
    killed_worker: bool = False


def fail_task(task: Task, reason: str) -> Outcome:
    """Fail a task, and remove what was written for it."""
    with suppress(OSError):
        os.unlink(task.partial)
    return Outcome(task.source, "failed", reason=reason)


def outcome_of_error(task: Task, error: Exception) -> Outcome:
    """Turn an error into a failed outcome, or raise it if every other file would meet it too."""
    if isinstance(error, BackendError | StoreError):
        raise error
    code = disks.full_or_read_only(error)
    if isinstance(error, PermissionError) and not error.filename2:
        code = code or (errno.EACCES if error.filename == task.partial else None)
    if code:
        raise disks.write_error(os.path.dirname(task.target), code) from error
    return fail_task(task, _cause(task, error))


def _cause(task: Task, error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory for it; try fewer --workers"
    if isinstance(error, OSError) and error.strerror:
        if error.filename == task.source:
            return f"it cannot be opened: {error.strerror}"
        return f"{task.target} cannot be written: {error.strerror}"
    return str(error) if isinstance(error, ValueError | MissingExtraError) else repr(error)
