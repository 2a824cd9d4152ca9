"""What a file is, and what its output is called."""

import os
from contextlib import suppress
from pathlib import Path

from histretinex.dataset.job import Kind
from histretinex.errors import FileError
from histretinex.io import foreign, formats
from histretinex.io.files import substitute_format
from histretinex.io.formats import Format
from histretinex.io.video import VIDEO_SUFFIXES, is_jpeg_stream, is_video, is_video_name

LEFT_DARK = "left dark: "


def classify(file: str, wanted: Format | None) -> tuple[Kind, str]:
    """Return what the file holds, and the name of its output.

    A file with the extension of a writable picture is not opened: a million such reads would delay
    the start, and its name stays whatever its content is.
    """
    name = file.rpartition(os.sep)[2]
    named = formats.by_suffix(name[dot:]) if (dot := name.rfind(".")) > 0 else None
    if named and named.writable:
        return "picture", name[:dot] + wanted.suffix if wanted and wanted != named else name
    header = formats.read_header(path := Path(file))
    if not is_jpeg_stream(path) and (found := formats.by_content(header, path.suffix)):
        if not (wanted or found.writable):
            with suppress(FileError):  # the damage is reported when the file is read
                wanted = substitute_format(path, found)
        return "picture", _renamed(path, wanted)
    # What only its name calls a picture or a video may be damaged, but must not pass for a label.
    if is_video(header) or is_video_name(path, header):
        writable = path.suffix.lower() in VIDEO_SUFFIXES
        return "video", path.name if writable else f"{path.stem}.mp4"
    return "picture" if named else "other", path.name


def left_dark(path: Path) -> str | None:
    """Return a note for an "other" file that is a picture or a video after all."""
    cause = foreign.why_unread(formats.read_header(path), path.suffix)
    return cause and LEFT_DARK + cause


def _renamed(path: Path, wanted: Format | None) -> str:
    named = formats.by_suffix(path.suffix)
    if wanted is None or wanted == named:
        return path.name
    return (path.stem if named else path.name) + wanted.suffix  # ".001" is no extension
