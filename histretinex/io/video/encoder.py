"""Choose and configure the video encoder."""

import os
from fractions import Fraction
from typing import cast

import av
import numpy as np
from av import VideoFrame, VideoStream
from av.codec.context import Flags
from av.container import OutputContainer
from av.filter import Graph
from av.sidedata.sidedata import Type as SideData

from histretinex.errors import FileError
from histretinex.intake.video_frames import ColourTags, bit_depth, is_yuv
from histretinex.io.video.reader import Reader

_DEFAULT_QUALITY = 90
_X264, _X265, _VP9, _AV1 = "libx264", "libx265", "libvpx-vp9", "libsvtav1"
_PRORES, _FFV1 = "prores_ks", "ffv1"

# By codec of the source: the encoder that keeps it, and the muxers that take it.
_SAME_CODEC = {
    "hevc": (_X265, {"mp4", "mov", "matroska", "mpegts"}),
    "vp9": (_VP9, {"mp4", "matroska", "webm"}),
    "prores": (_PRORES, {"mov", "matroska"}),
    "ffv1": (_FFV1, {"matroska", "avi"}),
}
# Otherwise, by muxer and in order of preference.
_DEFAULT_ENCODERS = {"webm": [_VP9, _AV1], "avi": [_X264]}
_PRORES_PROFILES = {"Proxy": 0, "LT": 1, "Standard": 2, "HQ": 3, "4444": 4, "XQ": 5}
# The values of AVFieldOrder by whether the top field is shown first, as FFmpeg's muxers read them.
_FIELD_ORDERS = {True: (4, 2), False: (5, 3)}
_MUXERS_WITH_ROTATION = {"mp4", "mov", "matroska", "webm"}
_LOST_SIDE_DATA = {
    SideData.DOVI_METADATA: "Dolby Vision metadata was dropped; the video plays as its base layer",
    SideData.SPHERICAL: "the 360° projection tag was dropped",
    SideData.MASTERING_DISPLAY_METADATA: "the description of the mastering display was dropped",
    SideData.CONTENT_LIGHT_LEVEL: "the content light levels were dropped",
    SideData.ICC_PROFILE: "the ICC profile was dropped",
    SideData.STEREO3D: "the stereo 3D tag was dropped",
}


def add_video_track(
    output: OutputContainer, reader: Reader, quality: int | None, threads: int, notes: list[str]
) -> VideoStream:
    """Add a track like the reader's; append any loss to ``notes``."""
    source, first, rate, muxer = reader.stream, reader.first, reader.rate, output.format.name
    encoder, layout = _choose_encoder(source, first, muxer, notes)
    options = _options(encoder, source, quality, threads)
    track = cast(VideoStream, output.add_stream(encoder, rate, options))
    context = track.codec_context
    context.width, context.height, context.pix_fmt = first.width, first.height, layout
    # AVI has no timestamps, only one slot for each frame.
    context.time_base = (muxer != "avi" and source.time_base) or 1 / (source.guessed_rate or rate)
    context.flags |= Flags.frame_duration
    context.thread_type = av.codec.context.ThreadType.AUTO
    context.thread_count = threads
    if muxer == "avi":
        context.max_b_frames = 0
    if encoder == _X265 and muxer in ("mp4", "mov"):
        context.codec_tag = "hvc1"  # the only tag that Apple's players accept
    if quality is not None and encoder in (_PRORES, _FFV1):
        notes.append(f"the quality setting does not apply to {context.codec.canonical_name}")
    tags = ColourTags.following(first)
    context.colorspace, context.color_range = tags.matrix, tags.range
    context.color_primaries, context.color_trc = first.color_primaries, first.color_trc
    _tag_aspect_ratio(track, source, notes)
    _tag_fields(track, source, first, notes)
    _tag_rotation(track, first, notes)
    notes.extend(note for kind, note in _LOST_SIDE_DATA.items() if kind in first.side_data)
    return track


def _choose_encoder(
    source: VideoStream, first: VideoFrame, muxer: str, notes: list[str]
) -> tuple[str, str]:
    """Return the preferred encoder among those nearest in bit depth, and its pixel format."""
    same, muxers = _SAME_CODEC.get(source.codec_context.codec.canonical_name, ("", set()))
    encoders = ([same] if muxer in muxers else []) + _DEFAULT_ENCODERS.get(muxer, [_X264, _X265])
    depth = bit_depth(first.format)
    choices = [
        (bits, encoder, layout)
        for encoder in encoders
        if encoder in av.codecs_available
        for bits, layout in _pixel_formats(encoder, first)
    ]
    if not choices:
        raise FileError(
            f"this build of PyAV has no encoder for it ({', '.join(encoders)}); "
            "install PyAV's own wheel, or choose another container"
        )
    bits, encoder, layout = min(choices, key=lambda choice: max(depth - choice[0], 0))
    if bits < depth:
        notes.append(f"{depth}-bit video was written with {bits} bits")
    if layout.startswith("yuv444") and subsampling(first) != "444":
        notes.append("an odd frame size needs 4:4:4 chroma, which some players cannot show")
    if any(component.is_alpha for component in first.format.components):
        notes.append("the alpha channel was dropped")
    return encoder, layout


def _pixel_formats(encoder: str, first: VideoFrame) -> list[tuple[int, str]]:
    """Depths and pixel formats in which the encoder can write frames of this size, best first."""
    chroma = subsampling(first)
    odd = first.width % 2 or (chroma == "420" and first.height % 2)
    if odd and encoder in (_X264, _X265):
        chroma = "444"
    elif encoder == _AV1:
        chroma = "420"
    offered = {layout.name for layout in av.Codec(encoder, "w").video_formats or ()}
    names = {bits: f"yuv{chroma}p{bits}le" for bits in (10, 12, 16)} | {8: f"yuv{chroma}p"}
    depth = bit_depth(first.format)
    usable = [bits for bits, name in names.items() if name in offered]
    return [
        (bits, names[bits]) for bits in sorted(usable, key=lambda b: (b < depth, abs(b - depth)))
    ]


def subsampling(frame: VideoFrame) -> str:
    """The chroma subsampling to write the frame with: "420", "422" or "444"."""
    layout = frame.format
    if not is_yuv(layout):
        return "444" if layout.is_rgb else "420"
    if layout.chroma_height(4) < 4:
        return "420"
    return "422" if layout.chroma_width(4) < 4 else "444"


def is_top_field_first(frame: VideoFrame) -> bool:
    """Tell which field of an interlaced frame is shown first.

    Only the frame knows in some codecs, and PyAV does not give its flag. So FFmpeg is asked to
    separate the fields of a copy in which the top one is white and the bottom one black.
    """
    # Two steps, since a frame that is already as wanted would not be copied.
    copy = frame.reformat(8, 8, "gray").reformat(4, 4, threads=1)
    rows = np.asarray(copy.planes[0]).reshape(4, -1)
    rows[::2], rows[1::2] = 255, 0
    graph = Graph()
    source = graph.add_buffer(width=4, height=4, format=copy.format, time_base=Fraction(1, 25))
    graph.link_nodes(source, graph.add("separatefields"), graph.add("buffersink")).configure()
    graph.vpush(copy)
    return bool(graph.vpull().to_ndarray()[0, 0])


def _options(
    encoder: str, source: VideoStream, quality: int | None, threads: int
) -> dict[str, str]:
    """Return the encoder's options. x265 and SVT-AV1 need their own for the number of threads."""
    if encoder == _PRORES:
        return {"profile": str(_PRORES_PROFILES.get(source.profile or "", 3))}
    if encoder == _FFV1:
        return {}
    crf = np.interp(quality or _DEFAULT_QUALITY, [1, 50, 90, 100], [51, 28, 18, 8])
    if encoder in (_X264, _X265):
        pools = f"pools={threads}:frame-threads={min(threads // 4 + 1, 4)}"
        # With AVX-512, x264's bytes differ from run to run unless it is told to be portable.
        own = {"x264-params": "cpu-independent=1"}
        own = {"x265-params": f"log-level=error:{pools}"} if encoder == _X265 else own
        return {"crf": str(round(crf)), "preset": "faster", **own}
    wide_crf = str(round(crf * 63 / 51))
    if encoder == _VP9:
        return {"crf": wide_crf, "cpu-used": "4", "row-mt": "1"}
    os.environ.setdefault("SVT_LOG", "1")  # errors only; the library has no other switch
    return {"crf": wide_crf, "svtav1-params": f"lp={min(threads.bit_length(), 5)}"}  # a level


def _tag_aspect_ratio(track: VideoStream, source: VideoStream, notes: list[str]) -> None:
    context, shape = track.codec_context, source.sample_aspect_ratio
    if not shape:
        return
    context.sample_aspect_ratio = shape
    # PyAV cannot set the container's own field, which all but MP4 and MOV rely on.
    kept = context.name in (_X264, _X265) or track.container.format.name in ("mp4", "mov")
    if shape != 1 and not kept:
        notes.append(f"the pixel aspect ratio of {shape} was lost; write .mp4 to keep it")


def _tag_fields(
    track: VideoStream, source: VideoStream, first: VideoFrame, notes: list[str]
) -> None:
    context = track.codec_context
    if first.interlaced_frame and context.name in (_X264, _PRORES):
        context.flags |= Flags.interlaced_dct | Flags.interlaced_me
        stated, orders = source.codec_context.field_order, _FIELD_ORDERS[is_top_field_first(first)]
        context.field_order = stated if stated in orders else orders[0]
    elif first.interlaced_frame:
        notes.append("interlaced video was written as progressive; deinterlace it on playing")


def _tag_rotation(track: VideoStream, first: VideoFrame, notes: list[str]) -> None:
    matrix = first.side_data.get(SideData.DISPLAYMATRIX)
    if matrix is None:
        return
    if track.container.format.name in _MUXERS_WITH_ROTATION:
        track.set_display_matrix(np.frombuffer(matrix, np.int32).tolist())
    else:
        notes.append("this container has no rotation tag; write .mp4 to keep the video upright")
