"""Select the pictures among a container's members, and collect what becomes of them."""

import hashlib
import io
import shutil
from collections import deque
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from histretinex.dataset.exclusion import Exclusion
from histretinex.dataset.execute import references
from histretinex.dataset.execute.worker import EncodedPicture, as_copy
from histretinex.dataset.task import (
    LEFT_DARK,
    LOOKS_LIKE,
    MEMBER_LOOKS_LIKE,
    NEEDS_NO_CHANGE,
    Outcome,
    Task,
    cause_of,
)
from histretinex.errors import FileError
from histretinex.io import decode_picture, formats, unsupported
from histretinex.io.containers import suffix_of
from histretinex.io.containers.member import MAX_BYTES, Member, Replacement
from histretinex.io.video import is_video

_MAX_NOTES = 20
_BLOCK = 1 << 20


class Members:
    """The members of one container. `enhanced` and `unchanged` count its pictures so far."""

    def __init__(self, task: Task, exclusion: Exclusion) -> None:
        self.enhanced = self.unchanged = 0
        self._task, self._exclusion, self._places = task, exclusion, deque[Any]()
        self._backend: str | None = None
        self._notes: list[str] = []
        self._failed: list[tuple[str, str]] = []
        self._level_changes, self._done_before = 0.0, 0
        self._known = np.sort(np.frombuffer(task.done_members, np.uint64))
        self._digests = bytearray()  # of the bright pictures, if the container replaces its input

    def note(self, note: str) -> None:
        if note not in self._notes and len(self._notes) <= _MAX_NOTES:
            more = "it has more members with warnings than are listed"
            self._notes.append(note if len(self._notes) < _MAX_NOTES else more)

    def pictures(self, members: Iterator[Member]) -> Iterator[Task]:
        """Yield a task for each picture, which holds its bytes."""
        while True:
            try:
                member = next(members, None)
            except (FileError, MemoryError):
                raise
            except Exception as error:
                raise FileError(f"it is damaged, or not what its name says: {error}") from error
            if member is None:
                return
            yield from self._task_for(member)

    def record(self, picture: Task, result: EncodedPicture | Outcome) -> Replacement | None:
        """Record the next picture's result, in order. Return its new content, if it has any."""
        place = self._places.popleft()
        if isinstance(result, Outcome):
            self._failed.append((picture.source, str(result.reason)))
            return None
        suffix = "" if picture.is_cell else result.suffix
        if not (result.changed or suffix):
            self.unchanged += 1
            return None
        self.enhanced, self._backend = self.enhanced + 1, result.backend
        self._level_changes += result.level_change
        if self._task.original is not None:
            self._digests += _digest(result.data)
        if suffix:
            self.note(f"its pictures become {suffix}; a label or a loader may expect the old names")
        for note in result.notes:
            self.note(note.replace(LOOKS_LIKE, MEMBER_LOOKS_LIKE, 1))
        return Replacement(place, result.data, suffix)

    def closing_notes(self) -> list[str]:
        """Return the notes, once all the members have been read."""
        if self._done_before:
            self.note("passed over the pictures in it that were enhanced in place before")
        if not (self.enhanced or self.unchanged or self._failed or self._notes):
            self.note("found no picture in it to enhance")
        return self._notes

    def complete(self, outcome: Outcome) -> Outcome:
        """Add what became of the members to the container's outcome."""
        outcome = outcome._replace(unused_patterns=tuple(self._exclusion.unused))
        if outcome.status == "skipped":
            return outcome
        pictures = self.enhanced + self.unchanged
        outcome = outcome._replace(
            backend=self._backend,
            failed_members=tuple(sorted(self._failed)),
            member_digests=bytes(self._digests),
            level_change=round(self._level_changes / pictures, 1) if pictures else None,
        )
        if self.enhanced:
            return outcome
        bright = self.unchanged and not (self._failed or self._notes)
        reason = NEEDS_NO_CHANGE if bright else "no picture in it was changed"
        return as_copy(outcome._replace(reason=reason), reason)

    def _task_for(self, member: Member) -> Iterator[Task]:
        try:
            data = self._read(member)
        except Exception as error:
            cause = cause_of(self._task, error) if isinstance(error, MemoryError) else str(error)
            self._failed.append((member.label, cause))
            return
        if data is not None and not self._was_enhanced(data):
            self._places.append(member.place)
            picture = Task(member.label, "", "", "picture", None, len(data), "", member.name)
            yield picture._replace(original=self._task.original, data=data, is_cell=member.is_cell)

    def _was_enhanced(self, data: bytes) -> bool:
        """Tell whether a picture is the result of an earlier run in place."""
        if not len(self._known):
            return False
        digest = np.frombuffer(_digest(data), np.uint64)
        at = min(int(np.searchsorted(self._known, digest)[0]), len(self._known) - 1)
        if known := bool(self._known[at] == digest[0]):
            self._done_before += 1
            self._digests += digest.tobytes()
        return known

    def _read(self, member: Member) -> bytes | None:
        """Return the bytes of a member that would be enhanced as a loose file."""
        name = PurePosixPath(member.name.lstrip("/"))
        what = f"its {'column' if member.is_cell else 'member'} {member.name}"
        if self._exclusion and self._exclusion.matches(whole := Path(self._task.name, name), whole):
            if member.must_read and not member.is_cell:
                _verify(member.open(), member)
            return None
        if member.left_dark:
            self.note(f"{LEFT_DARK}{what}: {member.left_dark}")
            return None
        hidden = not member.is_cell and any(p[0] == "." and p != ".." for p in name.parts)
        named = not (hidden or member.is_cell) and formats.by_suffix(name.suffix)
        try:
            file = member.open()
            header = file.read(formats.HEADER_SIZE)
        except Exception:
            if named or member.must_read:
                raise
            return None
        with file:
            is_picture = formats.by_content(header, name.suffix)
            if is_picture and not hidden:
                return _read_whole(header, file, member)
            if named:
                decode_picture(io.BytesIO(header), name.suffix)  # which says what it is instead
            if cause := "it is hidden" if is_picture else _skip_reason(name, header):
                self.note(f"{LEFT_DARK}{what}: {cause}")
            elif references.leads_elsewhere(name.suffix.lower(), header, None):
                self.note(f"{what} sets a data set's folder, which may hold the dark pictures")
            if member.must_read:
                _verify(file, member)
        return None


def _read_whole(header: bytes, file: IO[bytes], member: Member) -> bytes:
    if member.size > MAX_BYTES:
        raise FileError(f"it has {member.size:,} bytes, more than the limit of {MAX_BYTES:,}")
    whole = io.BytesIO()  # which gives up its buffer without a copy
    whole.write(header)
    shutil.copyfileobj(file, whole, _BLOCK)
    return whole.getvalue()


def _verify(file: IO[bytes], member: Member) -> None:
    """Read a member to its end, where its checksum is tested, unless that would take too long."""
    while member.size <= MAX_BYTES and file.read(_BLOCK):
        pass


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:8]


def _skip_reason(name: PurePosixPath, header: bytes) -> str | None:
    if suffix_of(name.name):
        return "a container within a container is copied as it is"
    if is_video(header):
        return "a video within a container is copied as it is"
    return unsupported.reason(header, name.suffix)
