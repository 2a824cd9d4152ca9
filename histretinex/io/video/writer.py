"""Encode and mux a video with the same tracks, timing and tags as the one being read."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av import Packet, VideoFrame
from av.container import InputContainer, OutputContainer
from av.video.frame import PictureType

from histretinex.errors import FileError
from histretinex.intake.video_frames import ColourTags
from histretinex.io.video import tracks
from histretinex.io.video.encoder import add_video_track
from histretinex.io.video.pipe import OutputPipe
from histretinex.io.video.reader import RAW_TAGS, Reader
from histretinex.io.video.timestamps import BROADCAST_FORMATS, shift_packet

_RETIMED = "some frames were retimed: their timestamps repeat, or the container cannot hold them"


@contextmanager
def open_writer(
    target: Path | OutputPipe,
    muxer: str,
    reader: Reader,
    quality: int | None,
    strip_metadata: bool,
    threads: int,
    recording: bool,
) -> Iterator[Writer]:
    """Open the output, and finish it if the block ends without an error.

    A `recording` is a file that can be played as far as it was written.
    """
    if isinstance(target, Path):
        options = tracks.muxer_options(reader.container, muxer, recording)
    else:  # pass each packet on at once, whatever the other tracks do
        options = {"flush_packets": "1", "max_interleave_delta": "500000"}
        if muxer in ("matroska", "webm"):
            options["cluster_time_limit"] = "100"
    output = av.open(
        str(target.absolute()) if isinstance(target, Path) else target,
        "w",
        format=muxer,
        container_options=options,
        **RAW_TAGS,
    )
    try:
        writer = Writer(output, reader, quality, strip_metadata, threads, isinstance(target, Path))
        yield writer
        writer.finish()
    except av.FFmpegError as error:
        raise write_error(error) from error
    finally:
        with suppress(av.FFmpegError):  # after a failure, which is the error to report
            output.close()


def write_error(error: av.FFmpegError) -> FileError:
    """Return the error for a failure of the encoder or the muxer."""
    remedy = "" if isinstance(error, OSError) else "; try .mkv, which holds the most"
    return FileError(f"the video could not be written ({error.strerror}){remedy}")


def holds_a_frame(file: Path) -> bool:
    """Tell whether a video that was not finished can be played at all."""
    with suppress(av.FFmpegError, IndexError), av.open(str(file.absolute()), **RAW_TAGS) as video:
        return next(video.decode(video=0), None) is not None
    return False


class Writer:
    """Encodes frames and passes on other packets. Use it from one thread at a time."""

    def __init__(
        self,
        output: OutputContainer,
        reader: Reader,
        quality: int | None,
        strip_metadata: bool,
        threads: int,
        seekable: bool,
    ) -> None:
        self.notes: list[str] = []
        self._output = output
        self._track = add_video_track(output, reader, quality, threads, self.notes)
        tracks.copy_track_tags(reader.stream, self._track, strip_metadata=strip_metadata)
        self._origin = _origin(reader.container, output)
        self._sinks = tracks.add_other_tracks(
            output,
            reader,
            self._origin,
            seekable=seekable,
            strip_metadata=strip_metadata,
            notes=self.notes,
        )
        if not strip_metadata:  # the title, date, place, camera and chapters
            output.metadata.update(tracks.without_stale_tags(reader.container.metadata))
            output.set_chapters(reader.container.chapters())
        self.pixel_format = str(self._track.codec_context.pix_fmt)
        self.tags = ColourTags.following(reader.first)
        self._tick: Fraction = self._track.codec_context.time_base
        self._period = max(round(1 / (self._track.codec_context.framerate * self._tick)), 1)
        self._last_pts: int | None = None
        output.start_encoding()

    def write_frame(self, frame: VideoFrame) -> None:
        """Encode a frame that is already in `pixel_format`."""
        self._set_time(frame)
        frame.pict_type = PictureType.NONE  # or the encoder would copy the source's frame types
        self._output.mux(self._track.encode(frame))

    def write_packet(self, packet: Packet[Any]) -> None:
        """Pass on a packet of another track, if that track is kept."""
        sink = self._sinks.get(packet.stream.index)
        if sink is None:
            return
        if self._origin and packet.size:
            shift_packet(packet, -self._origin)
        sink(packet)

    def finish(self) -> None:
        """Write what the encoder still holds, and the index."""
        self._output.mux(self._track.encode(None))
        self._output.close()

    def _set_time(self, frame: VideoFrame) -> None:
        """Express the frame's time in the encoder's ticks, which must increase."""
        ticks = (frame.time_base or self._tick) / self._tick
        last = self._last_pts
        if frame.pts is None:
            pts = 0 if last is None else last + self._period
        else:
            exact = frame.pts * ticks - self._origin / self._tick
            if last is None and self._output.format.name == "avi":
                exact = Fraction(0)  # AVI has no start time, so the first frame fills the wait
            pts = round(exact) if last is None else max(round(exact), last + 1)
            if abs(pts - exact) * self._tick > 0.001 and _RETIMED not in self.notes:
                self.notes.append(_RETIMED)
        frame.duration = round(frame.duration * ticks) or self._period
        frame.time_base = self._tick
        frame.pts = self._last_pts = pts


def _origin(source: InputContainer, output: OutputContainer) -> Fraction:
    """The source's time, in seconds, that becomes zero.

    Broadcasts carry a clock that may start at any hour, which other containers take as a wait.
    AVI cannot hold a wait before its first track.
    """
    same_clock = source.format.name == output.format.name == "mpegts"
    if source.format.name in BROADCAST_FORMATS and not same_clock:
        return Fraction(source.start_time or 0, av.time_base)
    if output.format.name == "avi":
        played = (*source.streams.video, *source.streams.audio)
        return min(map(tracks.start_of, played))
    return Fraction(0)
