"""Recognise videos, and rewrite one with its frames transformed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from histretinex.errors import FileError, import_extra
from histretinex.io.formats import MAX_PIXELS
from histretinex.io.video.container import MUXERS, is_jpeg_stream, is_video, is_video_name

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
    source: Path,
    target: Path,
    transform: Callable[[Iterator[NDArray[Any]]], Iterator[NDArray[Any]]],
    *,
    suffix: str,
    quality: int | None,
    strip_metadata: bool,
    progress: Callable[[int, int | None], None] | None,
    threads: int,
    max_pixels: int = MAX_PIXELS,
) -> list[str]:
    """Write ``source`` to ``target`` with new pixels and all else kept.

    Parameters
    ----------
    source : Path
        The video to read.
    target : Path
        Written directly, so it should be a temporary file that the caller renames or removes.
    transform : callable
        Takes the frames, as (H, W, 3) full-range RGB in uint8, or uint16 for deeper video, and
        yields one of the same shape and dtype for each. It may read ahead. It runs on the calling
        thread, while decoding and encoding run on one each.
    suffix : str
        Names the container: one of `VIDEO_SUFFIXES`.
    quality : int or None
        1 to 100; None is 90.
    strip_metadata : bool
        Leave out the tags and chapters. Rotation, colour and languages stay.
    progress : callable or None
        Called with the frames done and the frames expected, which may be unknown or an estimate.
    threads : int
        The most that the decoder and the encoder each use. With 1, all runs on the calling thread.
    max_pixels : int
        The most pixels in one frame. It is checked in the header and in the decoder.

    Returns
    -------
    list of str
        A note for each thing that could not be kept.

    Raises
    ------
    FileError
        If the source is damaged, cut short, too large or HDR10, or the container cannot be written.
    """
    muxer = muxer_for(suffix)
    if quality is not None and not 1 <= quality <= 100:
        raise ValueError(f"quality must be from 1 to 100, got {quality}")
    if target.exists() and target.samefile(source):
        raise FileError("the output is the input; choose another name")
    import_extra("av", "video", "Video")
    from histretinex.io.video.metadata import finish_metadata
    from histretinex.io.video.pipeline import run_pipeline
    from histretinex.io.video.reader import open_reader
    from histretinex.io.video.writer import open_writer

    with (
        open_reader(source, threads, max_pixels) as reader,
        open_writer(target, muxer, reader, quality, strip_metadata, threads) as writer,
    ):
        run_pipeline(reader, transform, writer, progress, threads, writes_to_pipe=False)
    lost = [] if strip_metadata else finish_metadata(source, target, max_pixels)
    return reader.notes + writer.notes + lost
