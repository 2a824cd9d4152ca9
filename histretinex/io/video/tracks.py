"""Copy what a file holds besides its video track: audio, subtitles, chapters and tags."""

from __future__ import annotations

import io
from collections.abc import Callable
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import av
from av import AudioStream, Packet
from av.container import InputContainer, OutputContainer
from av.stream import Discard, Disposition, Stream

from histretinex.io.video import edits
from histretinex.io.video.audio import AudioTranscoder, can_decode
from histretinex.io.video.reader import Reader
from histretinex.io.video.remux import PacketMuxer

#: Takes one packet of the source into the output. An empty packet ends the track.
PacketSink = Callable[["Packet[Any]"], None]

# These muxers accept more than players do, so audio from another container is held to a list.
_PLAYABLE_AUDIO = {
    "mp4": {"aac", "mp3", "ac3", "eac3", "alac", "flac", "opus"},
    "mpegts": {"aac", "mp2", "mp3", "ac3", "eac3", "dts", "opus"},
    "avi": {"mp2", "mp3", "ac3", "aac", "pcm_u8", "pcm_s16le", "pcm_s24le"},
}
_TOLERATED_DELAY = Fraction(1, 25)  # seconds
# Tags that describe the old file's encoding, and would be false in the new one.
_STALE_TAGS = ("major_brand", "minor_version", "compatible_brands", "encoder", "duration", "bps")
_STALE_PREFIXES = ("number_of_", "_statistics_", "bps-", "duration-")


def add_other_tracks(
    output: OutputContainer,
    reader: Reader,
    start: Fraction,
    *,
    seekable: bool,
    strip_metadata: bool,
    notes: list[str],
) -> dict[int, PacketSink]:
    """Add the other tracks that can be kept. Return each one's sink, by its index in the source.

    `start` is the time in the source, in seconds, at which the output begins.
    """
    source, video, muxer = reader.container, reader.stream, output.format.name
    sinks: dict[int, PacketSink] = {}
    dropped = []
    for stream in source.streams:
        # FFmpeg reads an MP4's chapter track itself, and marks it as discarded.
        if stream is video or (stream.type == "data" and stream.discard == Discard.all):
            continue
        # AVI has no timestamps, so sound that starts late must begin with silence.
        delay = start_of(stream) - start
        late = muxer == "avi" and delay > _TOLERATED_DELAY
        if not late and _can_copy(stream, source, muxer, seekable):
            track = output.add_stream_from_template(stream)
            sink: PacketSink = PacketMuxer(output, track, notes)
            if edits.has_edit_lists(source):
                sink = edits.HiddenPacketFilter(sink, delay, muxer, reader.trimmed)
                edits.forget_hidden_padding(track)
            sinks[stream.index] = sink
        elif isinstance(stream, AudioStream) and can_decode(stream):
            sinks[stream.index] = encoder = AudioTranscoder(output, stream, notes)
            track = encoder.track
        else:
            dropped.append(_kind(stream))
            continue
        copy_track_tags(stream, track, strip_metadata=strip_metadata)
    if dropped:
        counts = ", ".join(f"{dropped.count(kind)} {kind}" for kind in dict.fromkeys(dropped))
        notes.append(f"tracks were dropped: {counts}")
    return sinks


def start_of(stream: Stream) -> Fraction:
    """The time in seconds at which a track begins to play."""
    return max(Fraction((stream.start_time or 0) * (stream.time_base or 0)), Fraction(0))


def copy_track_tags(source: Stream, track: Stream, *, strip_metadata: bool) -> None:
    """Copy a track's tags. Its language and its default and forced flags always stay."""
    tags = without_stale_tags(source.metadata)
    track.metadata.clear()
    for key, value in tags.items():
        if not strip_metadata or key in ("language", "filename", "mimetype"):
            track.metadata[key] = value
    track.disposition = source.disposition


def muxer_options(source: InputContainer, muxer: str, recording: bool) -> dict[str, str]:
    """Options under which the muxer keeps the source's tags and timing.

    A `recording` must be playable even if it is never finished. So an MP4 or MOV is written in
    fragments of a second, and becomes an ordinary one at the end.
    """
    if muxer not in ("mp4", "mov"):
        return {}
    # Phones name their tags "com.apple..." and the like, which need QuickTime's keyed form.
    keyed = any("." in key for key in source.metadata)
    layout = "+hybrid_fragmented" if recording else "+faststart"
    return {
        "movflags": layout + ("+use_metadata_tags" if keyed else ""),
        **({"frag_duration": "1000000", "use_editlist": "1"} if recording else {}),
        "movie_timescale": "90000",  # the default would round each track's start to 1 ms
    }


def without_stale_tags(tags: dict[str, str]) -> dict[str, str]:
    """Leave out the tags that describe the old file's encoding."""
    return {
        key: value
        for key, value in tags.items()
        if key.lower() not in _STALE_TAGS and not key.lower().startswith(_STALE_PREFIXES)
    }


def _kind(stream: Stream) -> str:
    if stream.disposition & Disposition.attached_pic:
        return "cover picture"
    names = {
        "video": "further video",
        "data": "timed data",
        "audio": "sound that FFmpeg cannot decode",
    }
    return names.get(stream.type, stream.type)


def _can_copy(stream: Stream, source: InputContainer, muxer: str, seekable: bool) -> bool:
    if stream.type == "attachment":
        return muxer == "matroska"
    if stream.type not in ("audio", "subtitle") or stream.codec_context is None:
        return False
    if isinstance(stream, AudioStream) and not can_decode(stream):
        return False
    if muxer in _PLAYABLE_AUDIO and not _is_native(source, muxer):
        codec = stream.codec_context.codec.canonical_name
        if codec not in _PLAYABLE_AUDIO[muxer] and (muxer, codec) != ("mp4", "mov_text"):
            return False
    file: Any = io.BytesIO() if seekable else SimpleNamespace(write=len)
    try:  # only writing a header tells for certain
        with av.open(file, "w", format=muxer) as trial:
            trial.add_stream_from_template(stream)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


def _is_native(source: InputContainer, muxer: str) -> bool:
    """Whether the source is already in this container. FFmpeg has one reader for MP4 and MOV."""
    quicktime = source.metadata.get("major_brand") == "qt  "
    return muxer in source.format.name.split(",") and not quicktime
