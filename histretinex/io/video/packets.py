"""Demux a video, repairing the common defects of recorders, and raising on lost packets."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from av import Packet, VideoFrame, VideoStream
from av.container import InputContainer

from histretinex.errors import FileError
from histretinex.io.video.integrity import ends_early, loses_packets
from histretinex.io.video.pipe import InputPipe
from histretinex.io.video.timestamps import BROADCAST_FORMATS, DiscontinuityRemover

DAMAGED = "the video is truncated or damaged"
REPAIR = "copy it again, or try to save what is left with: ffmpeg -i INPUT repaired.mkv"
ELEMENTARY_STREAMS = ("h264", "hevc", "vvc", "mpegvideo", "m4v", "obu", "mjpeg", "jpeg_pipe")

_REPORTS_ERRORS = ("h264", "mpeg2video", "mpeg1video", "mpeg4")  # flag a concealed error
_FLAG_DISTANCE = 3  # FFmpeg flags a packet up to so many before the one at which the counters jump


def damage_error(item: VideoFrame | Packet[Any]) -> FileError:
    """Return the error for a damaged frame or packet."""
    known = item.pts is not None and item.time_base is not None
    when = f" at {float(item.pts * item.time_base):.2f} s" if known else ""  # type: ignore[operator]
    return FileError(f"{DAMAGED}{when}; {REPAIR}")


def demux(
    container: InputContainer,
    video: VideoStream,
    source: Path | InputPipe,
    note: Callable[[str], None],
) -> Iterator[Packet[Any]]:
    """Yield the packets that can be used, in file order and on one clock."""
    format = container.format.name
    clock, end = DiscontinuityRemover(format), 0
    continuity = _ContinuityCheck(source if isinstance(source, Path) else None, video)
    waiting = format in (*BROADCAST_FORMATS, *ELEMENTARY_STREAMS)  # these may begin at any frame
    for packet in container.demux():
        if not packet.size and packet.pts is not None:
            continue  # it repeats a frame, and a decoder would take it for the end
        if packet.is_corrupt:
            if format != "mpegts":  # elsewhere it means that the packet is cut short
                raise damage_error(packet)
            note("the packet counters jump, as where segments were joined; no frame is damaged")
        if packet.stream is video:
            if waiting and packet.size and not packet.is_keyframe:
                note("dropped the frames before the first key frame, which cannot be decoded")
                continue
            waiting = False
            if format == "mpegts":
                continuity.check(packet)
        clock.shift(packet)
        if clock.jumped:
            note("the timestamps jump; what follows each jump now goes on without a break")
        end = packet.pos + packet.size if packet.size and packet.pos else end
        yield packet
    size = source.stat().st_size if isinstance(source, Path) else source.size
    if format == "yuv4mpegpipe" and 0 < end < size:  # FFmpeg drops a part of a frame in silence
        raise FileError(f"{DAMAGED}: it ends within a frame; {REPAIR}")
    if isinstance(source, InputPipe) and ends_early(source.header, size):
        raise FileError(f"{DAMAGED}: it ends before its own header says; {REPAIR}")


class _ContinuityCheck:
    """Tells joined MPEG-TS segments from lost packets, which both make the counters jump.

    A segment begins with a key frame. Failing that, no frame may be missing, and the decoder
    must be one that reports missing parts of a frame. For the others, we look for those,
    unless the source is a pipe.
    """

    def __init__(self, path: Path | None, video: VideoStream) -> None:
        self._path, self._first = path, True
        self._reports_errors = video.codec_context.codec.canonical_name in _REPORTS_ERRORS
        self._suspect: FileError | None = None
        self._left, self._whole = 0, True
        self._due: int | None = None

    def check(self, packet: Packet[Any]) -> None:
        late = packet.dts is not None and self._due is not None and packet.dts > self._due
        step = packet.duration
        self._due = packet.dts + step * 3 // 2 if packet.dts is not None and step else None
        # FFmpeg has no packet to flag for a loss in the very first frame.
        doubtful, self._first = packet.is_corrupt or self._first, False
        path = self._path if doubtful and not self._reports_errors else None
        if path and loses_packets(path, packet.pos or 0, _FLAG_DISTANCE):
            raise damage_error(packet)
        if packet.is_corrupt and not self._suspect:
            self._suspect = damage_error(packet)
            self._left, self._whole = _FLAG_DISTANCE, self._reports_errors
        if not self._suspect:
            return
        self._left, self._whole = self._left - 1, self._whole and not late
        if packet.is_keyframe and packet.size:
            self._suspect = None
        elif self._left < 0 or not packet.size:
            if not self._whole:
                raise self._suspect
            self._suspect = None
