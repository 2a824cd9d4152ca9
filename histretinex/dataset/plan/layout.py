"""Assign the inputs to destinations: an output folder, a named file, or beside each input."""

import os
import re
from collections import defaultdict
from pathlib import Path

from histretinex.dataset.output import ledger
from histretinex.dataset.output.folder import Destination
from histretinex.dataset.plan.find import find
from histretinex.dataset.plan.naming import BRIGHT, numbered_names
from histretinex.dataset.plan.worklist import Worklist
from histretinex.dataset.progress import ProgressBars
from histretinex.dataset.settings import Job
from histretinex.dataset.stores import InputEntry
from histretinex.dataset.task import LEFT_DARK
from histretinex.errors import FileError
from histretinex.io import formats, unsupported
from histretinex.io.containers import suffix_of
from histretinex.io.video import VIDEO_SUFFIXES, is_jpeg_stream, is_video

_RESULT_NAME = re.compile(rf"(.+){BRIGHT}(?:-\d+)?")
_A_RESULT = "its name marks it as the result of another input; name it alone to enhance it"


def fill_worklist(job: Job, worklist: Worklist, bars: ProgressBars) -> None:
    """Put each input on the worklist, with its destination."""

    def add_folder(inputs: list[str], output: str, above: Path = Path()) -> None:
        files = find(inputs, output, job.settings.stores)
        report, destination = str(job.report), Destination(output, "folder", job.output)
        worklist.add((one for one in bars.finding(files) if one.path != report), destination, above)

    if job.output and job.output_is_file:
        return _add_named(job, job.inputs[0], job.output, worklist)
    if job.output:
        return add_folder(job.inputs, job.output)
    named: list[InputEntry] = []
    for path in map(Path, job.inputs):
        literal = [InputEntry(str(path), "", named=True)]
        named += literal if os.path.lexists(path) else find([path], path)
    stems, loose = {_stem(found.path) for found in named}, defaultdict(list)
    for found in named:
        path, result = Path(found.path), _RESULT_NAME.fullmatch(_stem(found.path))
        if result and result[1] in stems:
            found = found._replace(skipped=_A_RESULT, note=f"skipped, as {_A_RESULT}")
        if path.is_dir() and not (found.skipped or found.failed):
            above = _from_here(path) if len(named) > 1 else Path()
            output = path if job.overwrite_input else _folder_beside(path)
            add_folder([found.path], str(output), above)
        else:
            loose[path.parent].append(found._replace(name=path.name))
    if loose and job.settings.sequence:
        raise ValueError(
            "--sequence takes folders, or else needs an output folder; name it with -o"
        )
    for folder, files in loose.items():
        worklist.add(files, Destination(str(folder), "beside"), _from_here(folder))


def _stem(path: str) -> str:
    suffix = suffix_of(path) or os.path.splitext(path)[1]
    return path if os.path.isdir(path) else path.removesuffix(suffix)


def _from_here(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else Path(path.name)


def _folder_beside(folder: Path) -> Path:
    """Take the first name that is free, or that a run made, so that the same command resumes."""
    names = map(Path, numbered_names(str(folder)))
    return next(one for one in names if not os.path.lexists(one) or (one / ledger.NAME).exists())


def _add_named(job: Job, source: str, target: str, worklist: Worklist) -> None:
    """Add one input whose output the user named. That name's extension gives the format."""
    old, new = Path(source), Path(target)
    if job.exclusion.matches(old, Path(old.name)):
        raise ValueError(f"--exclude leaves out {old.name}, the only input; drop it")
    if suffix := suffix_of(old.name).lower():
        if suffix_of(new.name).lower() != suffix:
            raise ValueError(f"a container keeps its kind; name a {suffix} file, or a folder")
        worklist.named = "container", new.name, ""
    elif _is_video(job, source, new):
        worklist.named = "video", new.name, ""
    else:
        if worklist.format and formats.by_suffix(new.suffix) not in (None, worklist.format):
            raise ValueError(
                f"--format {worklist.format.name} contradicts the name {new.name}; drop one"
            )
        worklist.format = worklist.format or formats.writable_format(new.suffix)
        worklist.named = "picture", new.name, ""
    folder = job.settings.stores.of(target).parent(target)
    worklist.add([InputEntry(source, old.name, named=True)], Destination(folder, "file", target))


def _is_video(job: Job, source: str, target: Path) -> bool:
    path = Path(source)
    header = job.settings.stores.of(source).read_start(source, formats.HEADER_SIZE)
    if not is_jpeg_stream(path) and formats.by_content(header, path.suffix):
        return False
    if cause := unsupported.reason(header, path.suffix):
        raise FileError(f"{path.name}: {LEFT_DARK}{cause}")
    video = is_video(header) or target.suffix.lower() in VIDEO_SUFFIXES
    if video and job.settings.format:
        raise ValueError("--format is for pictures; a video follows the output's extension")
    return video
