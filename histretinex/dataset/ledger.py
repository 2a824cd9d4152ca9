"""The record, kept in the output folder, of what each output was made from and how.

An output is recorded before it gets its name, and the record counts only while it matches the file.
So whenever a run is killed, the next one can tell the finished outputs from all else.
"""

import errno
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from histretinex.dataset.job import Job, Outcome
from histretinex.errors import FileError
from histretinex.io import atomic, disks, locks

NAME = f"{atomic.PREFIX}.db"
VERSION = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE outputs (target PRIMARY KEY, source, source_stamp, recipe, stamp, notes) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
_as_json = lru_cache(maxsize=64)(json.dumps)


class Record(NamedTuple):
    """How an output came about. `source` is None if the output replaced it."""

    source: str | None
    source_stamp: str
    recipe: str
    stamp: str
    notes: tuple[str, ...]


class Ledger:
    """The records of one output folder, for a run whose recipe has the given digest."""

    def __init__(self, db: sqlite3.Connection, folder: Path, recipe: str) -> None:
        self._db, self._folder, self._recipe = db, folder, recipe
        self._prefix = os.path.join(folder, "")

    def recipe(self, job: Job) -> str:
        """The digest of the settings that bear on a job."""
        return "" if job.kind == "other" else self._recipe

    def find(self, target: str) -> Record | None:
        """Look up a file in the folder."""
        query = "SELECT source, source_stamp, recipe, stamp, notes FROM outputs WHERE target = ?"
        for source, source_stamp, recipe, stamp, notes in self._rows(query, self._key(target)):
            path = os.fsdecode(source) if source else None
            return Record(path, source_stamp, recipe, stamp, tuple(json.loads(notes)))
        return None

    def record(self, finished: list[tuple[Job, Outcome]]) -> None:
        """Record finished jobs, whose results are still under their hidden names."""
        rows = (
            (
                self._key(job.target),
                os.fsencode(job.source) if job.original is None else None,
                job.stamp,
                self.recipe(job),
                outcome.stamp,
                _as_json(outcome.notes),
            )
            for job, outcome in finished
        )
        with _explained(self._folder), self._db:
            self._db.execute("BEGIN")
            self._db.executemany("REPLACE INTO outputs VALUES (?, ?, ?, ?, ?, ?)", rows)

    def renamed(self) -> Iterator[tuple[str, str, str]]:
        """Yield the path, source and stamp of each output whose name is not that of its source."""
        query = "SELECT target, source, stamp FROM outputs WHERE source IS NOT NULL"
        for target, source, stamp in self._rows(query):
            if not source.endswith(target.rpartition(b"/")[2]):
                yield self._path(target), os.fsdecode(source), stamp

    def enhanced(self) -> Iterator[tuple[str, str]]:
        """Yield the path and the source of each output that is not a copy."""
        query = "SELECT target, source FROM outputs WHERE recipe != '' AND source IS NOT NULL"
        for target, source in self._rows(query):
            yield self._path(target), os.fsdecode(source)

    def count_stale(self) -> int:
        """Count the outputs in the folder that were made with other settings."""
        rows = self._rows("SELECT target FROM outputs WHERE recipe NOT IN ('', ?)", self._recipe)
        return sum(os.path.exists(self._path(target)) for (target,) in rows)

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        try:
            for row in self._db.execute(query, values):  # noqa: UP028, as that would close the cursor
                yield row
        except sqlite3.DatabaseError as error:
            raise _explain(error, self._folder) from error

    def _key(self, target: str) -> bytes:
        return os.fsencode(target.removeprefix(self._prefix).replace(os.sep, "/"))

    def _path(self, key: bytes) -> str:
        return self._prefix + os.fsdecode(key).replace("/", os.sep)


@contextmanager
def open_ledger(folder: Path, workspace: Path, recipe: str, durable: bool) -> Iterator[Ledger]:
    """Open the ledger of a folder that we have to ourselves. `durable` outlasts a power cut."""
    path = folder / NAME
    with disks.writing_to(folder):
        lockable = locks.serve_sqlite(workspace / "lock")
    with _explained(folder):
        name = path if lockable else f"{path.as_uri()}?vfs=unix-none"
        db = sqlite3.connect(name, timeout=0, isolation_level=None, uri=not lockable)
    with closing(db):
        with _explained(folder):
            _prepare(db, path, durable)
        yield Ledger(db, folder, recipe)
        with _explained(folder):
            unused = db.execute("SELECT 1 FROM outputs").fetchone() is None
    if unused:
        with suppress(OSError):
            path.unlink()


def _prepare(db: sqlite3.Connection, path: Path, durable: bool) -> None:
    # With an exclusive lock the log needs no shared memory, and so works on network drives.
    db.execute("PRAGMA locking_mode = EXCLUSIVE")
    db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
    db.execute("PRAGMA journal_mode = WAL")
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version == 0:
        db.executescript(_SCHEMA)
    elif version != VERSION:
        raise FileError(f"{path} is from a later histretinex; upgrade, or choose another output")


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        raise _explain(error, folder) from error


def _explain(error: sqlite3.DatabaseError, folder: Path) -> Exception:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_FULL:
        return disks.unwritable(folder, errno.ENOSPC)
    if code == sqlite3.SQLITE_BUSY:
        return atomic.busy(folder)
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        remedy = (
            "delete it, and run again with --overwrite. With --overwrite-input, also --exclude "
            "what is done already, or it is brightened twice"
        )
        return FileError(f"{folder / NAME} is damaged ({error}); {remedy}")
    return OSError(
        f"cannot write to {folder} ({error}); see that it is not full or read-only, "
        "and run the same again, which goes on from here"
    )
