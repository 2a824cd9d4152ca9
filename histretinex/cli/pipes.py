"""``histretinex enhance`` with ``-``: one picture or video, through standard input or output."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from histretinex.cli.messages import print_message
from histretinex.errors import FileError, import_extra
from histretinex.options import FIELDS, default_threads, number, positive_integer

if TYPE_CHECKING:
    from histretinex.io.video.pipe import InputPipe, OutputPipe

_STDIN, _STDOUT = ("-", "/dev/stdin", "/dev/fd/0"), ("-", "/dev/stdout", "/dev/fd/1")
_MUXERS = {"y4m": "y4m", "mkv": "matroska", "ts": "mpegts"}  # by --format
_FOR_FRAMES = (*FIELDS, "smoothing", "backend", "device", "fallback")
_FOR_PICTURES = (*_FOR_FRAMES, "format", "quality", "strip_metadata", "max_pixels")
_HONOURED = {*_FOR_PICTURES, "workers", "overwrite", "overwrite_input"}
_SEND_Y4M = (
    "send the frames of a video as Y4M (in FFmpeg, -f yuv4mpegpipe in place of -f image2pipe)"
)
_BROKEN_PIPE_STATUS = 141  # what a shell reports for a program that SIGPIPE has ended


def is_requested(inputs: tuple[str, ...], output: str | None) -> bool:
    """Tell whether the command names standard input or standard output."""
    return output in _STDOUT or any(name in _STDIN for name in inputs)


def enhance(settings: dict[str, Any]) -> None:
    """Run the command. `settings` are the keyword arguments that `enhance_files` would get."""
    from histretinex.io.video.pipe import InputPipe

    inputs, output = settings.pop("inputs"), settings.pop("output", "-")
    settings = _checked(inputs, output, settings)
    with ExitStack() as stack:
        if output in _STDOUT:
            target: Path | OutputPipe = stack.enter_context(_standard_output())
        else:
            target = _output_file(output, settings)
        if inputs[0] not in _STDIN:
            _enhance(_input_file(inputs[0]), target, settings, name=inputs[0])
        elif os.isatty(0):
            raise ValueError("standard input is a terminal; pipe a picture or a video into it")
        else:
            _enhance(InputPipe(0), target, settings, name="standard input")


def _checked(inputs: tuple[str, ...], output: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Refuse what makes sense only for files, and return the other settings."""
    from histretinex.dataset.stores.addresses import refuse_live_stream

    for name in (*inputs, output):
        refuse_live_stream(name)
    if len(inputs) > 1:
        raise ValueError("a pipe carries one picture or one video; run the command once for each")
    if any("://" in name for name in (*inputs, output)):  # not quoted, as it may hold a password
        raise ValueError("- goes with a local file or another -, and not with an address")
    for name, value in settings.items():
        if name not in _HONOURED and value:
            flag = "scheduler" if name == "client" else name.replace("_", "-")
            raise ValueError(f"--{flag} is for files and folders, not for a pipe; drop it")
    if "quality" in settings:
        number("quality", settings["quality"], 1, 100, "from 1 to 100")
    for name in {"max_pixels", "workers"} & settings.keys():
        positive_integer(name, settings[name])
    return {name: value for name, value in settings.items() if name in _HONOURED}


def _input_file(name: str) -> Path:
    path = Path(name).expanduser()
    path.stat()  # so that a missing file is reported as such
    if not path.is_file():
        raise ValueError(
            f"{name} is not an ordinary file; with -o -, name one, or pass - to pipe it"
        )
    return path


def _output_file(name: str, settings: dict[str, Any]) -> Path:
    path = Path(name).expanduser().absolute()
    if name.endswith(("/", os.sep)) or not path.suffix or (path.exists() and not path.is_file()):
        raise ValueError(
            f"standard input has no name to give a file in {name}; "
            "pass -o with a file's name and extension, or -o - for standard output"
        )
    own_input = path.exists() and os.path.samestat(path.stat(), os.fstat(0))
    if own_input and not settings.get("overwrite_input"):
        raise ValueError("the output is the input; choose another name, or pass --overwrite-input")
    return path


@contextmanager
def _standard_output() -> Iterator[OutputPipe]:
    """Reserve standard output for the data. What any library prints goes to standard error."""
    from histretinex.io.video.pipe import OutputPipe

    if os.isatty(1):
        raise ValueError(
            "standard output is a terminal; pipe or redirect it, or name a file with -o"
        )
    pipe = OutputPipe(os.dup(1))
    os.dup2(2, 1)
    try:
        yield pipe
        pipe.raise_failure()
    except OSError as error:
        closed = (errno.EPIPE, errno.ECONNRESET, errno.EINVAL if os.name == "nt" else errno.EPIPE)
        if error is pipe.failure and error.errno in closed:
            sys.exit(_BROKEN_PIPE_STATUS)
        raise
    finally:
        sys.stdout.flush()
        os.dup2(pipe.descriptor, 1)
        os.close(pipe.descriptor)


def _enhance(
    source: Path | InputPipe, target: Path | OutputPipe, settings: dict[str, Any], name: str
) -> None:
    from histretinex.io import formats
    from histretinex.io.video import VIDEO_SUFFIXES, is_jpeg_stream, is_video, is_video_name

    header = formats.read_header(source) if isinstance(source, Path) else source.header
    if not header:
        raise FileError(f"{name} is empty")
    if isinstance(source, Path):
        named_video = is_jpeg_stream(source) or is_video_name(source, header)
    elif isinstance(target, Path):
        named_video = target.suffix.lower() in VIDEO_SUFFIXES
    else:
        named_video = settings.get("format", "").lower() in _MUXERS
    try:
        picture = formats.by_content(header)
        # Motion JPEG begins as one picture does, so only a name tells it.
        if (named_video and picture.name == "jpeg") if picture else named_video or is_video(header):
            _video(source, target, settings, name)
        elif picture and named_video and not isinstance(source, Path):
            raise FileError(f"it holds {picture.name.upper()}, and no video; {_SEND_Y4M}")
        else:
            _picture(source, target, settings)
    except FileError as error:
        raise FileError(f"{name}: {error}") from error


def _picture(source: Path | InputPipe, target: Path | OutputPipe, settings: dict[str, Any]) -> None:
    from histretinex.dataset import enhance_bytes
    from histretinex.io.atomic import atomic_write
    from histretinex.io.formats import writable_format

    options = {key: value for key, value in settings.items() if key in _FOR_PICTURES}
    if isinstance(target, Path):
        named = writable_format(target.suffix)
        if writable_format(options.setdefault("format", named.name)) != named:
            raise ValueError(f"--format contradicts the name {target.name}; drop it")
    data = source.read_bytes() if isinstance(source, Path) else _one_picture(source)
    result = enhance_bytes(data, threads=settings.get("workers"), **options)
    if isinstance(target, Path):
        with atomic_write(target) as partial_file:
            partial_file.write_bytes(result)
    else:
        target.write(result)


def _one_picture(pipe: InputPipe) -> bytes:
    """Read a picture. Stop early at what is none or is several, since that may never end."""
    from histretinex.io.concatenated import has_second_picture
    from histretinex.io.formats import by_content

    if not (found := by_content(pipe.header)):
        return pipe.header  # which is enough for the error that names the cause
    data, checked = bytearray(), 0
    for chunk in chain(pipe.chunks(), [b""]):
        data += chunk
        if not chunk or len(data) > 2 * checked:  # so that all checks take linear time
            checked = len(data)
            if has_second_picture(bytes(data)):
                motion_jpeg = ", or pass --format y4m to read these as Motion JPEG"
                advice = _SEND_Y4M + motion_jpeg * (found.name == "jpeg")
                raise FileError(f"it holds several pictures, end to end; {advice}")
    return bytes(data)


def _video(
    source: Path | InputPipe, target: Path | OutputPipe, settings: dict[str, Any], name: str
) -> None:
    import_extra("av", "video", "Video")
    from histretinex.api import enhance_stream
    from histretinex.io.atomic import atomic_write
    from histretinex.io.formats import MAX_PIXELS
    from histretinex.io.video import transform_video

    threads = settings.get("workers") or default_threads()
    options = {key: value for key, value in settings.items() if key in _FOR_FRAMES}
    transform: Callable[[Any], Iterator[Any]] = partial(enhance_stream, threads=threads, **options)
    transform([])  # checks the options, before any output is begun
    muxer = _muxer(target, settings)
    with ExitStack() as stack:
        transform_video(
            source,
            stack.enter_context(atomic_write(target)) if isinstance(target, Path) else target,
            transform,
            muxer=muxer,
            quality=settings.get("quality"),
            strip_metadata=settings.get("strip_metadata", False),
            threads=threads,
            max_pixels=settings.get("max_pixels", MAX_PIXELS),
            warn=lambda note: print_message("warning", f"{name}: {note}"),
        )
    if not isinstance(source, Path):
        if source.failure and isinstance(target, Path):
            print_message("warning", f"{target} holds the frames up to where the run stopped")
        source.raise_failure()


def _muxer(target: Path | OutputPipe, settings: dict[str, Any]) -> str:
    from histretinex.io.video import muxer_for

    if isinstance(target, Path):
        if "format" in settings:
            raise ValueError("a video file follows the output's extension; drop --format")
        return muxer_for(target.suffix)
    wanted = settings.get("format", "y4m")
    if wanted.lower() not in _MUXERS:
        raise ValueError(f"a video cannot be piped as {wanted!r}; use {', '.join(_MUXERS)}")
    if wanted.lower() == "y4m" and "quality" in settings:
        raise ValueError("Y4M is not compressed; drop --quality, or pass --format mkv")
    return _MUXERS[wanted.lower()]
