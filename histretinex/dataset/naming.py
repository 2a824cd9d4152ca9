"""What a file is, and what its output is called."""

from contextlib import suppress
from pathlib import Path

from histretinex.dataset.job import Kind
from histretinex.errors import FileError
from histretinex.io import formats
from histretinex.io.files import substitute_format
from histretinex.io.formats import Format
from histretinex.io.video import VIDEO_SUFFIXES, is_video

# These also name TypeScript files, so they do not promise a video.
_AMBIGUOUS_SUFFIXES = (".ts", ".mts")


def classify(path: Path, wanted: Format | None) -> tuple[Kind, str]:
    """Return what the file holds, and the name of its output.

    A file with the extension of a writable picture is not opened: a million such reads would delay
    the start, and its name stays whatever its content is.
    """
    named = formats.by_suffix(path.suffix)
    if named and named.writable:
        return "picture", _renamed(path, wanted)
    header = formats.read_header(path)
    if found := formats.by_content(header, path.suffix):
        if not (wanted or found.writable):
            with suppress(FileError):  # the damage is reported when the file is read
                wanted = substitute_format(path, found)
        return "picture", _renamed(path, wanted)
    if is_video(header):
        writable = path.suffix.lower() in VIDEO_SUFFIXES
        return "video", path.name if writable else f"{path.stem}.mp4"
    # What only its name calls a picture or a video is damaged, and must not pass for a label.
    if path.suffix.lower() in set(VIDEO_SUFFIXES).difference(_AMBIGUOUS_SUFFIXES):
        return "video", path.name
    return "picture" if named else "other", path.name


def _renamed(path: Path, wanted: Format | None) -> str:
    named = formats.by_suffix(path.suffix)
    if wanted is None or wanted == named:
        return path.name
    return (path.stem if named else path.name) + wanted.suffix  # ".001" is no extension
