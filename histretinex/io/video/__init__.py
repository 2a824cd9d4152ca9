"""Recognise videos, and rewrite one with its frames transformed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from histretinex.errors import FileError, import_extra
from histretinex.io.formats import MAX_PIXELS
from histretinex.io.video.container import (
    MUXERS,
    is_jpeg_stream,
    is_video,
    is_video_name,
    needs_seeking,
)
from histretinex.io.video.pipe import InputPipe, OutputPipe

if TYPE_CHECKING:
    from numpy.typing import NDArray

__all__ = ["is_jpeg_stream", "is_video", "is_video_name", "transform_video"]

#: The containers that can be written.
VIDEO_SUFFIXES = tuple(MUXERS)


def muxer_for(suffix: str) -> str:
    """Return FFmpeg's muxer for a file's extension, or raise `FileError`."""
    if suffix.lower() not in MUXERS:
        raise FileError(
            f"a video cannot be written as {suffix!r}; use one of {', '.join(VIDEO_SUFFIXES)}"
        )
    return MUXERS[suffix.lower()]


def transform_video(
    source: Path | InputPipe,
    target: Path | OutputPipe,
    transform: Callable[[Iterator[NDArray[Any]]], Iterator[NDArray[Any]]],
    *,
    muxer: str,
    quality: int | None,
    strip_metadata: bool,
    threads: int,
    max_pixels: int = MAX_PIXELS,
    progress: Callable[[int, int | None], None] | None = None,
    warn: Callable[[str], None] | None = None,
) -> list[str]:
    """Write ``source`` to ``target`` with new pixels and all else kept.

    Parameters
    ----------
    source : Path or InputPipe
        The video to read. A pipe cannot be read again, so whatever stops the run after the first
        frame, such as damage, an interrupt or a full disk, a file keeps the frames so far. The
        error is then left in the pipe's `failure`.
    target : Path or OutputPipe
        A file is written directly, so it should be a temporary one, which the caller renames
        or removes.
    transform : callable
        Takes the frames, as (H, W, 3) full-range RGB in uint8, or uint16 for deeper video, and
        yields one of the same shape and dtype for each. It may read ahead. It runs on the calling
        thread, while decoding and encoding run on one each.
    muxer : str
        FFmpeg's name for the container, as `muxer_for` gives it; or for a pipe, "y4m".
    quality : int or None
        1 to 100; None is 90.
    strip_metadata : bool
        Leave out the tags and chapters. Rotation, colour and languages stay.
    threads : int
        The most that the decoder and the encoder each use. With 1, all runs on the calling thread.
    max_pixels : int
        The most pixels in one frame. It is checked in the header and in the decoder.
    progress : callable, optional
        Called with the frames done and the frames expected, which may be unknown or an estimate.
    warn : callable, optional
        Called with each note as it comes up.

    Returns
    -------
    list of str
        A note for each thing that could not be kept.

    Raises
    ------
    FileError
        If the source is damaged, cut short, too large or HDR10, or the container cannot be written.
    """
    if quality is not None and not 1 <= quality <= 100:
        raise ValueError(f"quality must be from 1 to 100, got {quality}")
    old_file = target if isinstance(target, Path) and target.exists() else None
    if old_file and isinstance(source, Path) and old_file.samefile(source):
        raise FileError("the output is the input; choose another name")
    import_extra("av", "video", "Video")
    from av import FFmpegError

    from histretinex.io.video.aperture import keep_aperture, read_margins
    from histretinex.io.video.metadata import finish_metadata
    from histretinex.io.video.pipeline import run_pipeline
    from histretinex.io.video.reader import open_reader
    from histretinex.io.video.writer import Writer, holds_a_frame, open_writer, write_error
    from histretinex.io.video.y4m import Y4MWriter

    warned: set[str] = set()
    frames_done = 0
    recorded = source if isinstance(source, InputPipe) and isinstance(target, Path) else None

    def warn_of_new_notes() -> None:
        if isinstance(target, OutputPipe):
            target.raise_failure()
        for note in (*reader.notes, *writer.notes):
            if warn and note not in warned:
                warned.add(note)
                warn(note)

    def on_frame(done: int, expected: int | None) -> None:
        nonlocal frames_done
        frames_done = done
        warn_of_new_notes()
        if progress:
            progress(done, expected)

    writer: Writer | Y4MWriter
    with ExitStack() as stack:
        if isinstance(source, InputPipe) and needs_seeking(source.header):
            folder = stack.enter_context(TemporaryDirectory(prefix="histretinex-"))
            with (copy := Path(folder) / "input").open("wb") as file:
                file.writelines(source.chunks())
            source = copy
        try:
            reader = stack.enter_context(open_reader(source, threads, max_pixels))
        except FileError:
            if isinstance(source, InputPipe):
                source.raise_failure()  # to FFmpeg, an interrupt looked like an early end
            raise
        margins, size = read_margins(reader), (reader.first.width, reader.first.height)
        writing = stack.enter_context(ExitStack())
        if muxer == "y4m" and isinstance(target, OutputPipe):
            writer = Y4MWriter(target, reader)
        else:
            settings = quality, strip_metadata, threads, recorded is not None
            writer = writing.enter_context(open_writer(target, muxer, reader, *settings))
        try:
            run_pipeline(
                reader, transform, writer, on_frame, threads, isinstance(target, OutputPipe)
            )
        except (Exception, KeyboardInterrupt) as error:
            if not (recorded and frames_done):
                raise
            recorded.failure = write_error(error) if isinstance(error, FFmpegError) else error
        try:
            writing.close()
            if margins:
                iso_file = target if isinstance(target, Path) and muxer in ("mp4", "mov") else None
                writer.notes += keep_aperture(margins, size, iso_file)
            if isinstance(source, Path) and isinstance(target, Path) and not strip_metadata:
                writer.notes += finish_metadata(source, target, max_pixels)
        except (FileError, OSError) as error:
            if not (recorded and isinstance(target, Path) and holds_a_frame(target)):
                raise
            recorded.failure = recorded.failure or error
    warn_of_new_notes()
    return reader.notes + writer.notes
