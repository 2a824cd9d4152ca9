"""Rewrite a video that comes from a pipe, goes to one, or both."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from numpy.typing import NDArray

from histretinex.errors import FileError
from histretinex.io.video.container import needs_seeking
from histretinex.io.video.metadata import finish_metadata
from histretinex.io.video.pipe import InputPipe, OutputPipe
from histretinex.io.video.pipeline import run_pipeline
from histretinex.io.video.reader import open_reader
from histretinex.io.video.writer import Writer, open_writer
from histretinex.io.video.y4m import Y4MWriter


def stream_video(
    source: Path | InputPipe,
    target: Path | OutputPipe,
    transform: Callable[[Iterator[NDArray[Any]]], Iterator[NDArray[Any]]],
    *,
    muxer: str,
    quality: int | None,
    strip_metadata: bool,
    threads: int,
    max_pixels: int,
    warn: Callable[[str], None],
) -> None:
    """Do as `transform_video` does, and pass each note to `warn` as it comes up.

    `muxer` is FFmpeg's name, or "y4m". A pipe cannot be read again, so if it is damaged or the run
    is interrupted after the first frame, a file is finished with the frames so far. The error is
    then left in the pipe's `failure`.
    """
    warned: set[str] = set()
    frames_done = 0

    def progress(done: int, _: int | None) -> None:
        nonlocal frames_done
        frames_done = done
        if isinstance(target, OutputPipe):
            target.raise_failure()
        for note in (*reader.notes, *writer.notes):
            if note not in warned:
                warned.add(note)
                warn(note)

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
        writing = stack.enter_context(ExitStack())
        if muxer == "y4m" and isinstance(target, OutputPipe):
            writer = Y4MWriter(target, reader)
        else:
            opened = open_writer(target, muxer, reader, quality, strip_metadata, threads)
            writer = writing.enter_context(opened)
        try:
            run_pipeline(
                reader, transform, writer, progress, threads, isinstance(target, OutputPipe)
            )
        except KeyboardInterrupt as interrupt:
            if not (isinstance(source, InputPipe) and isinstance(target, Path) and frames_done):
                raise
            source.failure = interrupt
        writing.close()
        if isinstance(source, Path) and isinstance(target, Path) and not strip_metadata:
            writer.notes += finish_metadata(source, target, max_pixels)
    progress(frames_done, None)
