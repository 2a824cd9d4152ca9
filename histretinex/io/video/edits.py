"""Leave out what the edit list of an MP4 or MOV hides.

An edit list names the parts of each track that play, so that a clip can be trimmed without
re-encoding. FFmpeg puts the packets on the edited timeline, and still delivers the hidden ones that
a decoder may need: marked to be discarded, or in a fragmented file only with negative times.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from av import Packet, VideoFrame
from av.container import InputContainer
from av.stream import Stream

# Hidden audio to keep where an edit list can hide it again. Opus needs 80 ms (RFC 7845, 4.6).
_PRE_ROLL = Fraction(1, 8)
# The most that is taken for an encoder's delay, and not for a trim: Apple's AAC has 2112 samples.
_PRIMING = Fraction(1, 20)


def has_edit_lists(container: InputContainer) -> bool:
    """Whether the container is MP4 or MOV."""
    return "mp4" in container.format.name


def clip_start(frame: VideoFrame) -> bool:
    """Move a frame that straddles time zero to zero. Return False for one that is over by then."""
    if frame.pts is None or frame.pts >= 0:
        return True
    if frame.pts + frame.duration <= 0:
        return False
    frame.pts, frame.duration = 0, frame.pts + frame.duration
    return True


def clip_end(item: VideoFrame | Packet[Any], stream: Stream) -> None:
    """Shorten a last frame or packet that the edit list cuts into."""
    if stream.duration and item.pts is not None:
        left = (stream.start_time or 0) + stream.duration - item.pts
        if 0 < left < (item.duration or 0):
            item.duration = left


def forget_hidden_padding(track: Stream) -> None:
    """Keep a player from skipping sound in place of the packets that were left out.

    FFmpeg 9 counts all that an edit list hides as the codec's padding, which Matroska stores.
    """
    codec: Any = track.codec_context
    if track.type == "audio" and getattr(codec, "initial_padding", 0) > _PRIMING * codec.rate:
        codec.initial_padding = 0


class HiddenPacketFilter:
    """Passes to `write` the packets of a copied track that play, and those that they depend on.

    Parameters
    ----------
    start : Fraction
        When the track begins to play, in seconds of the output.
    muxer : str
        The output's. Only MP4 and MOV hide what lies before time zero.
    trimmed : bool
        Whether the video begins with hidden frames, so that no hidden audio is mere priming.
    """

    def __init__(
        self, write: Callable[[Packet[Any]], None], start: Fraction, muxer: str, trimmed: bool
    ) -> None:
        self._write, self._start = write, start
        self._can_hide, self._trimmed = muxer in ("mp4", "mov"), trimmed
        self._keeps_pre_roll: bool | None = None
        self._playing = False

    def __call__(self, packet: Packet[Any]) -> None:
        if packet.pts is None or packet.time_base is None:
            return self._write(packet)
        time = packet.pts * packet.time_base
        if self._keeps_pre_roll is None:
            self._keeps_pre_roll = self._can_hide or (time >= -_PRIMING and not self._trimmed)
        if time >= self._start and not packet.is_discard:
            self._playing = True
            self._write(packet)
        elif self._keeps_pre_roll and not self._playing and not self._start:
            end = time + (packet.duration or 0) * packet.time_base
            if time < 0 and end > -_PRE_ROLL:
                self._write(packet)
