"""Decoding a video's picture track, and refusing what cannot be done rightly."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
from av import Packet, VideoFrame, VideoStream
from av.container import InputContainer
from av.sidedata.sidedata import Type as SideData
from av.stream import Disposition, Stream
from av.video.reformatter import ColorTrc

from histretinex.errors import FileError
from histretinex.io.video.container import is_cut_short

RAW_TAGS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
)
"""Lets tags that are not UTF-8 pass through `av.open`. Later versions do so unasked."""

_DAMAGED = "the video is truncated or damaged"
_REPAIR = "copy it again, or try to save what is left with: ffmpeg -i INPUT repaired.mkv"
# YCgCo, constant-luminance BT.2020, ICtCp and the like, as numbered by ITU-T H.273.
_UNSUPPORTED_MATRICES = {8, *range(10, 18)}


@contextmanager
def open_reader(path: Path) -> Iterator[Reader]:
    """Open a video and decode its first frame."""
    if is_cut_short(path):
        raise FileError(f"the video is truncated: it ends before its own header says; {_REPAIR}")
    with _as_damage():
        # Absolute, so that FFmpeg cannot take a name with a colon for a protocol.
        container = av.open(str(path.absolute()), **RAW_TAGS)
    with container:
        yield Reader(container)


class Reader:
    """Yields the frames of the picture track and the packets of all others, in file order."""

    def __init__(self, container: InputContainer) -> None:
        self.container = container
        self.stream = _picture_track(container)
        self.stream.codec_context.thread_type = av.codec.context.ThreadType.AUTO
        self.notes: list[str] = []
        self._items = self._read()
        self._ahead: deque[VideoFrame | Packet[Any]] = deque()
        self.first = self._read_to_first_frame()
        _refuse_unsupported_colour(self.first)

    def __iter__(self) -> Iterator[VideoFrame | Packet[Any]]:
        while self._ahead:
            yield self._ahead.popleft()
        for item in self._items:
            if isinstance(item, VideoFrame):
                self._note_new_size(item)
            yield item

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
            for packet in self.container.demux():
                if packet.is_corrupt:
                    raise FileError(f"{_DAMAGED}{_when(packet)}; {_REPAIR}")
                if packet.stream is not self.stream:
                    self._end_with_track(packet, packet.stream)
                    yield packet
                    continue
                for frame in self.stream.decode(packet):
                    if frame.is_corrupt:
                        raise FileError(f"{_DAMAGED}{_when(frame)}; {_REPAIR}")
                    # AVI stores no presentation times; FFmpeg's guesses are in decoding order.
                    if frame.pts is None or self.container.format.name == "avi":
                        frame.pts = frame.dts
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
        raise FileError(f"the video has no frame that can be decoded; {_REPAIR}")

    def _note_new_size(self, frame: VideoFrame) -> None:
        width, height = self.first.width, self.first.height
        if (frame.width, frame.height) != (width, height) and not self.notes:
            self.notes.append(f"the frame size changes; all were scaled to {width}×{height}")


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        raise FileError(f"{_DAMAGED} ({error.strerror}); {_REPAIR}") from error


def _when(item: VideoFrame | Packet[Any]) -> str:
    if item.pts is None or item.time_base is None:
        return ""
    return f" at {float(item.pts * item.time_base):.2f} s"


def _picture_track(container: InputContainer) -> VideoStream:
    tracks = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not tracks:
        raise FileError("the file has no video track, so there is nothing to brighten")
    track = max(tracks, key=lambda stream: bool(stream.disposition & Disposition.default))
    if track.codec_context is None:
        raise FileError("FFmpeg has no decoder for this video's codec; export it as H.264 first")
    return track


def _refuse_unsupported_colour(frame: VideoFrame) -> None:
    dolby = SideData.DOVI_METADATA in frame.side_data and frame.color_trc == ColorTrc.UNSPECIFIED
    if dolby or frame.color_trc == ColorTrc.SMPTE2084:
        raise FileError(
            "the video is HDR with the PQ curve (HDR10 or Dolby Vision), whose levels are absolute "
            "brightnesses that a tone curve would falsify; convert it to SDR or HLG first"
        )
    if frame.colorspace in _UNSUPPORTED_MATRICES:
        raise FileError(
            f"the video's colour matrix (number {frame.colorspace} of ITU-T H.273) is not "
            "supported; convert it to BT.709 first"
        )
