"""A run from start to end: plan, have the work done, and publish each result."""

import logging
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from histretinex.dataset import sources
from histretinex.dataset.cluster import Cluster
from histretinex.dataset.job import Job, Outcome
from histretinex.dataset.ledger import Ledger, open_ledger
from histretinex.dataset.local import run_local
from histretinex.dataset.processor import Processor
from histretinex.dataset.progress import Bars, open_bars
from histretinex.dataset.report import Summary, Tally, open_tally
from histretinex.dataset.request import Request
from histretinex.dataset.sequence import run_sequences
from histretinex.dataset.single import single_job
from histretinex.dataset.triage import Triage
from histretinex.dataset.worker import Worker, attempt
from histretinex.dataset.worklist import Worklist
from histretinex.errors import FileError
from histretinex.io import atomic

_log = logging.getLogger("histretinex")


def run(request: Request, client: Any, progress: bool) -> Summary:
    """Carry out a request, here or else through a Dask client."""
    if request.output_is_file:
        return _run_file(request, client, progress)
    with (
        open_bars(progress) as bars,
        closing(
            Worklist(request.setup.recipe.format, request.copy_others, request.exclusion)
        ) as worklist,
    ):
        found = sources.find(request.inputs, request.output)
        worklist.add(file for file in bars.finding(found) if file.path != request.report)
        for pattern in request.exclusion.unused:
            _log.warning('--exclude "%s" matches no file', pattern)
        if not worklist.count("picture", "video", "failed"):
            raise FileError(_nothing_to_do(request, worklist))
        crew = _Crew(request, client, worklist.count("picture", "video"), worklist.size(), bars)
        return _run_folder(request, worklist, crew, bars)


def _nothing_to_do(request: Request, worklist: Worklist) -> str:
    said = "found no picture or video in a known format among the inputs"
    if request.exclusion.applied:
        said += " that --exclude leaves"
    example = worklist.first_left_dark()
    return f"{said} ({example})" if example else said


def _run_file(request: Request, client: Any, progress: bool) -> Summary:
    job = single_job(request)
    with open_bars(progress and job.kind == "video") as bars:
        crew = _Crew(request, client, 1, job.size, bars)
        with atomic.workspace(job.target) as workspace, open_tally(request.report) as tally:
            crew.do([replace(job, partial=workspace / "partial")], _Desk(tally, bars, None))
    return tally.summary(stale=0)


def _run_folder(request: Request, worklist: Worklist, crew: "_Crew", bars: Bars) -> Summary:
    recipe, output = request.setup.recipe.digest(), request.output
    with (
        open_ledger(output, recipe, durable=request.overwrite_input) as ledger,
        atomic.workspace(output / atomic.PREFIX) as workspace,
        open_tally(request.report) as tally,
    ):
        triage, desk = Triage(request, worklist, ledger), _Desk(tally, bars, ledger)
        triage.discard_conversions()
        bars.start(worklist.count())
        crew.do(triage.pending(workspace, desk.settle), desk)
        if request.exclusion.applied and (left := triage.excluded_too_late()):
            _log.warning(
                "an earlier run brightened %s of the excluded files, such as %s; "
                "delete those, or pass --copy-others to put the originals back",
                f"{len(left):,}",
                left[0],
            )
        return tally.summary(ledger.count_stale())


@dataclass(frozen=True)
class _Desk:
    """Where every input ends up."""

    tally: Tally
    bars: Bars
    ledger: Ledger | None

    def settle(self, outcome: Outcome) -> None:
        self.tally.add(outcome)
        self.bars.finished(outcome.source)

    def finish(self, job: Job, outcome: Outcome) -> None:
        """Give a job's result its name, unless it failed."""
        if outcome.status != "failed":
            outcome = attempt(job, partial(self._publish, job, outcome))
        self.settle(outcome)

    def _publish(self, job: Job, outcome: Outcome) -> Outcome:
        if self.ledger:
            self.ledger.record(job, outcome.notes)
        atomic.publish(job.partial, job.target)
        return outcome


class _Crew:
    """Whoever does the work on `count` files of `size` bytes: a cluster, or our own threads."""

    def __init__(self, request: Request, client: Any, count: int, size: int, bars: Bars) -> None:
        self._request, self._client, self._count, self._size = request, client, count, size
        self._worker = None
        if client is None:  # now, so that a missing backend is known before anything is written
            setup = request.setup
            at_once = 1 if setup.recipe.sequence else min(max(count, 1), request.workers)
            processor = Processor(setup, size, threads=request.workers // at_once)
            self._worker = Worker(setup, processor, bars.frame)

    def do(self, jobs: Iterable[Job], desk: _Desk) -> None:
        setup = self._request.setup
        if self._worker is None:
            Cluster(self._client, setup, self._size, desk.finish).run(jobs, self._count)
        else:
            runner = run_sequences if setup.recipe.sequence else run_local
            runner(jobs, self._worker, self._request.workers, desk.finish)
