"""The record, kept in the output folder, of what each output was made from and how.

An output is recorded before it gets its name, and the record counts only while it matches the file.
So whenever a run is killed, the next one can tell which outputs are finished.
"""

import errno
import json
import os
import random
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from histretinex.dataset.stamps import checksum, decode_path, encode_path
from histretinex.dataset.task import Outcome, Task
from histretinex.errors import FileError
from histretinex.io import atomic, disks

NAME = f"{atomic.PREFIX}.db"
VERSION = 1

# `replaced` identifies the files that were enhanced in place by content, wherever they are moved.
_SCHEMA = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS outputs (
    target PRIMARY KEY, source, source_stamp, recipe, stamp, notes
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS replaced (
    size, sha256, recipe, PRIMARY KEY (size, sha256)
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
_as_json = lru_cache(maxsize=64)(json.dumps)


class LedgerSettings(NamedTuple):
    """What a ledger needs to know of a run."""

    digests: dict[str, str]  # for each kind of task, a hash of the settings that decide its output
    durable: bool  # whether each record must outlast a power cut, as when inputs are replaced


class Record(NamedTuple):
    """The ledger's row for one output. `source` is None if the output replaced it."""

    source: str | None
    source_stamp: str
    digest: str  # of the settings; the column is called "recipe"
    stamp: str
    notes: tuple[str, ...]
    failed_members: tuple[tuple[str, str], ...] = ()


class Ledger:
    """The records of one output folder, for a run with these settings."""

    def __init__(
        self, db: sqlite3.Connection, folder: str, separator: str, digests: dict[str, str]
    ) -> None:
        self._db, self._folder, self._digests = db, folder, digests
        self._separator, self._prefix = separator, folder.removesuffix(separator) + separator

    def find(self, target: str) -> Record | None:
        """Look up a file in the folder."""
        query = "SELECT source, source_stamp, recipe, stamp, notes FROM outputs WHERE target = ?"
        for source, source_stamp, recipe, stamp, notes in self._rows(query, self._key(target)):
            entries = json.loads(notes)  # a note is a text, and a member that failed is a pair
            texts = tuple(one for one in entries if isinstance(one, str))
            failed = tuple((name, cause) for name, cause in entries[len(texts) :])
            return Record(
                source and decode_path(source), source_stamp, recipe, stamp, texts, failed
            )
        return None

    def find_replaced(self, path: str, size: int, stamp: str) -> Record | None:
        """Look up a file that may be the result of enhancing in place, under any name."""
        if (record := self.find(path)) and record.source is None and record.stamp == stamp:
            return record
        alike = dict(self._rows("SELECT sha256, recipe FROM replaced WHERE size = ?", size))
        recipe = alike.get(checksum(path)) if alike else None
        return Record(None, "", recipe, stamp, ()) if recipe else None

    def record(self, finished: list[tuple[Task, Outcome]]) -> None:
        """Record finished tasks, whose outputs are still under their hidden names."""
        rows, replaced = [], []
        for task, outcome in finished:
            source = encode_path(task.source) if task.original is None else None
            digest, notes = self._digests[task.kind], outcome.notes + outcome.failed_members
            key = self._key(task.target)
            rows.append((key, source, task.stamp, digest, outcome.stamp, _as_json(notes)))
            if outcome.checksum:
                replaced.append((int(outcome.stamp.partition(":")[0]), outcome.checksum, digest))
        self._write(rows, replaced)

    def outputs(self, condition: str = "1", *values: str) -> Iterator[tuple[str, str | None, str]]:
        """Yield the path, source and stamp of each output that meets a condition in SQL."""
        query = f"SELECT target, source, stamp FROM outputs WHERE {condition}"
        for target, source, stamp in self._rows(query, *values):
            path = self._prefix + decode_path(target).replace("/", self._separator)
            yield path, source and decode_path(source), stamp

    def other_settings(self) -> Iterator[str]:
        """Yield the outputs that were made with other settings."""
        usual, container = self._digests["picture"], self._digests["container"]
        # What was replaced in place is never renewed, so its revision does not count.
        other = "recipe NOT IN ('', ?, ?) AND (source IS NOT NULL OR substr(recipe, 1, 16) != ?)"
        return (row[0] for row in self.outputs(other, usual, container, usual[:16]))

    def dump(self, target: str | None = None) -> Iterator[list[str]]:
        """Yield the row of one output, or of all, as text."""
        where = ("WHERE target = ?", self._key(target)) if target else ("",)
        for row in self._rows(f"SELECT * FROM outputs {where[0]}", *where[1:]):
            yield [decode_path(row[0]), decode_path(row[1]), *row[2:]]

    def restore(self, rows: Iterable[list[str]]) -> None:
        """Undo `dump`."""
        self._write((encode_path(row[0]), encode_path(row[1]), *row[2:]) for row in rows)

    def _write(self, outputs: Iterable[Any], replaced: Iterable[Any] = ()) -> None:
        with _explaining_errors(self._folder), self._db:
            self._db.execute("BEGIN")
            self._db.executemany("REPLACE INTO outputs VALUES (?, ?, ?, ?, ?, ?)", outputs)
            self._db.executemany("REPLACE INTO replaced VALUES (?, ?, ?)", replaced)

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        with _explaining_errors(self._folder):
            for row in self._db.execute(query, values):  # noqa: UP028, as that would close the cursor
                yield row

    def _key(self, target: str) -> bytes:
        return encode_path(target.removeprefix(self._prefix).replace(self._separator, "/"))


@contextmanager
def open_ledger(
    folder: str,
    settings: LedgerSettings,
    lockable: bool,
    wait: float,
    outputs: tuple[str, str] | None = None,
) -> Iterator[Ledger]:
    """Open and lock the ledger in a local folder, waiting up to `wait` seconds for the lock.

    If the outputs are not in that folder, `outputs` has their folder and its separator.
    """
    path, deadline = os.path.join(folder, NAME), time.monotonic() + wait
    with _explaining_errors(folder):
        while True:
            try:
                db = _connect(path, lockable, settings.durable)
                break
            except sqlite3.OperationalError as error:
                busy = error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
                if not busy or time.monotonic() > deadline:
                    raise
            time.sleep(random.SystemRandom().uniform(0, 0.05))
    with closing(db):
        yield Ledger(db, *(outputs or (folder, os.sep)), settings.digests)


def _connect(path: str, lockable: bool, durable: bool) -> sqlite3.Connection:
    name = path if lockable else f"{Path(path).as_uri()}?vfs=unix-none"
    db = sqlite3.connect(name, timeout=0, isolation_level=None, uri=not lockable)
    try:
        # With an exclusive lock the log needs no shared memory, and so works on network drives.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        db.execute(f"PRAGMA fullfsync = {int(durable)}")
        db.execute("PRAGMA journal_mode = WAL")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) not in (0, VERSION):
            raise FileError(
                f"{path} is from a later histretinex; upgrade, or choose another output"
            )
        if not (version and db.execute("PRAGMA table_info(replaced)").fetchall()):
            db.executescript(_SCHEMA)
    except BaseException:
        db.close()
        raise
    return db


@contextmanager
def _explaining_errors(folder: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_FULL:
            raise disks.write_error(folder, errno.ENOSPC) from error
        if code == sqlite3.SQLITE_BUSY:
            raise atomic.busy(folder) from error
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise FileError(
                f"{os.path.join(folder, NAME)} is damaged ({error}); delete it, and run again with "
                "--overwrite. With --overwrite-input, also --exclude what is done already, or it "
                "is brightened twice"
            ) from error
        raise OSError(
            f"cannot write to {folder} ({error}); see that it is not full or read-only, "
            "and run the same again, which goes on from here"
        ) from error
