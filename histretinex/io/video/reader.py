"""Decode the video track, and refuse damage, HDR10 and oversized frames."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import av
from av import Packet, VideoFrame, VideoStream
from av.codec.context import ThreadType
from av.container import InputContainer
from av.stream import Disposition

from histretinex.errors import FileError
from histretinex.intake.video_frames import check_colour
from histretinex.io.formats import check_pixel_limit, read_header
from histretinex.io.video import edits
from histretinex.io.video.container import Y4M, is_jpeg_stream, is_transport_stream
from histretinex.io.video.integrity import is_cut_short, lacks_only_index
from histretinex.io.video.packets import DAMAGED, ELEMENTARY_STREAMS, REPAIR, damage_error, demux
from histretinex.io.video.pipe import BUFFER_SIZE, InputPipe
from histretinex.io.video.timestamps import BROADCAST_FORMATS

RAW_TAGS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
)
"""Lets tags that are not UTF-8 pass through `av.open`. Later versions do so unasked."""

# A joined segment may number its tracks anew, and they would be taken for further tracks.
_TRANSPORT_OPTIONS = {"merge_pmt_versions": "1"}
_DEMUXERS = ((Y4M, "yuv4mpegpipe"), (b"\xff\xd8\xff", "mjpeg"))
_PROBED = 64  # frames and packets: more than FFmpeg decodes as it opens a file
_USUAL_RATE, _HIGHEST_RATE = 25, 240
_FFMPEG_MAX_PIXELS = 2**28  # av_image_check_size: only a lower limit refuses more than FFmpeg does


@contextmanager
def open_reader(source: Path | InputPipe, threads: int, max_pixels: int) -> Iterator[Reader]:
    """Open a video and decode its first frame."""
    if isinstance(source, Path):
        if (cut := is_cut_short(source)) and not lacks_only_index(source):
            raise FileError(f"the video is truncated: it ends before its own header says; {REPAIR}")
        header, demuxer = read_header(source), "mjpeg" if is_jpeg_stream(source) else None
    else:  # naming the format spares a pipe the wait for enough bytes to guess it from
        cut, header = False, source.header
        demuxer = next((name for start, name in _DEMUXERS if header.startswith(start)), None)
    options = _TRANSPORT_OPTIONS if is_transport_stream(header) else {}

    def opened(**more: str) -> InputContainer:
        with _as_damage():
            container: InputContainer = av.open(
                # Absolute, so that FFmpeg cannot take a name with a colon for a protocol.
                str(source.absolute()) if isinstance(source, Path) else source,
                "r",
                demuxer,
                options=decoder_options(max_pixels),
                container_options=options | more,
                buffer_size=BUFFER_SIZE,
                **RAW_TAGS,
            )
        return container

    # Opening decodes the first frames, and without the limit in a track that no header announces.
    # So those are first decoded here, with the demuxer forbidden to open any decoder.
    if isinstance(source, Path) and max_pixels < _FFMPEG_MAX_PIXELS:
        with opened(codec_whitelist="none") as container:
            if container.format.name in BROADCAST_FORMATS:
                deque(islice(Reader(container, source, header, 1, max_pixels), _PROBED), maxlen=0)
    with opened() as container:
        reader = Reader(container, source, header, threads, max_pixels)
        if cut:
            reader.notes.append("the file ends within its index, after the last frame")
        yield reader


def decoder_options(max_pixels: int) -> dict[str, str]:
    """Options under which a decoder refuses a larger frame before it allocates one."""
    padded = max_pixels + max_pixels // 8 + 2**18  # it counts the padding of rows and blocks too
    return {"max_pixels": str(min(padded, 2**31 - 1))}


class Reader:
    """Yields the frames of the video track and the packets of all others, in file order."""

    def __init__(
        self,
        container: InputContainer,
        source: Path | InputPipe,
        header: bytes,
        threads: int,
        max_pixels: int,
    ) -> None:
        self.container, self.header, self._source = container, header, source
        self.is_pipe = isinstance(source, InputPipe)
        self.stream = _video_track(container)
        decoder = self.stream.codec_context
        # A thread for each frame would hold that many frames of a live source back.
        decoder.thread_type = ThreadType.SLICE if self.is_pipe else ThreadType.AUTO
        decoder.thread_count, decoder.options = threads, decoder_options(max_pixels)
        self._max_pixels = max_pixels
        check_pixel_limit("a frame", decoder.width * decoder.height, max_pixels)
        self.notes: list[str] = []
        self.trimmed = False
        """Whether an edit list has hidden a frame so far."""
        self._items = self._read()
        self._read_ahead: deque[VideoFrame | Packet[Any]] = deque()
        self.first = self._read_to_first_frame()
        try:
            check_colour(self.first)
        except ValueError as error:
            raise FileError(str(error)) from None

    @property
    def rate(self) -> Fraction:
        """Frames a second. A bare stream may state it, or else just the rate of its clock."""
        stream = self.stream
        if self.container.format.name in ELEMENTARY_STREAMS:
            stated = stream.codec_context.framerate
            return Fraction(stated if stated and stated <= _HIGHEST_RATE else _USUAL_RATE)
        if stream.guessed_rate and (stream.average_rate or 0) > _HIGHEST_RATE * stream.guessed_rate:
            return Fraction(stream.guessed_rate)  # DV's average is the rate of its clock, too
        return Fraction(stream.average_rate or stream.guessed_rate or _USUAL_RATE)

    def __iter__(self) -> Iterator[VideoFrame | Packet[Any]]:
        while self._read_ahead:
            yield self._read_ahead.popleft()
        width, height = self.first.width, self.first.height
        try:
            for item in self._items:
                if isinstance(item, VideoFrame) and (item.width, item.height) != (width, height):
                    self._note(f"the frame size changes; all were scaled to {width}×{height}")
                yield item
        except FileError as error:
            if not isinstance(self._source, InputPipe):
                raise
            self._source.failure = self._source.failure or error  # the frames so far are kept
        if self.container.format.name in ELEMENTARY_STREAMS:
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
        edited = edits.has_edit_lists(self.container)
        with _as_damage():
            for packet in demux(self.container, self.stream, self._source, self._note):
                items = self._decode(packet) if packet.stream is self.stream else [packet]
                for item in items:
                    if edited and isinstance(item, VideoFrame) and not edits.clip_start(item):
                        self.trimmed = True
                        continue
                    if edited:
                        edits.clip_end(item, packet.stream)
                    yield item

    def _decode(self, packet: Packet[Any]) -> Iterator[VideoFrame]:
        self.trimmed |= packet.is_discard
        try:
            frames = self.stream.decode(packet)
        except av.FFmpegError as error:
            if self._max_pixels >= _FFMPEG_MAX_PIXELS:
                raise
            decoder = self.stream.codec_context
            check_pixel_limit("a frame", decoder.width * decoder.height, self._max_pixels)
            raise FileError(  # the decoder does not say why it failed
                f"a frame has more than the limit of {self._max_pixels:,} pixels, or is damaged; "
                "raise --max-pixels if it is genuine"
            ) from error
        for frame in frames:
            check_pixel_limit("a frame", frame.width * frame.height, self._max_pixels)
            if frame.is_corrupt:
                raise damage_error(frame)
            # AVI stores no presentation times; FFmpeg's guesses are in decoding order.
            if frame.pts is None or self.container.format.name == "avi":
                frame.pts = frame.dts
            if self.container.format.name in ELEMENTARY_STREAMS:
                frame.pts, frame.duration = None, 0  # FFmpeg's are made up, and disordered
            yield frame

    def _read_to_first_frame(self) -> VideoFrame:
        for item in self._items:
            self._read_ahead.append(item)
            if isinstance(item, VideoFrame):
                return item
        raise FileError(f"the video has no frame that can be decoded; {REPAIR}")

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        raise FileError(f"{DAMAGED} ({error.strerror}); {REPAIR}") from error


def _video_track(container: InputContainer) -> VideoStream:
    tracks = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not tracks:
        raise FileError("the file has no video track, so there is nothing to brighten")
    track = max(tracks, key=lambda stream: bool(stream.disposition & Disposition.default))
    if track.codec_context is None:
        raise FileError(
            "it was left dark: FFmpeg has no decoder for its codec; export it as H.264 first"
        )
    return track
