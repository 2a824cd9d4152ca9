"""The coordinator: list the inputs, dispatch the pending tasks, and publish each output."""

import logging
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from histretinex.dataset.execute.dispatch import Dispatcher
from histretinex.dataset.output.folder import OutputFolder
from histretinex.dataset.output.ledger import LedgerSettings
from histretinex.dataset.plan.find import input_folders
from histretinex.dataset.plan.layout import fill_worklist
from histretinex.dataset.plan.pending import PendingFilter
from histretinex.dataset.plan.worklist import Worklist, open_worklist
from histretinex.dataset.progress import ProgressBars, open_bars
from histretinex.dataset.report import Summary, open_recorder
from histretinex.dataset.settings import Job
from histretinex.dataset.task import Outcome
from histretinex.errors import FileError, printable

_log = logging.getLogger("histretinex")


class Result(NamedTuple):
    """What a run did, with what the command's closing line needs beyond the summary."""

    summary: Summary
    output: str | None  # the output file or folder, if there is just one
    needed_no_change: Counter[str]  # how many of the summary's "copied" and "unchanged" inputs


def run(job: Job, isolate: bool) -> Result:
    """Carry out a job.

    With `isolate`, processes do the work wherever a crash would cost another file.
    """
    with open_bars(job.settings.progress) as bars, open_worklist(job) as worklist:
        fill_worklist(job, worklist, bars)
        with ExitStack() as stack:
            return _Coordinator(job, worklist, bars, stack).run(isolate)


class _Coordinator:
    """The state of a run whose inputs are listed. Workers and the report close with `stack`."""

    def __init__(self, job: Job, worklist: Worklist, bars: ProgressBars, stack: ExitStack) -> None:
        self._job, self._worklist, self._bars, self._stack = job, worklist, bars, stack
        counts, size = worklist.totals()
        self._files, self._containers_left = counts.total(), counts["container"]
        self._unmatched = set(job.exclusion.unused)
        self._warn_of_unmatched_patterns()
        if not counts.keys() - {"other", "skipped"}:
            message = "found no picture or video in a known format among the inputs"
            message += " that --exclude leaves" if job.exclusion.applied else ""
            example = worklist.first_note()
            raise FileError(f"{message} ({example})" if example else message)
        first, *others = worklist.destinations
        self._output = first.folder if first.kind == "folder" and not others else None
        if counts["other"]:  # whose copies are searched for what would mislead a loader
            settings = replace(
                job.settings,
                input_folders=input_folders(job.inputs, job.settings.stores),
                old_suffixes=tuple(sorted(worklist.old_suffixes)),
                opens_containers=bool(counts["container"]),
            )
            job = replace(job, settings=settings)
        # This opens the backend or the connection, so that a missing one leaves nothing written.
        self._dispatcher = Dispatcher(job, counts, size, len(worklist.destinations), stack)

    def run(self, isolate: bool) -> Result:
        """Do the tasks of one destination after another."""
        destinations, stale = self._worklist.destinations, 0
        job, stores = self._job, self._job.settings.stores
        settings = LedgerSettings(job.settings.digests(), durable=job.overwrite_input)
        self._bars.start(self._files)
        for number, destination in enumerate(destinations):
            with ExitStack() as opened:
                try:
                    folder = opened.enter_context(
                        stores.of(destination.folder).open_output(
                            destination, settings, single_file=self._files == 1
                        )
                    )
                except (OSError, FileError) as error:
                    if len(destinations) == 1:
                        raise
                    folder, cause = None, getattr(error, "strerror", None) or str(error)
                if number == 0:  # not before, as a second run must not touch the first one's report
                    self._recorder = self._stack.enter_context(open_recorder(job.report, stores))
                if folder is None:
                    for source in self._worklist.sources(number):
                        self._record(Outcome(source, "failed", reason=cause))
                    continue
                try:
                    stale += self._fill(number, folder, isolate)
                except BaseException:
                    self._stack.close()  # no worker may write while the workspace is removed
                    raise
        return Result(self._recorder.summary(stale), self._output, self._recorder.needed_no_change)

    def _fill(self, number: int, folder: OutputFolder, isolate: bool) -> int:
        """Do the tasks of a destination. Return how many of its files are from other settings."""
        pending = PendingFilter(self._job, self._worklist, number, folder).pending(self._record)
        tasks = map(self._bars.begun, folder.reserve(pending))
        isolate = isolate or folder.last_run_killed  # perhaps by a decoder's crash
        for batch, outcomes in self._dispatcher.execute(tasks, isolate, self._record):
            for outcome in folder.publish(batch, outcomes):
                self._record(outcome)
        if not (ledger := folder.own_ledger):
            return 0
        enhanced = ledger.outputs("recipe != ''") if self._job.exclusion.applied else ()
        excluded = [
            target
            for target, source, _ in enhanced
            if source and self._worklist.excludes(number, source) and folder.stamp(target)
        ]
        if excluded:
            _log.warning(
                "an earlier run brightened %s of the excluded files, such as %s; "
                "delete those, or pass --copy-others to put the originals back",
                f"{len(excluded):,}",
                printable(excluded[0]),
            )
        return sum(folder.stamp(path) is not None for path in ledger.other_settings())

    def _record(self, outcome: Outcome) -> None:
        self._recorder.add(outcome)
        self._bars.finished(outcome.source)
        if outcome.unused_patterns is not None:
            self._unmatched &= set(outcome.unused_patterns)
            self._containers_left -= 1
            self._warn_of_unmatched_patterns()
        if self._files == 1:
            self._output = self._output or outcome.target

    def _warn_of_unmatched_patterns(self) -> None:
        """Warn once every container has been read, as a pattern may be meant for their members."""
        for pattern in () if self._containers_left else sorted(self._unmatched):
            _log.warning('--exclude "%s" matches no file', printable(pattern))
