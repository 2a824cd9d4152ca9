"""Making small videos, and reading back what is in one."""

from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np

from histretinex.io.video import muxer_for, transform_video

TICK = Fraction(1, 1000)


def planes(frame):
    """Writable views of a planar frame's samples."""
    dtype = np.uint8 if frame.format.components[0].bits == 8 else np.uint16
    return [np.frombuffer(p, dtype).reshape(p.height, -1)[:, : p.width] for p in frame.planes]


def scene(index, width, height):
    """A dim picture that changes from frame to frame."""
    ramp = np.linspace(5, 40, width)[None, :, None] * np.linspace(0.5, 1, height)[:, None, None]
    return (ramp * [1, 0.8, 0.6] + 2 * index).astype(np.uint8)


def make_clip(
    path,
    *,
    codec="libx264",
    layout="yuv420p",
    size=(64, 48),
    times=range(0, 480, 40),
    sound=None,
    yuv=None,
    options=None,
    prepare=None,
    **tags,
):
    """Write frames at `times` in ms: `scene`, or the planes in `yuv`. `tags` go to the encoder."""
    with av.open(str(path), "w", options=options or {}) as output:
        track = output.add_stream(codec, 25, width=size[0], height=size[1], pix_fmt=layout)
        track.codec_context.time_base = TICK if path.suffix != ".avi" else Fraction(1, 25)
        if codec == "libx264":
            track.codec_context.options = {"crf": "1"}
        for name, value in tags.items():
            setattr(track.codec_context, name, value)
        voice = output.add_stream(sound, 48000, layout="mono") if sound else None
        if prepare:
            prepare(output)
        for index, time in enumerate(times):
            frame = av.VideoFrame.from_ndarray(scene(index, *size)).reformat(format=layout)
            for plane, values in zip(planes(frame), yuv, strict=True) if yuv else ():
                plane[...] = values
            frame.pts, frame.time_base = time, TICK
            output.mux(track.encode(frame))
        output.mux(track.encode(None))
        if voice:
            tone = (8000 * np.sin(np.arange(23040) * 0.06)).astype(np.int16)
            frame = av.AudioFrame.from_ndarray(tone[None], layout="mono")
            frame.rate, frame.pts, frame.time_base = 48000, 0, Fraction(1, 48000)
            output.mux([*voice.encode(frame), *voice.encode(None)])
    return path


def rewrite(source, target, transform=lambda frames: frames, **changes):
    settings = {"quality": None, "strip_metadata": False, "progress": None, "threads": 2} | changes
    return transform_video(source, target, transform, muxer=muxer_for(target.suffix), **settings)


def frames_handed_over(source):
    seen = []
    rewrite(source, source.with_name("seen.mkv"), lambda fs: (seen.append(f) or f for f in fs))
    return seen


@dataclass
class Contents:
    frames: list
    codec: str
    duration: int
    tags: dict
    sound_codec: str | None
    sound_packets: list[bytes]

    @property
    def times(self):
        return [frame.pts * frame.time_base for frame in self.frames]


def contents(path):
    with av.open(str(path)) as video:
        frames, packets = [], []
        for packet in video.demux():
            if packet.stream.type == "video":
                frames += packet.decode()
            elif packet.stream.type == "audio" and packet.size:
                packets.append(bytes(packet))
        sound = (
            video.streams.audio[0].codec_context.codec.canonical_name
            if video.streams.audio
            else None
        )
        codec = video.streams.video[0].codec_context.codec.canonical_name
        return Contents(frames, codec, video.duration, dict(video.metadata), sound, packets)
