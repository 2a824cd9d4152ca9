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

from histretinex.dataset.stamps import checksum, decode_path, encode_path, size_in
from histretinex.dataset.task import Outcome, Task
from histretinex.errors import FileError
from histretinex.io import atomic, disks

NAME = f"{atomic.PREFIX}.db"
VERSION = 2
_MAX_DIGEST_BYTES = 8 << 20

# `replaced` identifies the files that were enhanced in place by content, wherever they are moved.
# `members` does so for the pictures in such a container. A new ledger starts as version 1.
_VERSION_1 = """
CREATE TABLE IF NOT EXISTS outputs (
    target PRIMARY KEY, source, source_stamp, recipe, stamp, notes
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS replaced (
    size, sha256, recipe, PRIMARY KEY (size, sha256)
) WITHOUT ROWID;
"""
_VERSION_2 = """
ALTER TABLE outputs ADD crc;
ALTER TABLE outputs ADD level_change;
ALTER TABLE outputs ADD earlier_stamp DEFAULT '';
ALTER TABLE outputs ADD redone_among DEFAULT 0;
CREATE TABLE members (target PRIMARY KEY, digests);
"""
_NEW_IN_VERSION_2 = (None, None, "", 0)
_as_json = lru_cache(maxsize=64)(json.dumps)


class LedgerSettings(NamedTuple):
    """What a ledger needs to know of a run."""

    digests: dict[str, str]  # for each kind of task, a hash of the settings that decide its output
    durable: bool  # whether each record must outlast a power cut, as when inputs are replaced


class Record(NamedTuple):
    """The ledger's row for one output.

    Attributes
    ----------
    source : str or None
        The input, or None if the output replaced it.
    digest : str
        A hash of the settings. Its column is called "recipe".
    earlier_stamp : str
        The stamp of the earlier output that this one is about to replace, until it has.
    redone_among : int
        If the user named a few of the folder's inputs to make them again with other options, how
        many. A run of more inputs then leaves this output alone.
    """

    source: str | None
    source_stamp: str
    digest: str
    stamp: str
    notes: tuple[str, ...] = ()
    failed_members: tuple[tuple[str, str], ...] = ()
    crc: int | None = None
    level_change: float | None = None
    earlier_stamp: str = ""
    redone_among: int = 0


class Ledger:
    """The records of one output folder, for a run with these settings."""

    def __init__(
        self, db: sqlite3.Connection, folder: str, separator: str, digests: dict[str, str]
    ) -> None:
        self._db, self._folder, self._digests = db, folder, digests
        self._separator, self._prefix = separator, folder.removesuffix(separator) + separator

    def find(self, target: str) -> Record | None:
        """Look up a file in the folder."""
        query = "SELECT * FROM outputs WHERE target = ?"
        for row in self._rows(query, self._key(target)):
            _, source, source_stamp, recipe, stamp, notes, *more = row
            entries = json.loads(notes)  # a note is a text, and a member that failed is a pair
            texts = tuple(one for one in entries if isinstance(one, str))
            failed = tuple((name, cause) for name, cause in entries[len(texts) :])
            return Record(
                source and decode_path(source), source_stamp, recipe, stamp, texts, failed, *more
            )
        return None

    def find_replaced(self, path: str, size: int, stamp: str) -> Record | None:
        """Look up a file that may be the result of enhancing in place, under any name."""
        if (record := self.find(path)) and record.source is None and record.stamp == stamp:
            return record
        alike = dict(self._rows("SELECT sha256, recipe FROM replaced WHERE size = ?", size))
        recipe = alike.get(checksum(path)) if alike else None
        return Record(None, "", recipe, stamp) if recipe else None

    def member_digests(self, target: str) -> bytes | None:
        """Return the digests of the pictures that were enhanced in place within a container."""
        query = "SELECT digests FROM members WHERE target = ?"
        return next((bytes(row[0]) for row in self._rows(query, self._key(target))), None)

    def other_member_digests(self) -> bytes:
        """Return those of all containers, up to a million, as one may be renamed or merged.

        Those of containers that are gone from their place come first.
        """
        targets = [self._path(row[0]) for row in self._rows("SELECT target FROM members")]
        digests = bytearray()
        for target in sorted(targets, key=os.path.exists):
            if len(digests) < _MAX_DIGEST_BYTES:
                digests += self.member_digests(target) or b""
        return bytes(digests)

    def record(self, finished: list[tuple[Task, Outcome]]) -> None:
        """Record finished tasks, whose outputs are still under their hidden names."""
        rows, replaced, members = [], [], []
        for task, outcome in finished:
            source = encode_path(task.source) if task.original is None else None
            digest, notes = self._digests[task.kind], outcome.notes + outcome.failed_members
            key, earlier = self._key(task.target), task.existing if task.replaces else ""
            more = outcome.crc, outcome.level_change, earlier, task.redone_among
            rows.append((key, source, task.stamp, digest, outcome.stamp, _as_json(notes), *more))
            if outcome.checksum:
                replaced.append((int(size_in(outcome.stamp)), outcome.checksum, digest))
            if outcome.member_digests:
                members.append((key, outcome.member_digests))
        self._write(rows, replaced, members)

    def confirm(self, stamps: dict[str, str]) -> None:
        """Note that these outputs are in their places, with these stamps."""
        query = "UPDATE outputs SET stamp = ?, earlier_stamp = '' WHERE target = ?"
        with _explaining_errors(self._folder), self._db:
            self._db.execute("BEGIN")
            self._db.executemany(query, ((one, self._key(path)) for path, one in stamps.items()))

    def count_enhanced(self) -> int:
        """Count the outputs that are not plain copies."""
        return int(next(self._rows("SELECT count(*) FROM outputs WHERE recipe != ''"))[0])

    def outputs(self, condition: str = "1", *values: str) -> Iterator[tuple[str, str | None, str]]:
        """Yield the path, source and stamp of each output that meets a condition in SQL."""
        query = f"SELECT target, source, stamp FROM outputs WHERE {condition}"
        for target, source, stamp in self._rows(query, *values):
            yield self._path(target), source and decode_path(source), stamp

    def other_settings(self) -> Iterator[str]:
        """Yield the outputs that were made with other settings."""
        usual, container = self._digests["picture"], self._digests["container"]
        # What was replaced in place is never renewed, so its revision does not count.
        other = "recipe NOT IN ('', ?, ?) AND (source IS NOT NULL OR substr(recipe, 1, 16) != ?)"
        return (row[0] for row in self.outputs(other, usual, container, usual[:16]))

    def dump(self, target: str | None = None) -> Iterator[list[Any]]:
        """Yield the row of one output, or of all, as text."""
        where = ("WHERE target = ?", self._key(target)) if target else ("",)
        for row in self._rows(f"SELECT * FROM outputs {where[0]}", *where[1:]):
            yield [decode_path(row[0]), decode_path(row[1]), *row[2:]]

    def restore(self, rows: Iterable[list[Any]]) -> None:
        """Undo `dump`, of this version or the first."""
        whole: Iterator[list[Any]] = ([*row, *_NEW_IN_VERSION_2[len(row) - 6 :]] for row in rows)
        self._write((encode_path(row[0]), encode_path(row[1]), *row[2:]) for row in whole)

    def _write(
        self, outputs: Iterable[Any], replaced: Iterable[Any] = (), members: Iterable[Any] = ()
    ) -> None:
        with _explaining_errors(self._folder), self._db:
            self._db.execute("BEGIN")
            self._db.executemany(f"REPLACE INTO outputs VALUES (?{', ?' * 9})", outputs)
            self._db.executemany("REPLACE INTO replaced VALUES (?, ?, ?)", replaced)
            self._db.executemany("REPLACE INTO members VALUES (?, ?)", members)

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        with _explaining_errors(self._folder):
            for row in self._db.execute(query, values):  # noqa: UP028, as that would close the cursor
                yield row

    def _path(self, key: bytes) -> str:
        return self._prefix + decode_path(key).replace("/", self._separator)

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
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise FileError(
                f"{path} is from a later histretinex; upgrade, or choose another output"
            )
        if version < VERSION:
            script = f"{_VERSION_1}{_VERSION_2}PRAGMA user_version = {VERSION};"
            db.executescript(f"BEGIN;{script}COMMIT;")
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
