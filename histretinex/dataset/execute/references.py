"""Warn of a copied file that would lead a loader to the dark pictures, or to names that are gone.

The copy itself is never edited: we cannot know every format well enough for that.
"""

import os
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import PurePath
from typing import IO

from histretinex.dataset.settings import WorkerSettings
from histretinex.dataset.task import MISLEADS, Task
from histretinex.io import embedded

_BLOCK, _OVERLAP = 4 << 20, 4096
_CACHE = (
    f"{MISLEADS}is a cache, which a loader may read in place of the new files; delete the copy, "
    "so that it is made again"
)
_EMBEDDED = f"{MISLEADS}holds pictures of its own, which stay dark; have the loader read the files"
_INDEX = (
    f"{MISLEADS}gives the sizes and offsets of the old containers; delete it, or build it again"
)
_CHECKSUMS = f"{MISLEADS}gives the checksums of the old files; compute them again"
_INPUT = f"{MISLEADS}names the input folder, and so the dark pictures; change that to the output"
_ROOT = f"{MISLEADS}sets a data set's folder to another than the output; change that path"

_CACHE_NAME = re.compile(r".*\.(cache\d?|tfcache)|cache.*\.(pkl|pickle|pt|npz)", re.IGNORECASE)
_INDEX_PATH = re.compile(
    r"(.*/)?(_metadata|_delta_log/.*|metadata/.*\.avro|.*\.(idx|index)|.*shardindex\.json)"
)
_CHECKSUM_NAME = re.compile(r"(md5|sha\d+)sums?(\.txt)?|.*\.(md5|sha\d+|sfv)", re.IGNORECASE)
_PACKED = (".pkl", ".pickle", ".pt", ".pth", ".npz", ".db", ".sqlite", ".msgpack")
_NOT_FOR_LOADERS = (".xmp", ".html", ".htm", ".md", ".ipynb", ".svg", ".log", ".pdf")
_SPLIT = re.compile(rb"^(?:train|val|test) *:", re.MULTILINE)
_YAML_PATH = re.compile(rb"""^(path|train|val|test) *: *\[? *["']?([^"'#,\]\r\n]*)""", re.MULTILINE)
_ABSOLUTE = re.compile(r"/|~|\w:[/\\]|\w+://")


def warnings_for(file: IO[bytes], task: Task, settings: WorkerSettings) -> list[str]:
    """Return a note for each way in which the copy of a file would mislead."""
    name = PurePath(task.name)
    if _CACHE_NAME.fullmatch(name.name):
        return [_CACHE]
    if _CHECKSUM_NAME.fullmatch(name.name):
        return [_CHECKSUMS]
    if settings.opens_containers and _INDEX_PATH.fullmatch(name.as_posix()):
        return [_INDEX]
    suffix, start = name.suffix.lower(), file.read(_OVERLAP)
    if suffix in _NOT_FOR_LOADERS or (b"\0" in start and suffix not in _PACKED):
        return []
    output, notes = task.target[: -len(task.name) - 1], dict[str, None]()
    patterns = _patterns(settings.input_folders, output, settings.old_suffixes)
    for block in _blocks(start, file):
        notes |= {note: None for pattern, note in patterns if pattern.search(block)}
        if _EMBEDDED not in notes and embedded.holds_picture(block):
            notes[_EMBEDDED] = None
    if _INPUT not in notes and leads_elsewhere(suffix, start, output):
        notes[_ROOT] = None
    return list(notes)


def leads_elsewhere(suffix: str, text: bytes, output: str | None) -> bool:
    """Tell whether a YOLO data set's YAML file would have the pictures read from another folder.

    Ultralytics does not take a relative ``path`` from the file's own folder.
    """
    if suffix not in (".yaml", ".yml") or not _SPLIT.search(text):
        return False
    for key, raw in _YAML_PATH.findall(text):
        value = os.fsdecode(raw).strip()
        if _ABSOLUTE.match(value):
            if not (output and PurePath(value).is_relative_to(output)):
                return True
        elif key == b"path" and value.strip("./") and value not in ("null", "None"):
            return not (output and PurePath(value).name == PurePath(output).name)
    return False


def _blocks(start: bytes, file: IO[bytes]) -> Iterator[bytes]:
    """Yield a file in blocks that overlap by more than a path's length."""
    yield (block := start + file.read(_BLOCK))
    while more := file.read(_BLOCK):
        yield (block := block[-_OVERLAP:] + more)


@lru_cache(maxsize=8)
def _patterns(
    folders: tuple[str, ...], output: str, old_suffixes: tuple[str, ...]
) -> list[tuple[re.Pattern[bytes], str]]:
    """Return what to search for, each with its note. Each begins with fixed text, for speed."""
    patterns = []
    for folder in dict.fromkeys((*folders, *map(os.path.realpath, filter(os.path.isdir, folders)))):
        inside = _spelled(output.removeprefix(folder)) if output.startswith(folder) else "(?!)"
        patterns.append((rf"{_spelled(folder)}(?![\w.-])(?!{inside})", _INPUT))
        name = PurePath(folder).name
        is_free = len(folders) == 1 and name and name != PurePath(output).name
        if is_free and not os.path.exists(os.path.join(folder, name)):
            own = re.escape(name)  # which begins a relative path, or follows "./" or "../"
            patterns.append((rf"{own}(?:(?<![\w./\\-]{own})|(?<=\./{own}))[/\\][\w/]", _INPUT))
    for suffix in old_suffixes:
        note = f"{MISLEADS}names {suffix} files, whose outputs have another extension; change that"
        patterns.append((rf"{re.escape(suffix)}(?![A-Za-z0-9])", note))
    return [(re.compile(os.fsencode(pattern)), note) for pattern, note in patterns]


def _spelled(path: str) -> str:
    """Return a pattern for a path with either kind of slash, which JSON may have escaped."""
    parts = map(re.escape, re.split(r"[/\\]", path))
    if path.startswith("/"):
        return "/" + r"\\?/".join(list(parts)[1:])
    return r"(?:\\?/|\\\\?)".join(parts)
