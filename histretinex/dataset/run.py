"""A run from start to end: plan, have the work done, and publish each result."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeAlias

from histretinex.dataset import allowance, sources
from histretinex.dataset.cluster import Cluster
from histretinex.dataset.crew import Crew
from histretinex.dataset.desk import Desk
from histretinex.dataset.job import Finish, Job
from histretinex.dataset.ledger import open_ledger
from histretinex.dataset.progress import Bars, open_bars
from histretinex.dataset.report import Summary, open_tally
from histretinex.dataset.request import Request
from histretinex.dataset.single import single_job
from histretinex.dataset.triage import Triage
from histretinex.dataset.worklist import Worklist, open_worklist
from histretinex.errors import FileError
from histretinex.io import atomic

_Runner: TypeAlias = Callable[[Iterable[Job], int, Finish, bool], None]
"""Is called as `Crew.run` is."""

_log = logging.getLogger("histretinex")


def run(request: Request, client: Any, progress: bool) -> Summary:
    """Carry out a request, here or else through a Dask client."""
    if request.output_is_file:
        return _run_file(request, client, progress)
    with (
        open_bars(progress) as bars,
        open_worklist(request.setup.recipe.format, request.copy_others, request.exclusion) as files,
    ):
        found, report = sources.find(request.inputs, request.output), str(request.report)
        files.add(file for file in bars.finding(found) if file.path != report)
        for pattern in request.exclusion.unused:
            _log.warning('--exclude "%s" matches no file', pattern)
        if not files.count("picture", "video", "failed"):
            raise FileError(_nothing_to_do(request, files))
        pictures, videos = files.count("picture"), files.count("video")
        runner = _runner(request, client, pictures, videos, files.size(), bars)
        return _run_folder(request, files, runner, bars)


def _nothing_to_do(request: Request, worklist: Worklist) -> str:
    said = "found no picture or video in a known format among the inputs"
    if request.exclusion.applied:
        said += " that --exclude leaves"
    example = worklist.first_left_dark()
    return f"{said} ({example})" if example else said


def _runner(
    request: Request, client: Any, pictures: int, videos: int, size: int, bars: Bars
) -> _Runner:
    # Counted over all the inputs, done or not, as an encoder's output depends on its threads.
    setup = replace(request.setup, video_threads=allowance.video_threads(request.workers, videos))
    if client is None:
        return Crew(setup, request.workers, pictures + videos, size, bars.frame).run
    return lambda jobs, count, finish, _: Cluster(client, setup, size, finish).run(jobs, count)


def _run_file(request: Request, client: Any, progress: bool) -> Summary:
    job = single_job(request)
    video = job.kind == "video"
    with open_bars(progress and video) as bars:
        runner = _runner(request, client, not video, video, job.size, bars)
        with atomic.workspace(request.output) as workspace, open_tally(request.report) as tally:
            desk = Desk(workspace, tally, bars, None)
            runner([job._replace(partial=str(workspace / "partial"))], 1, desk.finish, False)
    return tally.summary(stale=0)


def _run_folder(request: Request, worklist: Worklist, runner: _Runner, bars: Bars) -> Summary:
    recipe, output = request.setup.recipe.digest(), request.output
    with (
        atomic.sole_workspace(output) as (workspace, abandoned),
        open_ledger(output, workspace, recipe, durable=request.overwrite_input) as ledger,
        open_tally(request.report) as tally,
    ):
        atomic.clear(abandoned)
        triage, desk = Triage(request, worklist, ledger), Desk(workspace, tally, bars, ledger)
        triage.discard_conversions()
        bars.start(count := worklist.count())
        # A decoder may have brought the last run down.
        runner(triage.pending(workspace, desk.settle), count, desk.finish, bool(abandoned))
        if request.exclusion.applied and (left := triage.excluded_too_late()):
            _log.warning(
                "an earlier run brightened %s of the excluded files, such as %s; "
                "delete those, or pass --copy-others to put the originals back",
                f"{len(left):,}",
                left[0],
            )
        return tally.summary(ledger.count_stale())
