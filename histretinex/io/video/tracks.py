"""Everything in a video that is not the picture: sound, subtitles, chapters and tags."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import av
from av import AudioStream, Packet
from av.container import InputContainer, OutputContainer
from av.stream import Discard, Disposition, Stream

from histretinex.errors import FileError

#: Takes one packet of the source into the output. An empty packet ends the track.
Route = Callable[["Packet[Any]"], None]

# These muxers accept more than players do, so sound from another container is held to a list.
_PLAYABLE_SOUND = {
    "mp4": {"aac", "mp3", "ac3", "eac3", "alac", "flac", "opus"},
    "mpegts": {"aac", "mp2", "mp3", "ac3", "eac3", "dts", "opus"},
    "avi": {"mp2", "mp3", "ac3", "aac", "pcm_u8", "pcm_s16le", "pcm_s24le"},
}
_BIT_RATE_PER_CHANNEL = 96_000
# Tags that describe the old file's encoding, and would be false in the new one.
_STALE_TAGS = ("major_brand", "minor_version", "compatible_brands", "encoder", "duration", "bps")
_STALE_PREFIXES = ("number_of_", "_statistics_", "bps-", "duration-")


def add_other_tracks(
    output: OutputContainer,
    source: InputContainer,
    picture: Stream,
    *,
    strip_metadata: bool,
    notes: list[str],
) -> dict[int, Route]:
    """Add every track but ``picture`` that can be kept; return routes by index in the source."""
    routes: dict[int, Route] = {}
    dropped = []
    for stream in source.streams:
        # FFmpeg reads an MP4's chapter track itself, and marks it as discarded.
        if stream is picture or (stream.type == "data" and stream.discard == Discard.all):
            continue
        if _can_copy(stream, source, output.format.name):
            track = output.add_stream_from_template(stream)
            routes[stream.index] = partial(_copy, output, track)
        elif isinstance(stream, AudioStream):
            track = _add_sound_encoder(output, stream, notes)
            routes[stream.index] = partial(_encode_sound, output, track)
        else:
            dropped.append(_kind(stream))
            continue
        copy_track_tags(stream, track, strip_metadata=strip_metadata)
    if dropped:
        counts = ", ".join(f"{dropped.count(kind)} {kind}" for kind in dict.fromkeys(dropped))
        notes.append(f"tracks were dropped: {counts}")
    return routes


def copy_track_tags(source: Stream, track: Stream, *, strip_metadata: bool) -> None:
    """Copy a track's tags. Its language and its default and forced flags always stay."""
    tags = _still_true(source.metadata)
    track.metadata.clear()
    for key, value in tags.items():
        if not strip_metadata or key in ("language", "filename", "mimetype"):
            track.metadata[key] = value
    track.disposition = source.disposition


def copy_file_tags(source: InputContainer, output: OutputContainer) -> None:
    """Copy the title, date, place, camera and chapters."""
    output.metadata.update(_still_true(source.metadata))
    output.set_chapters(source.chapters())


def muxer_options(source: InputContainer, muxer: str) -> dict[str, str]:
    """Options under which the muxer keeps the source's tags and timing."""
    if muxer not in ("mp4", "mov"):
        return {}
    # Phones name their tags "com.apple..." and the like, which need QuickTime's keyed form.
    keyed = any("." in key for key in source.metadata)
    return {
        "movflags": "+faststart" + ("+use_metadata_tags" if keyed else ""),
        "movie_timescale": "90000",  # the default would round each track's start to 1 ms
    }


def _still_true(tags: dict[str, str]) -> dict[str, str]:
    return {
        key: value
        for key, value in tags.items()
        if key.lower() not in _STALE_TAGS and not key.lower().startswith(_STALE_PREFIXES)
    }


def _kind(stream: Stream) -> str:
    if stream.disposition & Disposition.attached_pic:
        return "cover picture"
    return {"video": "further video", "data": "timed data"}.get(stream.type, stream.type)


def _can_copy(stream: Stream, source: InputContainer, muxer: str) -> bool:
    if stream.type == "attachment":
        return muxer == "matroska"
    if stream.type not in ("audio", "subtitle") or stream.codec_context is None:
        return False
    if muxer in _PLAYABLE_SOUND and not _is_native(source, muxer):
        codec = stream.codec_context.codec.canonical_name
        if codec not in _PLAYABLE_SOUND[muxer] and (muxer, codec) != ("mp4", "mov_text"):
            return False
    try:  # only writing a header tells for certain
        with av.open(io.BytesIO(), "w", format=muxer) as trial:
            trial.add_stream_from_template(stream)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


def _is_native(source: InputContainer, muxer: str) -> bool:
    """Whether the source is already in this container. FFmpeg has one reader for MP4 and MOV."""
    quicktime = source.metadata.get("major_brand") == "qt  "
    return muxer in source.format.name.split(",") and not quicktime


def _add_sound_encoder(output: OutputContainer, stream: AudioStream, notes: list[str]) -> Stream:
    if stream.codec_context is None:
        raise FileError("its sound is in a codec that FFmpeg cannot decode; remove that track")
    codec = av.Codec("libopus" if output.format.name == "webm" else "aac", "w")
    decoder = stream.codec_context
    rate = decoder.rate if decoder.rate in (codec.audio_rates or ()) else 48_000
    track = cast(AudioStream, output.add_stream(codec.name, rate))
    encoder, channels = track.codec_context, decoder.layout.nb_channels
    encoder.layout = {1: "mono", 3: "3.0", 5: "5.0", 6: "5.1", 8: "7.1"}.get(channels, "stereo")
    encoder.bit_rate = _BIT_RATE_PER_CHANNEL * encoder.layout.nb_channels
    notes.append(f"{decoder.codec.canonical_name} sound was re-encoded as {codec.canonical_name}")
    if encoder.layout.nb_channels != channels:
        notes.append(f"{channels} channels of sound were mixed down to stereo")
    return track


def _copy(output: OutputContainer, track: Stream, packet: Packet[Any]) -> None:
    if packet.size:
        packet.stream = track
        output.mux(packet)


def _encode_sound(output: OutputContainer, track: Stream, packet: Packet[Any]) -> None:
    encode = cast(AudioStream, track).encode
    for frame in packet.decode():
        output.mux(encode(cast(av.AudioFrame, frame)))
    if not packet.size:
        output.mux(encode(None))
