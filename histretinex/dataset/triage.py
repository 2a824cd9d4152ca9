"""Deciding whether each job in a folder is to do, is done already, or would destroy a file."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from histretinex.dataset.job import Job, Outcome, refused, same_file, stamp_of, state_of
from histretinex.dataset.ledger import Ledger, Record
from histretinex.dataset.request import Request
from histretinex.dataset.worklist import Worklist
from histretinex.io import atomic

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
        with os.scandir(self.request.output) as entries:
            empty = all(entry.name.startswith(atomic.PREFIX) for entry in entries)
        for item in _chained(items) if sequence else items:
            if isinstance(item, Outcome):
                settle(item)
            elif empty and not self.request.overwrite:
                yield item
            elif isinstance(verdict := self._judge(item), Job):
                yield verdict
            else:
                settle(verdict)
                if sequence and item.kind == "picture":
                    yield item._replace(wanted=False)

    def discard_conversions(self) -> None:
        """Take out of the worklist what an earlier run made of one input, and put among them."""
        for target, source, stamp in self.ledger.renamed():
            among_inputs = self.worklist.holds(target) and self.worklist.holds(source)
            if among_inputs and stamp == stamp_of(os.lstat(target)):
                self.worklist.discard(target)

    def excluded_too_late(self) -> list[str]:
        """List the outputs that earlier runs made of files that are now excluded."""
        made = self.ledger.enhanced()
        return [
            out for out, source in made if self.worklist.excludes(source) and os.path.exists(out)
        ]

    def _judge(self, job: Job) -> Job | Outcome:
        """Return the job, with what it may replace, if it is to be done."""
        try:
            stamp = stamp_of(os.lstat(job.target))
            original = state_of(job.target) if same_file(job.source, job.target) else None
        except OSError:
            return job._replace(replaces=True) if self.request.overwrite else job
        job, record = job._replace(replaces=True, original=original), self.ledger.find(job.target)
        if original is not None:
            return self._judge_in_place(job, record if record and record.stamp == stamp else None)
        if self.worklist.holds(job.target):
            return refused(job, f"{job.target} is another of the inputs; choose another output")
        if record is None or not _same_source(record, job):
            origin = f"was made from {record.source}" if record and record.source else "exists"
            return self._unless_overwriting(job, f"{job.target} {origin}")
        current = (stamp, job.stamp, self.ledger.recipe(job))
        if (record.stamp, record.source_stamp, record.recipe) == current:
            return Outcome(job.source, "unchanged", job.target, notes=record.notes)
        return job

    def _judge_in_place(self, job: Job, record: Record | None) -> Job | Outcome:
        if job.kind == "other":
            return Outcome(job.source, "unchanged", job.target)
        if not self.request.overwrite_input:
            return refused(job, OWN_INPUT)
        if record is None or record.source is not None:
            return job
        if record.recipe == self.ledger.recipe(job):
            return Outcome(job.source, "unchanged", job.target, notes=record.notes)
        return self._unless_overwriting(job, "it was enhanced in place before, with other settings")

    def _unless_overwriting(self, job: Job, obstacle: str) -> Job | Outcome:
        if self.request.overwrite:
            return job
        return refused(job, f"{obstacle}; pass --overwrite to replace it")


def _same_source(record: Record, job: Job) -> bool:
    if record.source is None:
        return False
    if record.source == job.source or same_file(record.source, job.source):
        return True
    return record.source_stamp == job.stamp and not os.path.exists(record.source)  # it was moved


def _chained(items: Iterable[Job | Outcome]) -> Iterator[Job | Outcome]:
    """Make each frame's stamp cover the frames before it, on which its result depends."""
    folder, history = None, hashlib.blake2b()
    for item in items:
        if isinstance(item, Job) and item.kind == "picture":
            parent, name = os.path.split(item.source)
            if parent != folder:
                folder, history = parent, hashlib.blake2b(digest_size=16)
            history.update(os.fsencode(f"{name}/{item.stamp}/"))
            item = item._replace(stamp=history.hexdigest())
        yield item
