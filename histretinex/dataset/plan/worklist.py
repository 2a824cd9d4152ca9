"""The sorted list of a run's files, and a distinct output name for each.

It is kept in a temporary SQLite database, which spills to disk, so its length costs no memory.
"""

import os
import sqlite3
import unicodedata
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from histretinex.dataset.output.folder import Destination, OutputFolder
from histretinex.dataset.plan.find import natural_key
from histretinex.dataset.plan.naming import classify
from histretinex.dataset.settings import Job
from histretinex.dataset.stamps import decode_path, encode_path
from histretinex.dataset.stores.base import HIDDEN, InputEntry
from histretinex.dataset.task import LEFT_DARK, Kind, Outcome, RefusedObjectError, Task
from histretinex.errors import StoreError

# Paths are bytes, as a name need not be valid text. `kind` may also be "skipped" or "failed", with
# a `reason`. `target` is empty if it is `name`.
_SCHEMA = """
CREATE TABLE files (
    destination, source, folder, rank, name,
    kind, reason, note, identity, target, size, stamp, UNIQUE (destination, source)
);
CREATE TABLE claims (name PRIMARY KEY, source) WITHOUT ROWID;
"""
_DEFAULTS = ("", "", "", "", b"", 0, "")  # from `kind` on
_EXCLUDED = "it matches --exclude"
_UNKNOWN = "it is no picture or video in a known format"
_HIDDEN_NOTE = f"{LEFT_DARK}it is hidden; name it as an input to enhance it"
_UNOPENED = f"{LEFT_DARK}it is a container; pass --archives to enhance the pictures in it"
_SAME_STEM = "kept the old extension in the name, as another input has the same stem"


class Worklist:
    """Collects inputs, and then yields a task for each, in natural order."""

    def __init__(self, db: sqlite3.Connection, job: Job) -> None:
        self.destinations: list[Destination] = []
        self.all_named = True  # whether no input was found inside a folder
        self.old_suffixes: set[str] = set()  # the extensions that inputs lose to a new format
        self.format = job.settings.format
        self.named: tuple[Kind, str, str] | None = None  # overrides `classify`, for a named output
        self._db, self._job, self._stores = db, job, job.settings.stores
        db.executescript(_SCHEMA)
        db.create_function("folded", 1, _folded, deterministic=True)

    def add(
        self, files: Iterable[InputEntry], destination: Destination, above: Path = Path()
    ) -> None:
        """Add files, each once. For matching --exclude, `above` is put before their names."""
        number, exclusion = len(self.destinations), self._job.exclusion
        slow = any(self._stores.of(path).has_latency for path in self._job.inputs)
        self.destinations.append(destination)

        def row(found: InputEntry) -> tuple[object, ...]:
            folder, _, own = found.path.rpartition(self._stores.of(found.path).separator)
            place = _folder_key(folder), natural_key(own), encode_path(found.name)
            excluded = bool(exclusion) and exclusion.matches(Path(found.path), above / found.name)
            examined = self._examine(found, excluded, destination.kind == "beside")
            return number, encode_path(found.path), *place, *examined, *_DEFAULTS[len(examined) :]

        rows = _on_threads(row, iter(files)) if slow else map(row, files)
        self._db.executemany(f"INSERT OR IGNORE INTO files VALUES (?{', ?' * 11})", rows)

    def totals(self) -> tuple[Counter[str], int]:
        """Count the files of each kind, and the bytes in those that are to be enhanced."""
        rows = self._db.execute(
            "SELECT kind, count(*), sum(size) FROM files GROUP BY kind"
        ).fetchall()
        return Counter({row[0]: row[1] for row in rows}), sum(r[2] for r in rows if r[0] != "other")

    def first_note(self) -> str | None:
        """Name a file that was passed over with a note."""
        row = self._db.execute("SELECT source, note FROM files WHERE note != ''").fetchone()
        return row and f"{os.path.basename(decode_path(row[0]))}: {row[1]}"

    def sources(self, number: int) -> list[str]:
        """List the inputs of a destination."""
        rows = self._db.execute("SELECT source FROM files WHERE destination = ?", (number,))
        return [decode_path(source) for (source,) in rows]

    def excludes(self, number: int, source: str) -> bool:
        """Tell whether an input is skipped because of a pattern."""
        query = "SELECT 1 FROM files WHERE destination = ? AND source = ? AND reason = ?"
        return any(self._db.execute(query, (number, encode_path(source), _EXCLUDED)))

    def holds(self, path: str) -> bool:
        """Tell whether a file is one of the inputs, under whatever name."""
        with suppress(OSError):
            query = "SELECT 1 FROM files WHERE identity = ?"
            return self._db.execute(query, (self._identity(path),)).fetchone() is not None
        return False

    def index(self) -> None:
        """Index the files by identity, which makes `holds` quick."""
        self._db.execute("CREATE INDEX IF NOT EXISTS identities ON files (identity)")

    def discard(self, path: str) -> None:
        """Forget one of the inputs."""
        self._db.execute("DELETE FROM files WHERE identity = ?", (self._identity(path),))

    def tasks(self, number: int, output: OutputFolder) -> Iterator[Task | Outcome]:
        """Yield a task for each input of a destination, or its outcome if it needs no work."""
        ignores_case = output.ignores_case()
        key = "folded(files.name)" if ignores_case else "files.name"
        chosen = f"FROM files WHERE destination = {number} %s ORDER BY folder, rank, source"
        self._db.execute("DELETE FROM claims")
        self._db.execute(  # a file that keeps its name has the first claim to it
            f"INSERT OR IGNORE INTO claims SELECT {key}, source "
            + chosen % "AND reason = '' AND target = x''"
        )
        rows = self._db.execute(
            "SELECT source, kind, reason, name, target, size, stamp, note, "
            f"(SELECT source FROM claims WHERE claims.name = {key}) {chosen % ''}"
        )
        join = partial(self._stores.of(output.path).join, output.path)
        workspace = f"{output.workspace}{os.sep}"
        renamed: deque[tuple[str, str]] = deque(maxlen=16)  # a sidecar sorts soon after its photo
        for index, (raw, kind, reason, name, new, size, stamp, note, owner) in enumerate(rows):
            source, name, notes = decode_path(raw), decode_path(name), (note,) if note else ()
            if reason:
                yield Outcome(source, kind, reason=reason, notes=notes)
                continue
            target = decode_path(new) if new else name
            if new and (owner := self._claim(target, raw, ignores_case)) != raw:
                target, notes = name + os.path.splitext(target)[1], (_SAME_STEM,)
                owner = self._claim(target, raw, ignores_case)
            if new and owner == raw:
                renamed.appendleft((f"{name}.", f"{target}."))
            elif kind == "other" and (
                photo := next((r for r in renamed if name.startswith(r[0])), None)
            ):
                target = photo[1] + name.removeprefix(photo[0])
                owner = self._claim(target, raw, ignores_case)
            if owner == raw:
                paths = source, join(target), f"{workspace}{index}"
                yield Task(*paths, kind, self.format, size, stamp, name, notes)
            else:
                reason = (
                    f"{join(target)} is the output of {decode_path(owner)}; rename one of the two"
                )
                yield Outcome(source, "failed", reason=reason)

    def _examine(self, found: InputEntry, excluded: bool, beside: bool) -> tuple[object, ...]:
        """Return a file's columns from `kind` on, as far as they apply."""
        path, name, skipped, failed, note, named = found
        store = self._stores.of(path)
        copies = self._job.copy_others and not beside
        if excluded and not copies and not store.is_file(path):
            return "skipped", _EXCLUDED
        if skipped == HIDDEN and not excluded and store.hides_pictures(path):
            note = _HIDDEN_NOTE
        if failed or skipped:
            return "failed" if failed else "skipped", failed or skipped, note
        folder, separator, own = name.rpartition(os.sep)
        try:
            info = store.stat(path)
            if not info.is_file:
                return "skipped", "it is not an ordinary file"
            kind, new, note = (
                ("other", own, "")
                if excluded
                else self.named or classify(path, own, self.format, store)
            )
        except RefusedObjectError as error:
            return "failed", str(error)
        except StoreError:
            raise
        except OSError as error:
            return "failed", f"it cannot be opened: {error.strerror}"
        if kind == "container" and not (named or self._job.archives):
            kind, note = "other", _UNOPENED
        if kind == "other" and not copies:
            warning = note or f"skipped, as {_UNKNOWN}" * (beside and not excluded)
            return "skipped", _EXCLUDED if excluded else note or _UNKNOWN, warning, info.identity
        self.all_named &= named
        if new != own and not self.named and (suffix := os.path.splitext(own)[1]):
            self.old_suffixes.add(suffix)
        target = b"" if new == own else encode_path(folder + separator + new)
        return kind, "", note, info.identity, target, info.size, info.stamp

    def _identity(self, path: str) -> str:
        return self._stores.of(path).identity(path, follow=False)

    def _claim(self, target: str, source: bytes, ignores_case: bool) -> bytes:
        """Reserve an output name for an input, unless it is taken. Return the name's owner."""
        name = _folded(encode_path(target)) if ignores_case else encode_path(target)
        self._db.execute("INSERT OR IGNORE INTO claims VALUES (?, ?)", (name, source))
        query = "SELECT source FROM claims WHERE name = ?"
        return bytes(self._db.execute(query, (name,)).fetchone()[0])


@contextmanager
def open_worklist(job: Job) -> Iterator[Worklist]:
    """Give an empty worklist, and explain SQLite's errors, which the ledger never lets through."""
    try:
        with closing(sqlite3.connect("")) as db:
            yield Worklist(db, job)
    except sqlite3.OperationalError as error:
        names = ("TMP", "TEMP") if os.name == "nt" else ("SQLITE_TMPDIR", "TMPDIR")
        tried = [*filter(None, map(os.environ.get, names)), "/var/tmp", "/usr/tmp", "/tmp", "."]
        folder = os.path.abspath(next((one for one in tried if os.access(one, os.W_OK)), tried[0]))
        raise OSError(
            f"cannot keep the list of files in {folder} ({error}); free some space there, "
            f"or name another folder in {names[0]}, and run the same again"
        ) from error


def _on_threads(row: Callable[[InputEntry], object], files: Iterator[InputEntry]) -> Iterator[Any]:
    """Examine several files at once, as each may take a request."""
    with ThreadPoolExecutor(16) as pool:
        while some := list(islice(files, 256)):
            yield from pool.map(row, some)


def _folded(name: bytes) -> bytes:
    return encode_path(unicodedata.normalize("NFD", decode_path(name).casefold()))


@lru_cache(maxsize=1)
def _folder_key(folder: str) -> bytes:
    return natural_key(folder) + b"\0" + encode_path(folder)
