"""Copy packets to a muxer, repairing the timestamps that are missing or out of order."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from av import InvalidDataError, Packet
from av.container import OutputContainer
from av.stream import Stream

SKIPPED = "some of the sound is damaged, and was left out"
_RETIMED = "some sound or subtitles were retimed: their timestamps repeat or go back"


class PacketMuxer:
    """Writes packets to one track, with timestamps that increase in that track's time base."""

    def __init__(self, output: OutputContainer, track: Stream, notes: list[str]) -> None:
        self._output, self._track, self._notes = output, track, notes
        self._last: int | None = None
        self._duration = 0

    def __call__(self, packet: Packet[Any]) -> None:
        if not packet.size:
            return
        tick = self._track.time_base or packet.time_base
        ticks = Fraction(packet.time_base or tick) / tick
        stated = packet.pts if packet.dts is None else packet.dts
        if stated is None:
            time = 0 if self._last is None else self._last + max(self._duration, 1)
        else:
            time = round(stated * ticks)
        # Two subtitles may start at once, where the container allows it.
        together = self._track.type == "subtitle" and self._output.format.name == "matroska"
        if self._last is not None and time < (least := self._last + (not together)):
            if (least - time) * tick > 0.001:
                self.note(_RETIMED)
            time = least
        self._last, self._duration = time, round((packet.duration or 0) * ticks)
        packet.stream, packet.time_base = self._track, tick
        packet.pts = packet.dts = time
        packet.duration = self._duration
        try:
            self._output.mux(packet)
        except InvalidDataError:  # the muxer has to parse some codecs
            self.note(SKIPPED)

    def note(self, text: str) -> None:
        """Add a note, once."""
        if text not in self._notes:
            self._notes.append(text)
