"""Write YUV4MPEG2: a line of text, and then each frame's planes, uncompressed.

FFmpeg has a muxer for it, but PyAV cannot give that the pixel aspect ratio or the chroma siting.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
from av import Packet, VideoFrame
from av.video.reformatter import ColorRange, ColorTrc

from histretinex.intake.video_frames import ColourTags, bit_depth
from histretinex.io.video.container import Y4M
from histretinex.io.video.encoder import is_top_field_first, subsampling
from histretinex.io.video.pipe import OutputPipe
from histretinex.io.video.reader import Reader

_SITINGS = ("420jpeg", "420mpeg2", "420paldv")


class Y4MWriter:
    """Has the methods of `Writer`, and holds no frame back."""

    def __init__(self, pipe: OutputPipe, reader: Reader) -> None:
        self._pipe, self._rate, first = pipe, reader.rate, reader.first
        self._start: Fraction | None = None
        self._count = 0
        self.notes = _losses(reader)
        self.pixel_format, colour = _layout(reader)
        aspect = reader.stream.sample_aspect_ratio
        self.tags = ColourTags.following(first).without_matrix()
        fields = [
            f"W{first.width} H{first.height} F{self._rate.numerator}:{self._rate.denominator}",
            ("It" if is_top_field_first(first) else "Ib") if first.interlaced_frame else "Ip",
            f"A{aspect.numerator}:{aspect.denominator}" if aspect else "A0:0",
            f"C{colour}",
        ]
        grey = colour.startswith("mono")  # whose range the scaler leaves as it is
        if tagged := first.color_range if grey else self.tags.range:
            fields.append(f"XCOLORRANGE={'FULL' if tagged == ColorRange.JPEG else 'LIMITED'}")
        self._header = Y4M + " ".join(fields).encode() + b"\n"

    def write_frame(self, frame: VideoFrame) -> None:
        """Write a frame that is already in `pixel_format`."""
        self._pipe.write(b"FRAME\n" if self._count else self._header + b"FRAME\n")
        self._check_time(frame)
        self._count += 1
        sample_size = 1 if bit_depth(frame.format) == 8 else 2
        for plane in frame.planes:
            rows = np.asarray(plane).reshape(plane.height, -1)[:, : plane.width * sample_size]
            self._pipe.write(np.ascontiguousarray(rows).data)

    def write_packet(self, packet: Packet[Any]) -> None:
        """Drop a packet of another track."""

    def _check_time(self, frame: VideoFrame) -> None:
        note = "the frame rate varies, and Y4M has an even one; --format mkv keeps the timing"
        if frame.pts is not None and frame.time_base and note not in self.notes:
            time = frame.pts * frame.time_base
            self._start = time if self._start is None else self._start
            if abs((time - self._start) * self._rate - self._count) >= 1:
                self.notes.append(note)


def _layout(reader: Reader) -> tuple[str, str]:
    """The pixel format to write, and Y4M's name for it."""
    first = reader.first
    bits = min(bits for bits in (8, 10, 12, 16) if bits >= min(bit_depth(first.format), 16))
    if first.format.name in ("gray", "gray10le", "gray12le", "gray16le"):
        return first.format.name, "mono" if bits == 8 else f"mono{bits}"
    chroma = subsampling(first)
    if bits > 8:
        return f"yuv{chroma}p{bits}le", f"{chroma}p{bits}"
    if chroma != "420":
        return f"yuv{chroma}p", chroma
    if reader.header.startswith(Y4M):
        fields = reader.header.partition(b"\n")[0].decode("latin-1").split()
        return "yuv420p", next((name for name in _SITINGS if f"C{name}" in fields), "420jpeg")
    centred = reader.stream.codec_context.name in ("mjpeg", "mpeg1video")
    return "yuv420p", "420jpeg" if centred else "420mpeg2"


def _losses(reader: Reader) -> list[str]:
    first, streams = reader.first, reader.container.streams
    found = {
        "the sound": bool(streams.audio),
        "the subtitles": bool(streams.subtitles),
        "the rotation tag": bool(first.rotation),
        "the tags of its BT.2020 colour": ColourTags.following(first).is_wide_gamut,
        "the tag of its transfer curve": first.color_trc
        in (ColorTrc.ARIB_STD_B67, ColorTrc.LINEAR),
    }
    lost = ", ".join(name for name, present in found.items() if present)
    notes = [f"Y4M has no place for {lost}; --format mkv has"] if lost else []
    if any(component.is_alpha for component in first.format.components):
        notes.append("the alpha channel was dropped")
    return notes
