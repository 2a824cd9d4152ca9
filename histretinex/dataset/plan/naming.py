"""Classify a file, and name its output."""

import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from histretinex.dataset.stores import Store
from histretinex.dataset.task import LEFT_DARK, Kind
from histretinex.errors import FileError
from histretinex.io import formats, unsupported
from histretinex.io.containers import suffix_of
from histretinex.io.files import substitute_format
from histretinex.io.formats import Format
from histretinex.io.video import VIDEO_SUFFIXES, is_jpeg_stream, is_video, is_video_name

BRIGHT = "-bright"
_LABELS = (".txt", ".json", ".jsonl", ".xml", ".xmp", ".csv", ".cls", ".yaml", ".md")
_HEIC_HEADER_SIZE = 1 << 17


def classify(file: str, name: str, wanted: Format | None, store: Store) -> tuple[Kind, str, str]:
    """Return what a file of this name holds, its output's name, and a note if it is left dark.

    A file with the extension of a writable picture is not opened: a million such reads would delay
    the start, and its name stays whatever its content is.
    """
    named = formats.by_suffix(name[dot:]) if (dot := name.rfind(".")) > 0 else None
    if named and named.writable:
        return "picture", name[:dot] + wanted.suffix if wanted and wanted != named else name, ""
    if suffix_of(name):
        return "container", name, ""
    if store.has_latency and name.endswith(_LABELS):  # each look would cost a request
        return "other", name, ""
    path, header = Path(name), store.read_start(file, formats.HEADER_SIZE)
    if not is_jpeg_stream(path) and (found := formats.by_content(header, path.suffix)):
        if not (wanted or found.writable):
            with suppress(FileError):  # the damage is reported when the file is read
                start = store.read_start(file, _HEIC_HEADER_SIZE) if found.name == "heic" else b""
                wanted = substitute_format(io.BytesIO(start), found)
        if wanted and wanted != named:
            name = (path.stem if named else name) + wanted.suffix  # ".001" is no extension
        return "picture", name, ""
    # What only its name calls a picture or a video may be damaged, but must not pass for a label.
    if is_video(header) or is_video_name(path, header):
        return "video", name if path.suffix.lower() in VIDEO_SUFFIXES else f"{path.stem}.mp4", ""
    cause = None if named else unsupported.reason(header, path.suffix)
    return "picture" if named else "other", name, LEFT_DARK + cause if cause else ""


def numbered_names(stem: str, suffix: str = "") -> Iterator[str]:
    """Yield the names that an output beside its input may take, the usual one first."""
    return (f"{stem}{BRIGHT}{f'-{number}' * (number > 1)}{suffix}" for number in count(1))
