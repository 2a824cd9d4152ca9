"""Filling the worklist for each way in: an output folder, a named file, or no output at all."""

import os
import re
from collections import defaultdict
from pathlib import Path

from histretinex.dataset import ledger
from histretinex.dataset.outputs import Destination
from histretinex.dataset.plan.naming import LEFT_DARK, MARK, marked
from histretinex.dataset.plan.worklist import Worklist
from histretinex.dataset.progress import Bars
from histretinex.dataset.request import Request
from histretinex.dataset.sources import Found
from histretinex.dataset.store import DISK
from histretinex.errors import FileError
from histretinex.io import foreign, formats
from histretinex.io.video import VIDEO_SUFFIXES, is_jpeg_stream, is_video

_MARKED = re.compile(rf"(.+){MARK}(?:-\d+)?")
_A_RESULT = "its name marks it as the result of another input; name it alone to enhance it"


def lay_out(request: Request, worklist: Worklist, bars: Bars) -> None:
    """Put each input on the worklist, with its destination."""

    def add_folder(inputs: list[Path], output: Path, above: Path = Path()) -> None:
        files, report = bars.finding(DISK.find(inputs, output)), str(request.report)
        destination = Destination(str(output), "folder")
        worklist.add((file for file in files if file.path != report), destination, above)

    if request.output and request.output_is_file:
        return _add_named(request, request.inputs[0], request.output, worklist)
    if request.output:
        return add_folder(request.inputs, request.output)
    named: list[Found] = []
    for path in request.inputs:
        named += [Found(str(path), "")] if os.path.lexists(path) else DISK.find([path], path)
    stems, loose = {_stem(found.path) for found in named}, defaultdict(list)
    for found in named:
        path, result = Path(found.path), _MARKED.fullmatch(_stem(found.path))
        if result and result[1] in stems:
            found = found._replace(skipped=_A_RESULT, note=f"skipped, as {_A_RESULT}")
        if path.is_dir() and not (found.skipped or found.failed):
            above = _from_here(path) if len(named) > 1 else Path()
            add_folder([path], path if request.overwrite_input else _folder_beside(path), above)
        else:
            loose[path.parent].append(found._replace(name=path.name))
    if loose and request.setup.recipe.sequence:
        raise ValueError(
            "--sequence takes folders, or else needs an output folder; name it with -o"
        )
    for folder, files in loose.items():
        worklist.add(files, Destination(str(folder), "beside"), _from_here(folder))


def _stem(path: str) -> str:
    return path if os.path.isdir(path) else os.path.splitext(path)[0]


def _from_here(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else Path(path.name)


def _folder_beside(folder: Path) -> Path:
    """Take the first name that is free, or that a run made, so that the same command resumes."""
    names = map(Path, marked(str(folder)))
    return next(one for one in names if not os.path.lexists(one) or (one / ledger.NAME).exists())


def _add_named(request: Request, source: Path, target: Path, worklist: Worklist) -> None:
    """Add one input whose output the user named. That name's extension gives the format."""
    if request.exclusion.matches(source, Path(source.name)):
        raise ValueError(f"--exclude leaves out {source.name}, the only input; drop it")
    header, wanted = formats.read_header(source), request.setup.recipe.format
    recognised = not is_jpeg_stream(source) and formats.by_content(header, source.suffix)
    if not recognised and (cause := foreign.why_unread(header, source.suffix)):
        raise FileError(f"{source.name}: {LEFT_DARK}{cause}")
    video = not recognised and (is_video(header) or target.suffix.lower() in VIDEO_SUFFIXES)
    if video and wanted:
        raise ValueError("--format is for pictures; a video follows the output's extension")
    if wanted and formats.by_suffix(target.suffix) not in (None, wanted):
        raise ValueError(f"--format {wanted.name} contradicts the name {target.name}; drop one")
    worklist.format = None if video else wanted or formats.writable_format(target.suffix)
    worklist.named = "video" if video else "picture", target.name, ""
    worklist.add([Found(str(source), source.name)], Destination(str(target.parent), "file"))
