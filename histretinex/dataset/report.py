"""Record each file's outcome in the log, in the report and in the summary."""

import json
import logging
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from histretinex.dataset.stores import Stores
from histretinex.dataset.task import (
    KEPT,
    LEFT_DARK,
    LOOKS_LIKE,
    MEMBER_LOOKS_LIKE,
    MISLEADS,
    NEEDS_NO_CHANGE,
    Outcome,
)
from histretinex.errors import FileError, printable
from histretinex.io import disks

VERSION = 1
_LINE_START = re.compile(rb'{"version": .*"status": ')
_LINE_PREFIX = b'{"version": %d, "status": ' % VERSION
# These notes are logged for more than the first file.
_SERIOUS = (LOOKS_LIKE, MEMBER_LOOKS_LIKE, LEFT_DARK, KEPT, MISLEADS)
_MAX_NAMED = 10

_log = logging.getLogger("histretinex")


@dataclass(frozen=True)
class Summary:
    """What `enhance_files` did.

    Attributes
    ----------
    enhanced, unchanged, copied, skipped : int
        How many inputs ended so. `unchanged` ones were done by an earlier run. A picture that the
        look leaves as it is counts as `copied`, or in place as `unchanged`.
    failed : dict
        The cause, for each input that failed. A local file's key is a `Path`. An address is a str,
        and so is a member that was kept as it was: "CONTAINER::MEMBER".
    notes : dict
        For each kind of loss, such as depth or alpha, how many outputs have it.
    stale : int
        Files in the output folder that earlier runs made with other settings.
    backends : tuple of str
        The backends that did the enhancing.
    """

    enhanced: int
    unchanged: int
    copied: int
    skipped: int
    failed: dict[Path | str, str]
    notes: dict[str, int]
    stale: int
    backends: tuple[str, ...]


class ResultRecorder:
    """Counts, logs and reports each outcome as it arrives."""

    def __init__(self, report: TextIO | None, stores: Stores) -> None:
        self._report, self._stores = report, stores
        self._counts: Counter[str] = Counter()
        self.needed_no_change: Counter[str] = Counter()  # by status
        self._notes: Counter[str] = Counter()
        self._failed: dict[Path | str, str] = {}
        self._backends: set[str] = set()

    def add(self, outcome: Outcome, member: bool = False) -> None:
        """Count an outcome. Each failure is logged, and the first files with each kind of note."""
        self._counts[outcome.status] += 1
        self.needed_no_change[outcome.status] += outcome.reason == NEEDS_NO_CHANGE
        if outcome.status == "failed":
            source = outcome.source
            key = source if member else self._stores.of(source).public_path(source)
            self._failed[key] = str(outcome.reason)
            _log.error("%s: %s", _relative(outcome.source), printable(outcome.reason))
        for note in outcome.notes:
            self._notes[note] += 1
            if self._notes[note] <= (_MAX_NAMED if note.startswith(_SERIOUS) else 1):
                _log.warning("%s: %s", _relative(outcome.source), printable(note))
        if outcome.backend:
            self._backends.add(outcome.backend)
        if self._report:
            with disks.writing_to(Path(self._report.name).parent):
                self._report.write(_line(outcome))
        for name, cause in outcome.failed_members:
            kept = f"{cause}. It was kept as it was"
            self.add(Outcome(f"{outcome.source}::{name}", "failed", reason=kept), member=True)

    def summary(self, stale: int) -> Summary:
        """Return the totals."""
        return Summary(
            enhanced=self._counts["enhanced"],
            unchanged=self._counts["unchanged"],
            copied=self._counts["copied"],
            skipped=self._counts["skipped"],
            failed=self._failed,
            notes=dict(self._notes.most_common()),
            stale=stale,
            backends=tuple(sorted(self._backends)),
        )


def check_report(path: Path) -> None:
    """Refuse to put a report in place of anything but an earlier report."""
    if path.is_file():
        with path.open("rb") as file:
            line = file.readline(1 << 16)
        if not (_LINE_START.match(line) or _LINE_PREFIX.startswith(line)):  # a full disk may cut it
            raise FileError(f"{path} exists and is no report; choose another name for the report")


@contextmanager
def open_recorder(path: Path | None, stores: Stores) -> Iterator[ResultRecorder]:
    """Give a recorder that writes its report, if any, to `path`."""
    if path is None:
        yield ResultRecorder(None, stores)
        return
    with disks.writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        report = open(path, "w", 1, "ascii", opener=_open_without_blocking)  # noqa: SIM115
    try:
        yield ResultRecorder(report, stores)
    finally:
        with disks.writing_to(path.parent):  # a network drive may tell only now that it is full
            report.close()


def _open_without_blocking(path: str, flags: int) -> int:
    if sys.platform == "win32" or not Path(path).is_fifo():
        return os.open(path, flags, 0o666)
    try:
        os.set_blocking(pipe := os.open(path, flags | os.O_NONBLOCK), True)
    except OSError:
        raise FileError(f"nothing reads the pipe {path}; start its reader first") from None
    return pipe


def _line(outcome: Outcome) -> str:
    fields = {
        "version": VERSION,
        "status": outcome.status,
        "input": outcome.source,
        "output": outcome.target,
        "reason": outcome.reason,
        "notes": outcome.notes,
        "backend": outcome.backend,
        "level_change": outcome.level_change,
    }
    return json.dumps(fields) + "\n"


def _relative(source: str) -> str:
    return printable(source.removeprefix(os.path.join(os.getcwd(), "")))
