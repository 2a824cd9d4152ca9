"""Deciding whether each job in a folder is to do, is done already, or would destroy a file."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from histretinex.dataset.job import Job, Outcome, stamp_of
from histretinex.dataset.ledger import Ledger, Record, replaces_source, same_file
from histretinex.dataset.request import Request
from histretinex.dataset.worklist import Worklist

OWN_INPUT = "the output is the input; choose another, or pass --overwrite-input to replace it"


@dataclass(frozen=True)
class Triage:
    """Compares a worklist with what the output folder holds."""

    request: Request
    worklist: Worklist
    ledger: Ledger

    def pending(self, workspace: Path, settle: Callable[[Outcome], None]) -> Iterator[Job]:
        """Yield the jobs to do, and `settle` the others. A sequence gets all its frames."""
        sequence = self.request.setup.recipe.sequence
        items = self.worklist.jobs(self.request.output, workspace)
        for item in _chained(items) if sequence else items:
            if isinstance(item, Outcome):
                settle(item)
            elif (outcome := self._judge(item)) is None:
                yield item
            else:
                settle(outcome)
                if sequence and item.kind == "picture":
                    yield replace(item, wanted=False)

    def discard_conversions(self) -> None:
        """Take out of the worklist what an earlier run made of one input, and put among them."""
        for target, source, stamp in self.ledger.renamed():
            among_inputs = self.worklist.holds(target) and self.worklist.holds(source)
            if among_inputs and stamp == stamp_of(target.lstat()):
                self.worklist.discard(target)

    def excluded_too_late(self) -> list[Path]:
        """List the outputs that earlier runs made of files that are now excluded."""
        made = self.ledger.enhanced()
        return [out for out, source in made if self.worklist.excludes(source) and out.exists()]

    def _judge(self, job: Job) -> Outcome | None:
        """Return None if the job is to be done."""
        try:
            stamp = stamp_of(job.target.lstat())
        except OSError:
            return None
        record = self.ledger.find(job.target)
        if replaces_source(job):
            return self._judge_in_place(job, record if record and record.stamp == stamp else None)
        if self.worklist.holds(job.target):
            return _refused(job, f"{job.target} is another of the inputs; choose another output")
        if record is None or not _same_source(record, job):
            origin = f"was made from {record.source}" if record and record.source else "exists"
            return self._unless_overwriting(job, f"{job.target} {origin}")
        current = (stamp, job.stamp, self.ledger.recipe(job))
        if (record.stamp, record.source_stamp, record.recipe) == current:
            return Outcome(job.source, "unchanged", job.target, notes=record.notes)
        return None

    def _judge_in_place(self, job: Job, record: Record | None) -> Outcome | None:
        if job.kind == "other":
            return Outcome(job.source, "unchanged", job.target)
        if not self.request.overwrite_input:
            return _refused(job, OWN_INPUT)
        if record is None or record.source is not None:
            return None
        if record.recipe == self.ledger.recipe(job):
            return Outcome(job.source, "unchanged", job.target, notes=record.notes)
        return self._unless_overwriting(job, "it was enhanced in place before, with other settings")

    def _unless_overwriting(self, job: Job, obstacle: str) -> Outcome | None:
        if self.request.overwrite:
            return None
        return _refused(job, f"{obstacle}; pass --overwrite to replace it")


def _refused(job: Job, reason: str) -> Outcome:
    return Outcome(job.source, "failed", reason=reason)


def _same_source(record: Record, job: Job) -> bool:
    if record.source is None:
        return False
    if record.source == job.source or same_file(record.source, job.source):
        return True
    return record.source_stamp == job.stamp and not record.source.exists()  # it was moved


def _chained(items: Iterable[Job | Outcome]) -> Iterator[Job | Outcome]:
    """Make each frame's stamp cover the frames before it, on which its result depends."""
    folder, history = None, hashlib.blake2b()
    for item in items:
        if isinstance(item, Job) and item.kind == "picture":
            if item.source.parent != folder:
                folder, history = item.source.parent, hashlib.blake2b(digest_size=16)
            history.update(os.fsencode(f"{item.source.name}/{item.stamp}/"))
            item = replace(item, stamp=history.hexdigest())
        yield item
