"""Decoding a video's picture track, and refusing what cannot be done rightly."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av import Packet, VideoFrame, VideoStream
from av.container import InputContainer
from av.stream import Disposition, Stream

from histretinex.errors import FileError
from histretinex.intake.video_frames import check_colour
from histretinex.io.formats import read_header
from histretinex.io.video.container import is_jpeg_stream, is_transport_stream
from histretinex.io.video.integrity import is_cut_short, lacks_only_index
from histretinex.io.video.packets import BARE, DAMAGED, REPAIR, damage, demux

RAW_TAGS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
)
"""Lets tags that are not UTF-8 pass through `av.open`. Later versions do so unasked."""

# A joined segment may number its tracks anew, and they would be taken for further tracks.
_TRANSPORT_OPTIONS = {"merge_pmt_versions": "1"}
_USUAL_RATE, _HIGHEST_RATE = 25, 240


@contextmanager
def open_reader(path: Path, threads: int) -> Iterator[Reader]:
    """Open a video and decode its first frame."""
    if (cut := is_cut_short(path)) and not lacks_only_index(path):
        raise FileError(f"the video is truncated: it ends before its own header says; {REPAIR}")
    with _as_damage():
        # Absolute, so that FFmpeg cannot take a name with a colon for a protocol.
        container = av.open(
            str(path.absolute()),
            "r",
            "mjpeg" if is_jpeg_stream(path) else None,
            container_options=_TRANSPORT_OPTIONS if is_transport_stream(read_header(path)) else {},
            **RAW_TAGS,
        )
    with container:
        reader = Reader(container, threads)
        if cut:
            reader.notes.append("the file ends within its index, after the last frame")
        yield reader


class Reader:
    """Yields the frames of the picture track and the packets of all others, in file order."""

    def __init__(self, container: InputContainer, threads: int) -> None:
        self.container = container
        self.stream = _picture_track(container)
        self.stream.codec_context.thread_type = av.codec.context.ThreadType.AUTO
        self.stream.codec_context.thread_count = threads
        self.notes: list[str] = []
        self._items = self._read()
        self._ahead: deque[VideoFrame | Packet[Any]] = deque()
        self.first = self._read_to_first_frame()
        try:
            check_colour(self.first)
        except ValueError as error:
            raise FileError(str(error)) from None

    @property
    def rate(self) -> Fraction:
        """Frames a second. A bare stream may state it, or else just the rate of its clock."""
        stream = self.stream
        if self.container.format.name in BARE:
            stated = stream.codec_context.framerate
            return Fraction(stated if stated and stated <= _HIGHEST_RATE else _USUAL_RATE)
        if stream.guessed_rate and (stream.average_rate or 0) > _HIGHEST_RATE * stream.guessed_rate:
            return Fraction(stream.guessed_rate)  # DV's average is the rate of its clock, too
        return Fraction(stream.average_rate or stream.guessed_rate or _USUAL_RATE)

    def __iter__(self) -> Iterator[VideoFrame | Packet[Any]]:
        while self._ahead:
            yield self._ahead.popleft()
        for item in self._items:
            if isinstance(item, VideoFrame):
                self._note_new_size(item)
            yield item
        if self.container.format.name in BARE:
            self._note(f"the stream has no timestamps; it got {float(self.rate):g} frames a second")

    @property
    def expected_frames(self) -> int | None:
        """The frame count if the container has it, else an estimate from the duration."""
        if self.stream.frames:
            return self.stream.frames
        if self.container.duration and self.stream.average_rate:
            return round(self.container.duration * self.stream.average_rate / av.time_base)
        return None

    def _read(self) -> Iterator[VideoFrame | Packet[Any]]:
        with _as_damage():
            for packet in demux(self.container, self.stream, self._note):
                if packet.stream is not self.stream:
                    self._end_with_track(packet, packet.stream)
                    yield packet
                    continue
                for frame in self.stream.decode(packet):
                    if frame.is_corrupt:
                        raise damage(frame)
                    # AVI stores no presentation times; FFmpeg's guesses are in decoding order.
                    if frame.pts is None or self.container.format.name == "avi":
                        frame.pts = frame.dts
                    if self.container.format.name in BARE:
                        frame.pts, frame.duration = None, 0  # FFmpeg's are made up, and disordered
                    self._end_with_track(frame, self.stream)
                    yield frame

    def _end_with_track(self, item: VideoFrame | Packet[Any], stream: Stream) -> None:
        """Shorten a last frame or packet that an MP4's edit list cuts into."""
        if "mp4" in self.container.format.name and stream.duration and item.pts is not None:
            left = (stream.start_time or 0) + stream.duration - item.pts
            if 0 < left < (item.duration or 0):
                item.duration = left

    def _read_to_first_frame(self) -> VideoFrame:
        for item in self._items:
            self._ahead.append(item)
            if isinstance(item, VideoFrame):
                return item
        raise FileError(f"the video has no frame that can be decoded; {REPAIR}")

    def _note_new_size(self, frame: VideoFrame) -> None:
        width, height = self.first.width, self.first.height
        if (frame.width, frame.height) != (width, height):
            self._note(f"the frame size changes; all were scaled to {width}×{height}")

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        raise FileError(f"{DAMAGED} ({error.strerror}); {REPAIR}") from error


def _picture_track(container: InputContainer) -> VideoStream:
    tracks = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not tracks:
        raise FileError("the file has no video track, so there is nothing to brighten")
    track = max(tracks, key=lambda stream: bool(stream.disposition & Disposition.default))
    if track.codec_context is None:
        raise FileError(
            "it was left dark: FFmpeg has no decoder for its codec; export it as H.264 first"
        )
    return track
