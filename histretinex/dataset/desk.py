"""Where every input ends up: a result is recorded and gets its name, and all are counted."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from histretinex.dataset.job import Job, Outcome, failure, state_of
from histretinex.dataset.ledger import Ledger
from histretinex.dataset.progress import Bars
from histretinex.dataset.report import Tally
from histretinex.errors import FileError
from histretinex.io import atomic


@dataclass(frozen=True)
class Desk:
    """Takes the results of one run, which wait in its `workspace`."""

    workspace: Path
    tally: Tally
    bars: Bars
    ledger: Ledger | None

    def settle(self, outcome: Outcome) -> None:
        """Count an input as dealt with."""
        self.tally.add(outcome)
        self.bars.finished(outcome.source)

    def finish(self, jobs: list[Job], outcomes: list[Outcome]) -> None:
        """Give the result of each job its name, unless it failed."""
        if not self.workspace.is_dir():
            raise FileError(
                f"another run took over {self.workspace.parent.parent} while this one stood still, "
                "or its hidden folder was deleted; run the same again to go on from here"
            )
        ready = []
        for job, outcome in zip(jobs, outcomes, strict=True):
            try:
                if outcome.status != "failed":
                    _check_target(job)
                    ready.append((job, outcome))
                    continue
            except FileError as error:
                outcome = failure(job, error)
            self.settle(outcome)
        if self.ledger:
            self.ledger.record(ready)
        for job, outcome in ready:
            try:
                if job.replaces:
                    atomic.publish(job.partial, job.target, partial(_check_target, job))
                else:
                    atomic.rename(job.partial, job.target)
            except (OSError, FileError) as error:
                outcome = failure(job, error)
            self.settle(outcome)


def _check_target(job: Job) -> None:
    """Refuse to replace what someone else has saved since the job began."""
    if job.original is not None:
        with suppress(OSError):
            if state_of(job.target).startswith(job.original):
                return
        raise FileError(
            "it changed while it was being enhanced, and was left as it now is; run the same again"
        )
    if not job.replaces and os.access(job.target, os.F_OK):
        raise FileError(f"{job.target} exists; pass --overwrite to replace it")
