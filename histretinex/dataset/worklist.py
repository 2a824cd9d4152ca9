"""The list of a run's files, with an output of its own for each.

It lives in a temporary database, which spills to disk, so its length costs no memory.
"""

import os
import sqlite3
import stat
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from operator import methodcaller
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
CREATE TABLE claims (name PRIMARY KEY, source) WITHOUT ROWID;
"""
# As `os.fsencode` and `os.fsdecode`, without their checks.
_CODING = sys.getfilesystemencoding(), sys.getfilesystemencodeerrors()
_encoded = cast("Callable[[str], bytes]", methodcaller("encode", *_CODING))
_decoded = cast("Callable[[bytes], str]", methodcaller("decode", *_CODING))
_EXCLUDED = "it matches --exclude"
_ORDER = "ORDER BY folder, rank, source"


class _Row(NamedTuple):
    """Paths are bytes, as a name need not be valid text. `kind` may be "skipped" or "failed".

    `target` is empty if it is `name`.
    """

    source: bytes
    kind: str
    reason: str = ""
    name: bytes = b""
    target: bytes = b""
    size: int = 0
    stamp: str = ""
    identity: str = ""
    note: str = ""


class Worklist:
    """Collects inputs, and then yields a job for each, in natural order."""

    def __init__(
        self, db: sqlite3.Connection, wanted: Format | None, copy_others: bool, exclusion: Exclusion
    ) -> None:
        self._db, self._exclusion = db, exclusion
        self._wanted, self._copy_others = wanted, copy_others
        self._counts: dict[str, int] = {}
        db.executescript(_SCHEMA)
        db.create_function("folded", 1, _folded, deterministic=True)

    def add(self, files: Iterable[Found]) -> None:
        """Take in files. One that is found twice counts once."""
        rows = (self._examine(found) + _order(found.path) for found in files)
        self._db.executemany("INSERT OR IGNORE INTO files VALUES (?,?,?,?,?,?,?,?,?,?,?)", rows)
        self._db.execute("CREATE INDEX IF NOT EXISTS identities ON files (identity)")
        self._counts = {}

    def count(self, *kinds: str) -> int:
        """Count the files of those kinds, or else all."""
        if not self._counts:
            self._counts = dict(self._db.execute("SELECT kind, count(*) FROM files GROUP BY kind"))
        return sum(self._counts.get(kind, 0) for kind in kinds or self._counts)

    def size(self) -> int:
        """Add up the bytes in pictures and videos."""
        query = "SELECT total(size) FROM files WHERE kind != 'other'"
        return int(self._db.execute(query).fetchone()[0])

    def first_left_dark(self) -> str | None:
        """Name a picture or video that we cannot read, with the cause."""
        row = self._db.execute("SELECT source, note FROM files WHERE note != ''").fetchone()
        return row and f"{os.path.basename(_decoded(row[0]))}: {row[1]}"

    def excludes(self, source: str) -> bool:
        """Tell whether an input is skipped because of a pattern."""
        query = "SELECT 1 FROM files WHERE source = ? AND reason = ?"
        return self._db.execute(query, (_encoded(source), _EXCLUDED)).fetchone() is not None

    def holds(self, path: str) -> bool:
        """Tell whether a file is one of the inputs, under whatever name."""
        try:
            identity = _identity(path, os.lstat(path))
        except OSError:
            return False
        query = "SELECT 1 FROM files WHERE identity = ?"
        return self._db.execute(query, (identity,)).fetchone() is not None

    def discard(self, path: str) -> None:
        """Forget one of the inputs."""
        self._db.execute("DELETE FROM files WHERE identity = ?", (_identity(path, os.lstat(path)),))
        self._counts = {}

    def jobs(self, output: Path, workspace: Path) -> Iterator[Job | Outcome]:
        """Yield a job for each input, or its outcome if there is nothing to do."""
        ignores_case = workspace.parent.with_name(workspace.parent.name.upper()).exists()
        key = "folded(files.name)" if ignores_case else "files.name"
        self._db.execute(  # a file that keeps its name has the first claim to it
            f"INSERT OR IGNORE INTO claims SELECT {key}, source FROM files "
            f"WHERE reason = '' AND target = x'' {_ORDER}"
        )
        rows = self._db.execute(
            "SELECT source, kind, reason, name, target, size, stamp, note, "
            f"(SELECT source FROM claims WHERE claims.name = {key}) FROM files {_ORDER}"
        )
        out, hidden = os.path.join(output, ""), os.path.join(workspace, "")
        for number, (raw, kind, reason, name, new, size, stamp, note, owner) in enumerate(rows):
            source, name, notes = _decoded(raw), _decoded(name), (note,) if note else ()
            if reason:
                yield Outcome(source, cast(Status, kind), reason=reason, notes=notes)
                continue
            target = _decoded(new) if new else name
            if new and (owner := self._claim(target, raw, ignores_case)) != raw:
                target = name + os.path.splitext(target)[1]
                notes = ("kept the old extension in the name, as another input has the same stem",)
                owner = self._claim(target, raw, ignores_case)
            if owner == raw:
                paths = source, out + target, f"{hidden}{number}"
                yield Job(*paths, cast(Kind, kind), self._wanted, size, stamp, name, notes)
            else:
                reason = f"{out}{target} is the output of {_decoded(owner)}; rename one of the two"
                yield Outcome(source, "failed", reason=reason)

    def _examine(self, found: Found) -> _Row:
        path, name, skipped, failed = found
        source = _encoded(path)
        excluded = bool(self._exclusion) and self._exclusion.matches(Path(path), Path(name))
        if excluded and not self._copy_others and not os.path.isfile(path):
            return _Row(source, "skipped", _EXCLUDED)
        if reason := failed or skipped:
            return _Row(source, "failed" if failed else "skipped", reason)
        folder, separator, own = name.rpartition(os.sep)
        try:
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode):
                return _Row(source, "skipped", "it is not an ordinary file")
            kind, new = ("other", own) if excluded else classify(path, self._wanted)
            note = (left_dark(Path(path)) if kind == "other" and not excluded else None) or ""
        except OSError as error:
            return _Row(source, "failed", f"it cannot be opened: {error.strerror}")
        identity = _identity(path, status)
        if kind == "other" and not self._copy_others:
            reason = (
                _EXCLUDED if excluded else note or "it is no picture or video in a known format"
            )
            return _Row(source, "skipped", reason, identity=identity, note=note)
        names = _encoded(name), b"" if new == own else _encoded(folder + separator + new)
        return _Row(source, kind, "", *names, status.st_size, stamp_of(status), identity, note)

    def _claim(self, target: str, source: bytes, ignores_case: bool) -> bytes:
        """Return the input that the name belongs to: the first to ask."""
        name = _folded(_encoded(target)) if ignores_case else _encoded(target)
        if self._db.execute("INSERT OR IGNORE INTO claims VALUES (?, ?)", (name, source)).rowcount:
            return source
        query = "SELECT source FROM claims WHERE name = ?"
        return bytes(self._db.execute(query, (name,)).fetchone()[0])


@contextmanager
def open_worklist(
    wanted: Format | None, copy_others: bool, exclusion: Exclusion
) -> Iterator[Worklist]:
    """Give an empty list. The ledger explains its own errors, so those of SQLite are this one's."""
    try:
        with closing(sqlite3.connect("")) as db:
            yield Worklist(db, wanted, copy_others, exclusion)
    except sqlite3.OperationalError as error:
        raise OSError(
            f"cannot keep the list of files in {_temporary_folder()} ({error}); free some space "
            f"there, or name another folder in {'TMP' if os.name == 'nt' else 'SQLITE_TMPDIR'}, "
            "and run the same again"
        ) from error


def _temporary_folder() -> str:
    """The folder that SQLite chooses, or else the one that it would like best."""
    names = ("TMP", "TEMP") if os.name == "nt" else ("SQLITE_TMPDIR", "TMPDIR")
    folders = [*filter(None, map(os.environ.get, names)), "/var/tmp", "/usr/tmp", "/tmp", "."]
    return os.path.abspath(next((one for one in folders if os.access(one, os.W_OK)), folders[0]))


def _folded(name: bytes) -> bytes:
    return _encoded(unicodedata.normalize("NFD", _decoded(name).casefold()))


def _order(path: str) -> tuple[bytes, bytes]:
    folder, _, name = path.rpartition(os.sep)
    return _folder_key(folder), natural_key(name)


@lru_cache(maxsize=1)
def _folder_key(folder: str) -> bytes:
    return natural_key(folder) + b"\0" + _encoded(folder)


def _identity(path: str, status: os.stat_result) -> str:
    # Some network drives number no files.
    return f"{status.st_dev}:{status.st_ino}" if status.st_ino else ascii(os.path.realpath(path))
