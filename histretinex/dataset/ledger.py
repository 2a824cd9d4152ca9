"""The record, kept in the output folder, of what each output was made from and how.

An output is recorded before it gets its name, and the record counts only while it matches the file.
So whenever a run is killed, the next one can tell the finished outputs from all else.
"""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from histretinex.dataset.job import Job, disk_full, stamp_of
from histretinex.errors import FileError
from histretinex.io import atomic

NAME = f"{atomic.PREFIX}.db"
VERSION = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE outputs (target PRIMARY KEY, source, source_stamp, recipe, stamp, notes) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Record(NamedTuple):
    """How an output came about. `source` is None if the output replaced it."""

    source: Path | None
    source_stamp: str
    recipe: str
    stamp: str
    notes: tuple[str, ...]


class Ledger:
    """The records of one output folder, for a run whose recipe has the given digest."""

    def __init__(self, db: sqlite3.Connection, folder: Path, recipe: str) -> None:
        self._db, self._folder, self._recipe = db, folder, recipe

    def recipe(self, job: Job) -> str:
        """The digest of the settings that bear on a job."""
        return "" if job.kind == "other" else self._recipe

    def find(self, target: Path) -> Record | None:
        """Look up a file in the folder."""
        query = "SELECT source, source_stamp, recipe, stamp, notes FROM outputs WHERE target = ?"
        if (row := self._db.execute(query, (self._key(target),)).fetchone()) is None:
            return None
        source, source_stamp, recipe, stamp, notes = row
        path = Path(os.fsdecode(source)) if source else None
        return Record(path, source_stamp, recipe, stamp, tuple(json.loads(notes)))

    def record(self, job: Job, notes: tuple[str, ...]) -> None:
        """Record a finished job, whose result is still under its hidden name."""
        source = None if replaces_source(job) else os.fsencode(job.source)
        made = self.recipe(job), stamp_of(job.partial.stat()), json.dumps(notes)
        self._db.execute(
            "REPLACE INTO outputs VALUES (?, ?, ?, ?, ?, ?)",
            (self._key(job.target), source, job.stamp, *made),
        )

    def renamed(self) -> Iterator[tuple[Path, Path, str]]:
        """Yield the path, source and stamp of each output whose name is not that of its source."""
        query = "SELECT target, source, stamp FROM outputs WHERE source IS NOT NULL"
        for target, source, stamp in self._db.execute(query):
            if not source.endswith(target.rpartition(b"/")[2]):
                yield self._folder / os.fsdecode(target), Path(os.fsdecode(source)), stamp

    def enhanced(self) -> Iterator[tuple[Path, Path]]:
        """Yield the path and the source of each output that is not a copy."""
        query = "SELECT target, source FROM outputs WHERE recipe != '' AND source IS NOT NULL"
        for target, source in self._db.execute(query):
            yield self._folder / os.fsdecode(target), Path(os.fsdecode(source))

    def count_stale(self) -> int:
        """Count the outputs in the folder that were made with other settings."""
        query = "SELECT target FROM outputs WHERE recipe NOT IN ('', ?)"
        rows = self._db.execute(query, (self._recipe,))
        return sum((self._folder / os.fsdecode(target)).exists() for (target,) in rows)

    def _key(self, target: Path) -> bytes:
        return os.fsencode(target.relative_to(self._folder).as_posix())


def replaces_source(job: Job) -> bool:
    """Tell whether the job's output is its own input, under whatever name."""
    return same_file(job.source, job.target)


def same_file(one: Path, other: Path) -> bool:
    """Tell whether two paths lead to one existing file."""
    try:
        return one.samefile(other)
    except OSError:
        return False


@contextmanager
def open_ledger(folder: Path, recipe: str, durable: bool) -> Iterator[Ledger]:
    """Open a folder's ledger, and keep other runs out. `durable` records outlast a power cut."""
    path = folder / NAME
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as db:
            _prepare(db, path, durable)
            yield Ledger(db, folder, recipe)
            unused = db.execute("SELECT 1 FROM outputs").fetchone() is None
        if unused:
            with suppress(OSError):
                path.unlink()
    except sqlite3.DatabaseError as error:
        raise _explain(error, path) from error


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


def _explain(error: sqlite3.DatabaseError, path: Path) -> Exception:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_FULL:
        return disk_full(path.parent)
    if code == sqlite3.SQLITE_BUSY:
        return FileError(
            f"another run is writing to {path.parent}; wait for it, or choose another output"
        )
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return FileError(f"{path} is damaged ({error}); delete it, and run again with --overwrite")
    return OSError(f"cannot write to {path.parent} ({error}); check its permissions and free space")
