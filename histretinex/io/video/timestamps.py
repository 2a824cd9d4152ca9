"""Remove timestamp discontinuities, where a recorder's clock jumps or segments were joined."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from av import Packet

# Streams without an index, whose clock is the sender's and may be set anew at any time.
BROADCAST_FORMATS = ("mpegts", "mpeg", "dhav", "flv")
_GAP = 10  # seconds, and frames: a longer step forward in a broadcast is a jump, not a pause
_JITTER = Fraction(1, 10)  # seconds: a shorter step back is left for the writer to even out


def shift_packet(packet: Packet[Any], seconds: Fraction) -> None:
    """Add to whichever timestamps a packet has."""
    if ticks := round(seconds / packet.time_base):
        packet.dts = None if packet.dts is None else packet.dts + ticks
        packet.pts = None if packet.pts is None else packet.pts + ticks


@dataclass
class _Track:
    """A track's last time and frame duration, in output seconds, and the jumps that it has met."""

    last: Fraction
    step: Fraction
    jumps: int
    offset: Fraction


class DiscontinuityRemover:
    """Shifts packets so that each track runs on where it left off, in step with the others."""

    def __init__(self, format: str) -> None:
        self._broadcast = format in BROADCAST_FORMATS
        self._offsets = [Fraction(0)]
        self._tracks: dict[int, _Track] = {}
        self._edited = self.jumped = False

    def shift(self, packet: Packet[Any]) -> None:
        """Put a packet on the new clock. Give it the packets in file order."""
        if packet.time_base is None or not packet.size:
            return
        index, tick = packet.stream.index, packet.time_base
        # What an edit list hides overlaps what it shows, and is no jump.
        self._edited |= packet.is_discard and packet.stream.type == "video"
        shown = not (self._edited or packet.is_discard)
        if shown and packet.dts is not None and packet.stream.type in ("video", "audio"):
            self._follow(index, packet.dts * tick, (packet.duration or 0) * tick)
        offset = self._tracks[index].offset if index in self._tracks else self._offsets[-1]
        shift_packet(packet, offset)

    def _follow(self, index: int, time: Fraction, duration: Fraction) -> None:
        if (track := self._tracks.get(index)) is None:
            jumps, offset = len(self._offsets) - 1, self._offsets[-1]
            self._tracks[index] = _Track(time + offset, duration, jumps, offset)
            return
        step = time + track.offset - track.last
        if step < -_JITTER or (self._broadcast and step > max(_GAP * track.step, Fraction(_GAP))):
            self._jump(track, time)
        elif step > 0:
            track.step = step if self._broadcast or not duration else duration
        track.last = time + track.offset

    def _jump(self, track: _Track, time: Fraction) -> None:
        """Take the offset of a track that has met this jump already, or else make a new one."""
        seamless = track.last + track.step - time
        if track.jumps == len(self._offsets) - 1 or abs(self._offsets[-1] - seamless) > _GAP:
            # The new segment waits for the track that ended last.
            ends = (other.last + other.step - time for other in self._tracks.values())
            self._offsets.append(max(end for end in ends if end - seamless < _GAP))
            self.jumped = True
        track.jumps, track.offset = len(self._offsets) - 1, self._offsets[-1]
        if track.offset < seamless - _JITTER:
            track.offset = seamless
