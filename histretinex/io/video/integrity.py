"""Detect truncation and packet loss from a container's structure, without decoding."""

import os
import re
from pathlib import Path
from typing import BinaryIO

from histretinex.io.boxes import iso_boxes
from histretinex.io.formats import HEADER_SIZE
from histretinex.io.video.container import EBML, is_avi, is_iso, transport_packet_size

_LONGEST_AVI_HEADER = 1 << 18
_CLUSTER, _CUES = b"\x1f\x43\xb6\x75", b"\x1c\x53\xbb\x6b"
_SEGMENT = b"\x18\x53\x80\x67"


def is_cut_short(path: Path) -> bool:
    """Tell whether the file ends before its own structure says it should.

    FFmpeg treats most such ends as the end of the video, without an error.
    """
    with path.open("rb") as file:
        header = file.read(HEADER_SIZE)
        size = file.seek(0, os.SEEK_END)
        if is_iso(header):  # anything else that overruns is a camera maker's trailer, not a box
            boxes = iso_boxes(file, 0, size)
            return any(end > size and name in (b"mdat", b"moov", b"moof") for name, _, end in boxes)
        if is_avi(header):
            return _chunks_overrun(file, size)
        if packet_size := transport_packet_size(header):
            return _ends_within_packet(file, size, packet_size)
    return ends_early(header, size)


def ends_early(header: bytes, size: int) -> bool:
    """Tell whether a Matroska header states a larger size. This much can be known of a pipe too."""
    return header.startswith(EBML) and _segment_end(header) > size


def lacks_only_index(path: Path) -> bool:
    """Tell whether an AVI or a Matroska file that is cut short ends after its last frame."""
    with path.open("rb") as file:
        header = file.read(_LONGEST_AVI_HEADER)
        size = file.seek(0, os.SEEK_END)
        if is_avi(header):
            found = re.search(rb"LIST....movi", header, re.DOTALL)
            frames = found.start() if found else 0
            end = frames + 8 + int.from_bytes(header[frames + 4 : frames + 8], "little")
            return frames > 0 and end <= size < 8 + int.from_bytes(header[4:8], "little")
        return header.startswith(EBML) and _ends_in_cues(file, header, size)


def _ends_in_cues(file: BinaryIO, header: bytes, size: int) -> bool:
    start = header.find(_SEGMENT) + len(_SEGMENT)
    position, has_frames = start + 9 - header[start].bit_length(), False
    while position < size:
        file.seek(position)
        element = file.read(12).ljust(12, b"\0")
        if element.startswith(_CUES) and has_frames:
            return True
        has_frames |= element.startswith(_CLUSTER)
        name = min(9 - element[0].bit_length(), 4)
        width = 9 - element[name].bit_length()
        position += name + width + int.from_bytes(element[name:][:width]) % (1 << 7 * width)
    return False


def loses_packets(path: Path, position: int, frames: int) -> bool:
    """Tell whether MPEG-TS packets are missing inside any of so many frames from a position.

    Each packet of a track has a counter (ISO/IEC 13818-1, 2.4.3.3). Where segments were joined
    it jumps too, but only at a packet that begins a frame.
    """
    with path.open("rb") as file:
        file.seek(max(position, 0))
        header = file.read(HEADER_SIZE)
        starts = (start for start in range(192) if transport_packet_size(header[start:]))
        start = next(starts, 0)
        size = transport_packet_size(header[start:]) or 188
        file.seek(max(position, 0) + start + size % 188)
        track, counter = None, None
        while len(packet := file.read(size)) >= 4 and frames >= 0:
            begins, own = packet[1] & 0x40, int.from_bytes(packet[1:3]) & 0x1FFF
            track = own if track is None else track
            if own == track and packet[3] & 0x10:
                if not begins and counter is not None and (packet[3] - counter) % 16 > 1:
                    return True
                counter, frames = packet[3], frames - bool(begins)
    return False


def _ends_within_packet(file: BinaryIO, size: int, packet_size: int) -> bool:
    """Padding after the last whole packet, and a part of an empty packet, cost nothing."""
    file.seek(size - size % packet_size + packet_size % 188)
    rest = file.read(3)
    return rest.startswith(b"G") and int.from_bytes(rest[1:]) & 0x1FFF != 0x1FFF


def _chunks_overrun(file: BinaryIO, size: int) -> bool:
    position = 0
    while position < size:
        file.seek(position)
        chunk = file.read(8)
        length = int.from_bytes(chunk[4:], "little")
        if chunk[:4] != b"RIFF" or length == 0xFFFFFFFF:  # written to a pipe: length unknown
            return False
        position += 8 + length
    return position > size


def _segment_end(header: bytes) -> int:
    """Where Matroska's one segment ends; 0 if it does not say, as in a live recording."""
    start = header.find(_SEGMENT) + len(_SEGMENT)
    if not len(_SEGMENT) <= start < len(header):
        return 0
    width = 9 - header[start].bit_length()
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(header[start : start + width]) & unknown
    return 0 if length == unknown else start + width + length
