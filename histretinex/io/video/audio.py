"""Transcode an audio track whose codec the new container does not support."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, cast

import av
import numpy as np
from av import AudioFrame, AudioResampler, AudioStream, Packet
from av.container import OutputContainer

from histretinex.errors import FileError
from histretinex.io.video.remux import SKIPPED, PacketMuxer

_BIT_RATE_PER_CHANNEL = 96_000
_LONGEST_SILENCE = 3600  # seconds
_LAYOUTS = {1: "mono", 3: "3.0", 5: "5.0", 6: "5.1", 8: "7.1"}


def can_decode(stream: AudioStream) -> bool:
    """False for an unknown codec, and for a track that is announced and never sent."""
    decoder = stream.codec_context
    return decoder is not None and bool(decoder.rate and decoder.layout.nb_channels)


class AudioTranscoder:
    """Re-encodes one track, whose sample rate and channels may change, as in a broadcast."""

    def __init__(self, output: OutputContainer, stream: AudioStream, notes: list[str]) -> None:
        codec = av.Codec("libopus" if output.format.name == "webm" else "aac", "w")
        decoder = stream.codec_context
        rate = decoder.rate if decoder.rate in (codec.audio_rates or ()) else 48_000
        self.track = cast(AudioStream, output.add_stream(codec.name, rate))
        encoder, channels = self.track.codec_context, decoder.layout.nb_channels
        encoder.layout = _LAYOUTS.get(channels, "stereo")
        encoder.bit_rate = _BIT_RATE_PER_CHANNEL * encoder.layout.nb_channels
        notes.append(
            f"{decoder.codec.canonical_name} sound was re-encoded as {codec.canonical_name}"
        )
        if encoder.layout.nb_channels != channels:
            notes.append(f"{channels} channels of sound were mixed down to stereo")
        self._write = PacketMuxer(output, self.track, notes)
        self._pads = output.format.name == "avi"
        self._kind: tuple[object, ...] = ()
        self._resampler: AudioResampler | None = None

    def __call__(self, packet: Packet[Any]) -> None:
        try:
            frames = cast("list[AudioFrame]", packet.decode())
        except av.FFmpegError:
            frames = []
            self._write.note(SKIPPED)
        for frame in frames:
            if (frame.time or 0) < -frame.samples / frame.rate / 2:
                continue  # hidden by the edit list of a fragmented MP4, which no decoder is told
            for part in (*self._silence_before(frame), frame):
                self._encode(self._resampled(part))
        if not packet.size:
            self._encode([*self._rest(), None])

    def _silence_before(self, frame: AudioFrame) -> Iterator[AudioFrame]:
        """Fill the time from zero to the first frame, if the container has no timestamps."""
        pads, self._pads = self._pads, False
        missing = round((frame.time or 0) * frame.rate) if pads else 0
        if missing > _LONGEST_SILENCE * frame.rate:
            raise FileError("the sound starts over an hour late, which AVI cannot hold; write .mkv")
        for first in range(0, missing, frame.rate):
            samples = np.zeros((1, min(frame.rate, missing - first)), np.int16)
            silence = AudioFrame.from_ndarray(samples, layout="mono")
            silence.rate, silence.time_base = frame.rate, Fraction(1, frame.rate)
            silence.pts = first
            yield silence

    def _resampled(self, frame: AudioFrame) -> list[AudioFrame | None]:
        rest, kind = [], (frame.format.name, frame.layout.name, frame.rate)
        if self._resampler is None or kind != self._kind:
            encoder, rest = self.track.codec_context, self._rest()
            self._resampler = AudioResampler(encoder.format, encoder.layout, encoder.rate)
            self._kind = kind
        return [*rest, *self._resampler.resample(frame)]

    def _rest(self) -> list[AudioFrame]:
        return self._resampler.resample(None) if self._resampler else []

    def _encode(self, frames: list[AudioFrame | None]) -> None:
        for frame in frames:
            for packet in self.track.encode(frame):
                self._write(packet)
