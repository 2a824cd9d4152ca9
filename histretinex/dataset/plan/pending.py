"""Decide whether each task is pending, is done already, or would overwrite a file wrongly."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache
from pathlib import Path

from histretinex.dataset.output.folder import OutputFolder
from histretinex.dataset.output.ledger import NAME, Ledger, Record
from histretinex.dataset.plan.naming import numbered_names
from histretinex.dataset.plan.worklist import Worklist
from histretinex.dataset.settings import Job
from histretinex.dataset.stamps import file_info, same_file, size_in
from histretinex.dataset.task import Outcome, Task, fail_task, keep_output, may_pass
from histretinex.errors import FileError
from histretinex.io import formats
from histretinex.io.containers import suffix_of

_GROWN = (
    "release 0.2.0 enhanced it in place, and it has changed since, so some of its pictures may be "
    "bright already; if none is, pass --overwrite as well"
)


class PendingFilter:
    """Compares the tasks for destination `number` with that folder's files and its ledger."""

    def __init__(self, job: Job, worklist: Worklist, number: int, output: OutputFolder) -> None:
        self.worklist, self.number, self.output = worklist, number, output
        self._job, self._digests = job, output.settings.digests
        self._stores = job.settings.stores
        self._ledgers_above = lru_cache(maxsize=64)(_ledgers_above)

    def pending(self, record_outcome: Callable[[Outcome], None]) -> Iterator[Task]:
        """Yield the pending tasks, and record the others. A sequence yields all its frames."""
        sequence, kind = self._job.settings.sequence, self.worklist.destinations[self.number].kind
        empty = kind == "folder" and not self._job.overwrite and self.output.is_empty()
        decide = {"folder": self._in_folder, "beside": self._beside, "file": self._named}[kind]
        if self.output.own_ledger and not empty:
            self.worklist.index()
            # What an earlier run converted and put among the inputs is no input.
            for target, source, stamp in self.output.own_ledger.outputs("source IS NOT NULL"):
                renamed = source and not source.endswith(os.path.basename(target))
                among = renamed and self.worklist.holds(target) and self.worklist.holds(str(source))
                if among and stamp == self.output.stamp(target):
                    self.worklist.discard(target)
        items = self.worklist.tasks(self.number, self.output)
        for item in _chained(items) if sequence else items:
            decision = item if empty or isinstance(item, Outcome) else decide(item)
            if isinstance(decision, Task):
                yield decision
                continue
            record_outcome(decision)
            if sequence and isinstance(item, Task) and item.kind == "picture":
                yield item._replace(needs_output=False)

    def _in_folder(self, task: Task) -> Task | Outcome:
        if (stamp := self.output.stamp(task.target)) is None:
            return task._replace(replaces=True) if self._job.overwrite else task
        if self._stores.same_file(task.source, task.target):
            return self._in_place(task)
        if self.worklist.holds(task.target):
            return fail_task(task, f"{task.target} is another of the inputs; choose another output")
        record = self._find(task.target)
        if record and self._same_source(record, task):
            return self._made_before(task, record, stamp)
        if self._job.overwrite:
            return task._replace(replaces=True)
        origin = f"was made from {record.source}" if record and record.source else "exists"
        return fail_task(task, f"{task.target} {origin}; pass --overwrite to replace it")

    def _made_before(self, task: Task, record: Record, stamp: str) -> Task | Outcome:
        """Decide on an output that an earlier run made from this input, or began to make."""
        again = task._replace(replaces=True, existing=stamp, redone_among=record.redone_among)
        if not self._is_as_written(task.target, record, stamp):
            # A power cut may leave a file empty. But so may the user, if it is a label.
            emptied = size_in(stamp) == "0" and task.kind != "other"
            if emptied or stamp == record.earlier_stamp:
                return again
            if self._job.overwrite:
                return task._replace(replaces=True)
            # Without a stamp, the name was only reserved. The store then compares the contents.
            return keep_output(task) if record.stamp else task._replace(existing=stamp)
        digest = self._digests[task.kind]
        if (record.source_stamp, record.digest) == (task.stamp, digest):
            return again if self._retries(record) else _unchanged(task, record)
        if not (digest and record.digest) or _same_options(digest, record.digest):
            return again
        if 0 < record.redone_among < self._inputs and not self._job.overwrite:
            return keep_output(task, "was made again with other options")
        return again._replace(redone_among=self._inputs if self._redoes_a_few else 0)

    def _is_as_written(self, target: str, record: Record, stamp: str) -> bool:
        """Tell whether an output has the recorded content, even if it was touched or copied."""
        if stamp == record.stamp:
            return True
        comparable = record.crc is not None and size_in(stamp) == size_in(record.stamp)
        if same := comparable and self.output.crc(target) == record.crc:
            self.output.restamp(target, stamp)
        return same

    def _retries(self, record: Record) -> bool:
        """Tell whether a container is done again for the sake of the members that failed."""
        return any(self._job.overwrite or may_pass(cause) for _, cause in record.failed_members)

    @cached_property
    def _inputs(self) -> int:
        counts = self.worklist.totals()[0]
        return counts["picture"] + counts["video"] + counts["container"]

    @cached_property
    def _redoes_a_few(self) -> bool:
        """Whether the user named the inputs singly, and the folder has outputs of others too."""
        with self.output.ledger() as ledger:
            return self.worklist.all_named and self._inputs < ledger.count_enhanced()

    def _named(self, task: Task) -> Task | Outcome:
        in_place = self._stores.same_file(task.source, task.target)
        return self._in_place(task) if in_place else task._replace(replaces=True)

    def _beside(self, task: Task) -> Task | Outcome:
        """Take the first free name, unless one before it holds this very output."""
        if self._job.overwrite_input and task.target == task.source:
            return self._in_place(task)
        suffix = suffix_of(task.target) or os.path.splitext(task.target)[1]
        stem = task.target.removesuffix(suffix)
        if task.kind == "picture" and not formats.by_suffix(suffix):
            found = formats.by_content(formats.read_header(Path(task.source)))
            stem, suffix = task.target, found.suffix if found else ""
        for target in numbered_names(stem, suffix):
            task = task._replace(target=target)
            if not os.path.lexists(target):
                break
            record = self._find(target) if self.output.uses_ledger else None
            stamp = self.output.stamp(target)
            if record and self._same_source(record, task) and self._is_current(task, record, stamp):
                retries = self._retries(record)
                again = task._replace(replaces=True, existing=record.stamp)
                return again if retries else _unchanged(task, record)
        return task

    def _in_place(self, task: Task) -> Task | Outcome:
        """Check the ledgers of the file's folder and of all above it for an earlier replacement."""
        if task.kind == "other":
            return Outcome(task.source, "unchanged", task.target)
        if not self._job.overwrite_input:
            return fail_task(task, self._stores.of(task.target).own_input_error)
        record, members, unknown_members = None, b"", False
        try:
            info = file_info(task.target)
            for ledger, path in self._ledgers_of(task.target):
                record = record or ledger.find_replaced(path, info.size, info.stamp)
                if task.kind == "container":
                    own, named = ledger.member_digests(path), ledger.find(path)
                    if record is None or self._retries(record):
                        members += (own or b"") + ledger.other_member_digests()
                    # Release 0.2.0 kept no digests. The original's size shows that it is back.
                    if named and named.source is None and own is None:
                        unknown_members |= size_in(named.source_stamp) != str(info.size)
        except (OSError, FileError) as error:
            return fail_task(task, f"cannot tell whether it was enhanced in place before: {error}")
        pending = task._replace(replaces=True, original=info.state, done_members=members)
        if record is None:
            return (
                fail_task(task, _GROWN) if unknown_members and not self._job.overwrite else pending
            )
        if _same_options(record.digest, self._digests[task.kind]):  # the original is gone
            retries = self._retries(record) and not unknown_members
            return pending if retries else _unchanged(task, record)
        return fail_task(
            task,
            "it was enhanced in place before, with other settings; "
            "put the original back, or name another output",
        )

    def _ledgers_of(self, target: str) -> Iterator[tuple[Ledger, str]]:
        """Open each ledger at or above a local file, and yield it with its path for the file."""
        parent, name = os.path.split(os.path.realpath(target) if os.path.islink(target) else target)
        for folder, below in self._ledgers_above(parent):
            ours = self.output.own_ledger and same_file(folder, self.output.path)
            with self.output.ledger(None if ours else folder) as ledger:
                yield ledger, os.path.join(self.output.path if ours else folder, below, name)

    def _find(self, target: str) -> Record | None:
        if not (self.output.own_ledger or os.path.exists(os.path.join(self.output.path, NAME))):
            return None
        with self.output.ledger() as ledger:
            return ledger.find(target)

    def _is_current(self, task: Task, record: Record, stamp: str | None) -> bool:
        current = stamp, task.stamp, self._digests[task.kind]
        return (record.stamp, record.source_stamp, record.digest) == current

    def _same_source(self, record: Record, task: Task) -> bool:
        if record.source is None:
            return False
        if record.source == task.source or self._stores.same_file(record.source, task.source):
            return True
        was_moved = record.source_stamp == task.stamp
        return was_moved and not os.path.exists(record.source)


def _unchanged(task: Task, record: Record) -> Outcome:
    outcome = Outcome(task.source, "unchanged", task.target, notes=record.notes)
    return outcome._replace(failed_members=record.failed_members, level_change=record.level_change)


def _same_options(digest: str, other: str) -> bool:
    """Compare the digests of settings, but for the look's revision and a container's patterns."""
    return digest.partition("-")[0] == other.partition("-")[0]


def _ledgers_above(folder: str) -> list[tuple[str, str]]:
    """List each folder with a ledger at or above this one, and this one's path below it."""
    found = {}
    for path in map(Path, (os.path.realpath(folder), folder)):
        for up in (path, *path.parents):
            if os.path.exists(os.path.join(up, NAME)):
                found[str(up)] = os.path.join("", *path.parts[len(up.parts) :])
    return list(found.items())


def _chained(items: Iterable[Task | Outcome]) -> Iterator[Task | Outcome]:
    """Make each frame's stamp cover the frames before it, on which its result depends."""
    folder, history = None, hashlib.blake2b()
    for item in items:
        if isinstance(item, Task) and item.kind == "picture":
            parent, name = os.path.split(item.source)
            if parent != folder:
                folder, history = parent, hashlib.blake2b(digest_size=16)
            history.update(os.fsencode(f"{name}/{item.stamp}/"))
            item = item._replace(stamp=history.hexdigest())
        yield item
