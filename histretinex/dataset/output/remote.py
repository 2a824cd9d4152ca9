"""An output folder at an address, whose ledger is kept beside the outputs.

An object cannot be renamed, so workers upload under the final names. Each name is therefore
recorded before its upload, with an empty stamp, and again when that is done. An object under a name
that was only reserved counts as ours if making it again gives the same bytes.

The ledger is a folder of segments, each written once: gzipped lines of JSON, of which later ones
win. The first line is ``{"version": 2}``, and each other is a row of the local ledger's `outputs`.
"""

import gzip
import json
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from histretinex.dataset.output.folder import Destination, OutputFolder
from histretinex.dataset.output.ledger import Ledger, LedgerSettings, open_ledger
from histretinex.dataset.stamps import FileInfo, crc_of
from histretinex.dataset.task import Outcome, RefusedObjectError, Task
from histretinex.errors import FileError, StoreError
from histretinex.io import atomic
from histretinex.io.scratch import scratch_folder

NAME = f"{atomic.PREFIX}.ledger"
VERSION = 2
_RESERVED_AHEAD = 1000  # outputs recorded with one upload
_SAVE_SECONDS = 5.0  # so much finished work is done again after a kill


class ObjectStore(Protocol):
    """The requests that a remote folder makes of its store."""

    def list_below(self, folder: str) -> dict[str, FileInfo]: ...
    def local_path(self, path: str) -> AbstractContextManager[Path]: ...
    def upload(self, path: str, content: Callable[[Path], object]) -> str: ...
    def remove(self, path: str) -> None: ...


class RemoteFolder(OutputFolder):
    """`own_ledger` is a local copy of the ledger. `listed` is what the folder held at first."""

    def __init__(
        self, store: ObjectStore, settings: LedgerSettings, path: str, workspace: Path
    ) -> None:
        super().__init__(settings, path, workspace, lockable=True)
        self.listed: dict[str, FileInfo] = {}
        self._store, self._unsaved, self._saved_at = store, list[Any](), time.monotonic()
        self._segments: list[str] = []

    def stamp(self, target: str) -> str | None:
        return self.listed[target].stamp if target in self.listed else None

    def crc(self, target: str) -> int | None:
        with (
            suppress(FileNotFoundError, RefusedObjectError),
            self._store.local_path(target) as copy,
        ):
            return crc_of(copy)
        return None

    def restamp(self, target: str, stamp: str) -> None:
        super().restamp(target, stamp)
        self._unsaved.append(target)

    def is_empty(self) -> bool:
        return not self.listed

    def ignores_case(self) -> bool:
        return False

    def reserve(self, tasks: Iterator[Task]) -> Iterator[Task]:
        while ahead := list(islice(tasks, _RESERVED_AHEAD)):
            self._record(
                [(task, Outcome(task.source, "enhanced")) for task in ahead if task.needs_output]
            )
            self.save()
            yield from ahead

    def publish(self, tasks: list[Task], outcomes: list[Outcome]) -> Iterator[Outcome]:
        for task, outcome in zip(tasks, outcomes, strict=True):
            if outcome.status != "failed":  # a name that the user has taken matches no stamp
                stamped = outcome._replace(stamp=outcome.stamp or "-")
                self._record([(task._replace(existing=""), stamped)])
        due = time.monotonic() > self._saved_at + _SAVE_SECONDS
        if due or tasks[0].kind in ("video", "container"):
            self.save()
        return iter(outcomes)

    def load(self, ledger: Ledger) -> None:
        """List the folder, and read its ledger into an empty one."""
        self.own_ledger, self.listed = ledger, self._store.list_below(self.path)
        self._segments = sorted(
            one for one in self.listed if one.startswith(f"{self.path}/{NAME}/")
        )
        for segment in self._segments:
            try:
                with self._store.local_path(segment) as copy, gzip.open(copy, "rt") as lines:
                    if json.loads(next(lines)) in ({"version": 1}, {"version": VERSION}):
                        ledger.restore(map(json.loads, lines))
                        continue
            except StoreError:
                raise
            except (OSError, EOFError, ValueError, StopIteration) as error:
                raise FileError(f"{segment} is damaged; delete it, and pass --overwrite") from error
            raise FileError(
                f"{segment} is from a later histretinex; upgrade, or choose another output"
            )

    def close(self) -> None:
        """Save the ledger as one segment. Those of another run that is going on stay."""
        if self.own_ledger and (self._unsaved or len(self._segments) > 1):
            self._upload(self.own_ledger.dump())
            with suppress(OSError):  # the right to delete is not needed
                for segment in self._segments[:-1]:
                    self._store.remove(segment)

    def _record(self, finished: list[tuple[Task, Outcome]]) -> None:
        if self.own_ledger:
            self.own_ledger.record(finished)
            self._unsaved += [task.target for task, _ in finished]

    def save(self) -> None:
        """Upload the records that are new."""
        if self.own_ledger and self._unsaved:
            self._upload(row for target in self._unsaved for row in self.own_ledger.dump(target))
        self._unsaved, self._saved_at = [], time.monotonic()

    def _upload(self, rows: Iterable[Any]) -> None:
        def write(path: Path) -> None:
            with gzip.open(path, "wt", 3) as file:
                print(json.dumps({"version": VERSION}), file=file)
                file.writelines(json.dumps(row) + "\n" for row in rows)

        last = self._segments[-1].rpartition("/")[2].partition("-")[0] if self._segments else 0
        segment = f"{self.path}/{NAME}/{int(last) + 1:09}-{secrets.token_hex(4)}.jsonl.gz"
        self._store.upload(segment, write)
        self._segments.append(segment)


@contextmanager
def open_remote_folder(
    store: ObjectStore, destination: Destination, settings: LedgerSettings
) -> Iterator[OutputFolder]:
    """Prepare a destination at an address. A file that the user named needs no ledger."""
    with scratch_folder() as local:
        folder = RemoteFolder(store, settings, destination.folder, local)
        if destination.kind == "file":
            yield folder
            return
        with open_ledger(str(local), settings, True, 0, (destination.folder, "/")) as ledger:
            folder.load(ledger)
            try:
                yield folder
            except BaseException:
                with suppress(OSError):
                    folder.save()
                raise
            folder.close()
