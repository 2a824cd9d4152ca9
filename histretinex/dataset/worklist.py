"""The list of a run's files, with an output of its own for each.

It lives in a temporary database, which spills to disk, so its length costs no memory.
"""

import os
import sqlite3
import stat
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, cast

from histretinex.dataset.exclusion import Exclusion
from histretinex.dataset.job import Job, Kind, Outcome, Status, stamp_of
from histretinex.dataset.naming import classify, left_dark
from histretinex.dataset.sources import Found, natural_key
from histretinex.io.formats import Format

_SCHEMA = """
CREATE TABLE files (
    source UNIQUE, kind, reason, name, target, size, stamp, identity, note, folder, rank
);
CREATE INDEX identities ON files (identity);
CREATE TABLE claims (name PRIMARY KEY, source) WITHOUT ROWID;
"""
_EXCLUDED = "it matches --exclude"
_IN_ORDER = (
    "SELECT source, kind, reason, name, target, size, stamp, identity, note FROM files "
    "ORDER BY folder, rank, source"
)


class _Row(NamedTuple):
    """Paths are bytes, as a name need not be valid text. `kind` may be "skipped" or "failed"."""

    source: bytes
    kind: str
    reason: str | None = None
    name: bytes = b""
    target: bytes = b""
    size: int = 0
    stamp: str = ""
    identity: str = ""
    note: str | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return (self.note,) if self.note else ()


class Worklist:
    """Collects inputs, and then yields a job for each, in natural order."""

    def __init__(
        self, wanted: Format | None, copy_others: bool, exclusion: Exclusion | None = None
    ) -> None:
        self._wanted, self._copy_others = wanted, copy_others
        self._exclusion = exclusion or Exclusion(None)
        self._db = sqlite3.connect("")
        self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    def add(self, files: Iterable[Found]) -> None:
        """Take in files. One that is found twice counts once."""
        rows = ((*self._examine(found), *_order(found.path)) for found in files)
        self._db.executemany("INSERT OR IGNORE INTO files VALUES (?,?,?,?,?,?,?,?,?,?,?)", rows)

    def count(self, *kinds: str) -> int:
        """Count the files of those kinds, or else all."""
        counts = dict(self._db.execute("SELECT kind, count(*) FROM files GROUP BY kind"))
        return sum(counts.get(kind, 0) for kind in kinds or counts)

    def size(self) -> int:
        """Add up the bytes in pictures and videos."""
        query = "SELECT total(size) FROM files WHERE kind != 'other'"
        return int(self._db.execute(query).fetchone()[0])

    def first_left_dark(self) -> str | None:
        """Name a picture or video that we cannot read, with the cause."""
        row = self._db.execute("SELECT source, note FROM files WHERE note IS NOT NULL").fetchone()
        return row and f"{_path(row[0]).name}: {row[1]}"

    def excludes(self, source: Path) -> bool:
        """Tell whether an input is skipped because of a pattern."""
        query = "SELECT 1 FROM files WHERE source = ? AND reason = ?"
        return self._db.execute(query, (os.fsencode(source), _EXCLUDED)).fetchone() is not None

    def holds(self, path: Path) -> bool:
        """Tell whether a file is one of the inputs, under whatever name."""
        try:
            identity = _identity(path, path.lstat())
        except OSError:
            return False
        query = "SELECT 1 FROM files WHERE identity = ?"
        return self._db.execute(query, (identity,)).fetchone() is not None

    def discard(self, path: Path) -> None:
        """Forget one of the inputs."""
        self._db.execute("DELETE FROM files WHERE identity = ?", (_identity(path, path.lstat()),))

    def jobs(self, output: Path, workspace: Path) -> Iterator[Job | Outcome]:
        """Yield a job for each input, or its outcome if there is nothing to do."""
        folded = workspace.parent.with_name(workspace.parent.name.upper()).exists()
        for row in self._rows():  # a file that keeps its name has the first claim to it
            if row.reason is None and row.target == row.name:
                self._claim(_path(row.name), row.source, folded)
        for number, row in enumerate(self._rows()):
            if row.reason is not None:
                yield Outcome(
                    _path(row.source), cast(Status, row.kind), reason=row.reason, notes=row.notes
                )
            else:
                yield self._job(row, output, workspace / str(number), folded)

    def _rows(self) -> Iterator[_Row]:
        return map(_Row._make, self._db.execute(_IN_ORDER))

    def _examine(self, found: Found) -> _Row:
        source = os.fsencode(found.path)
        excluded = self._exclusion.matches(found.path, found.name)
        if excluded and not self._copy_others and not os.path.isfile(found.path):  # noqa: PTH113
            return _Row(source, "skipped", _EXCLUDED)
        if found.skipped or found.failed:
            return _Row(
                source, "failed" if found.failed else "skipped", found.failed or found.skipped
            )
        try:
            status = found.path.stat()
            if not stat.S_ISREG(status.st_mode):
                return _Row(source, "skipped", "it is not an ordinary file")
            kind, target = (
                ("other", found.path.name) if excluded else classify(found.path, self._wanted)
            )
            note = left_dark(found.path) if kind == "other" and not excluded else None
        except OSError as error:
            return _Row(source, "failed", f"it cannot be opened: {error.strerror}")
        identity = _identity(found.path, status)
        if kind == "other" and not self._copy_others:
            reason = (
                _EXCLUDED if excluded else note or "it is no picture or video in a known format"
            )
            return _Row(source, "skipped", reason, identity=identity, note=note)
        names = os.fsencode(found.name), os.fsencode(found.name.with_name(target))
        return _Row(source, kind, None, *names, status.st_size, stamp_of(status), identity, note)

    def _job(self, row: _Row, output: Path, partial: Path, folded: bool) -> Job | Outcome:
        source, target = _path(row.source), _path(row.target)
        notes = row.notes
        owner = self._claim(target, row.source, folded)
        if owner != row.source and row.target != row.name:
            target = target.with_name(source.name + target.suffix)
            notes = ("kept the old extension in the name, as another input has the same stem",)
            owner = self._claim(target, row.source, folded)
        if owner != row.source:
            reason = f"{output / target} is the output of {_path(owner)}; rename one of the two"
            return Outcome(source, "failed", reason=reason)
        kind = cast(Kind, row.kind)
        return Job(
            source,
            output / target,
            partial,
            kind,
            self._wanted,
            row.size,
            row.stamp,
            notes,
            name=_path(row.name),
        )

    def _claim(self, target: Path, source: bytes, folded: bool) -> bytes:
        """Return the input that the name belongs to: the first to ask. `folded` ignores case."""
        text = unicodedata.normalize("NFD", str(target).casefold()) if folded else target
        name = os.fsencode(text)
        if self._db.execute("INSERT OR IGNORE INTO claims VALUES (?, ?)", (name, source)).rowcount:
            return source
        query = "SELECT source FROM claims WHERE name = ?"
        return bytes(self._db.execute(query, (name,)).fetchone()[0])


def _path(encoded: bytes) -> Path:
    return Path(os.fsdecode(encoded))


def _order(path: Path) -> tuple[bytes, bytes]:
    folder = str(path.parent)
    return natural_key(folder) + b"\0" + os.fsencode(folder), natural_key(path.name)


def _identity(path: Path, status: os.stat_result) -> str:
    # Some network drives number no files.
    return f"{status.st_dev}:{status.st_ino}" if status.st_ino else ascii(path.resolve())
