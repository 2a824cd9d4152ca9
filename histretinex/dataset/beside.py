"""Choosing outputs for the user who names none: each beside its input, under a new name."""

import os
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from histretinex.dataset import ledger, sources
from histretinex.dataset.exclusion import Exclusion
from histretinex.dataset.naming import classify
from histretinex.dataset.request import writable_format
from histretinex.io import formats
from histretinex.io.formats import Format
from histretinex.io.video import VIDEO_SUFFIXES

_MARK = "-bright"
_MARKED = re.compile(rf"(.+){_MARK}(?:-\d+)?")


def expand(inputs: list[str], exclude: list[str] | None) -> list[Path]:
    """Return the files and folders named, but not the excluded, nor the results of the others."""
    paths: list[Path] = []
    for text in inputs:
        if text in ("", "-"):
            raise ValueError(f"{text!r} is no file; standard input and output cannot be used")
        sources.check_input(path := Path(text).expanduser())
        if os.path.lexists(path):
            paths.append(path)
        else:
            paths += sorted(Path(one.path) for one in sources.find([path], path) if not one.skipped)
    exclusion = Exclusion(exclude)
    paths = [
        path for path in paths if path.is_dir() or not exclusion.matches(path.absolute(), path)
    ]
    stems = {path.parent / path.stem for path in paths}
    return [
        path
        for path in dict.fromkeys(paths)
        if not ((marked := _MARKED.fullmatch(path.stem)) and path.parent / marked[1] in stems)
    ]


def output_for(path: Path, format: str | None, in_place: bool) -> str | None:
    """Name the output of a file or folder, or return None for what is no picture or video.

    A folder's output is used again if a run made it, so that the same command resumes.
    """
    if path.is_dir():
        if in_place:
            return f"{path}{os.sep}"
        named = path.resolve() if path.name in ("", "..") else path
        folders = _numbered(named.parent, named.name, "")
        ours = (one for one in folders if not os.path.lexists(one) or (one / ledger.NAME).exists())
        return f"{next(ours)}{os.sep}"
    wanted = None if format is None else writable_format(format)
    kind, name = classify(str(path), wanted)
    if kind == "other":
        return None
    usual = path.with_name(_with_extension(path, name, wanted))
    if in_place and usual == path:
        return str(path)
    files = _numbered(usual.parent, usual.stem, usual.suffix)
    return str(next(one for one in files if not os.path.lexists(one)))


def _with_extension(path: Path, name: str, wanted: Format | None) -> str:
    """Add an extension to a name that lacks one, since it chooses a single output's format."""
    suffix = Path(name).suffix
    if formats.by_suffix(suffix) or suffix.lower() in VIDEO_SUFFIXES:
        return name
    found = wanted or formats.by_content(formats.read_header(path))
    return name + (found.suffix if found else "")


def _numbered(parent: Path, stem: str, suffix: str) -> Iterator[Path]:
    for number in count(1):
        yield parent / f"{stem}{_MARK}{f'-{number}' * (number > 1)}{suffix}"
