"""Recognise a video by its first bytes or its extension.

Nothing here needs PyAV, so that folders can be planned without the ``video`` extra.
"""

import re
from pathlib import Path

from histretinex.io.formats import HEADER_SIZE

#: The suffixes that can be written, and FFmpeg's muxer for each.
MUXERS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".avi": "avi",
    ".ts": "mpegts",
    ".mts": "mpegts",
    ".m2ts": "mpegts",
}

# ISO base media brands of pictures (HEIF, AVIF, Canon CR3, JPEG 2000, JPEG XL) and of sound.
_PICTURE_BRANDS = {b"mif1", b"mif2", b"msf1", b"miaf", b"avif", b"avis", b"crx ", b"jp2 ", b"jxl "}
_PICTURE_BRANDS |= {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"hevm", b"hevs"}
_AUDIO_BRANDS = {b"M4A ", b"M4B ", b"M4P ", b"F4A ", b"F4B ", b"aax "}
_QUICKTIME_ATOMS = {b"moov", b"mdat", b"wide", b"free", b"skip", b"pnot"}
EBML = b"\x1a\x45\xdf\xa3"
Y4M = b"YUV4MPEG2 "
_ASF = b"\x30\x26\xb2\x75\x8e\x66\xcf\x11"
_ASF_VIDEO = b"\xc0\xef\x19\xbc\x4d\x5b\xcf\x11"

_START = rb"\x00{2,8}\x01"
_SIGNATURES = {
    "FLV": rb"FLV\x01",
    "MPEG-PS, MPEG-1 and 2, MPEG-4": _START + rb"(?:\xba|\xb3|\xb0.\0\0\x01)",
    "Hikvision": rb"IMKH|4HKH",
    "Dahua": rb"DHAV[\xf0\xf1\xfc\xfd]|DAHUA.*\0",
    "MXF": rb"\x06\x0e\x2b\x34\x02\x05\x01\x01\x0d\x01\x02",
    "IVF": rb"DKIF\0\0",
    "AV1": rb"\x12\0\x0a",
    "Y4M": Y4M,
    "DV": rb"\x1f\x07\0[\x3f\xbf]",
    "NUT": rb"nut/multimedia container",
    "RealMedia": rb"\.RMF\0",
    "WTV": rb"\xb7\xd8\0\x20\x37\x49\xda\x11",
    "GXF": rb"\0{4}\x01\xbc.{8}\xe1\xe2",
    "Dirac": rb"BBCD\0",
    "Phantom": rb"CI\x2c\0",
}
_SIGNATURE = re.compile(b"|".join(_SIGNATURES.values()), re.DOTALL)
# The first two parameter sets of a bare H.264, H.265 or H.266 stream (Annex B of each).
# Delimiters and messages may come before them.
_PARAMETERS = re.compile(
    rb"\0\0\x01(?:[\x27\x47\x67][\x2c\x42\x4d\x58\x64\x6e\x7a\xf4].{3,200}?\0\0\x01[\x28\x48\x68]"
    rb"|\x40\x01.{4,200}?\0\0\x01\x42\x01|\0\x79.{4,400}?\0\0\x01\0\x81)",
    re.DOTALL,
)
# ".ts" and ".mts" are absent, since they also name TypeScript files.
_SUFFIXES = {*MUXERS, ".264", ".h264", ".265", ".h265", ".hevc", ".dav", ".mxf", ".mpg", ".mpeg"}
_SUFFIXES = (_SUFFIXES | {".vob", ".flv", ".wmv", ".3gp", ".mjpg", ".mjpeg"}) - {".ts", ".mts"}


def is_video(header: bytes) -> bool:
    """Tell from a file's first few kilobytes whether it is a video."""
    if header[4:8] == b"ftyp":
        return _has_video_brand(header)
    if header.startswith(EBML):
        # The track list comes early and names its codecs V_... or A_...
        return b"V_" in header or b"A_" not in header
    return (
        is_iso(header)
        or is_avi(header)
        or is_transport_stream(header)
        or bool(_SIGNATURE.match(header))
        or bool(re.match(_START, header) and _PARAMETERS.search(header))
        or (header.startswith(_ASF) and _ASF_VIDEO in header)
        or (header.startswith(b"OggS") and b"\x80theora" in header)
    )


def is_transport_stream(header: bytes) -> bool:
    """Recognise MPEG-TS, which may begin in the middle of a packet."""
    front = header[:188] if len(header) >= HEADER_SIZE else b""  # believed of a full header only
    starts = 0, *(mark.start() for mark in re.finditer(b"G", front))
    return any(transport_packet_size(header[start:]) for start in starts)


def is_video_name(path: Path, header: bytes) -> bool:
    """Tell whether the extension promises a video, which may begin in the middle of a frame."""
    if path.suffix[1:].isdecimal() and b"\0\0\1" not in header:  # any numbered file may be ".264"
        return False
    return path.suffix.lower() in _SUFFIXES


def is_jpeg_stream(path: Path) -> bool:
    """Tell Motion JPEG by its extension, since it begins as one JPEG picture does."""
    return path.suffix.lower() in (".mjpg", ".mjpeg")


def _has_video_brand(header: bytes) -> bool:
    end = min(int.from_bytes(header[:4]), len(header))
    major = header[8:12]
    brands = {major} | {header[at : at + 4] for at in range(16, end, 4)}
    # Only the major brand marks sound: iTunes films list "M4A " as compatible.
    return major not in _AUDIO_BRANDS and not brands & _PICTURE_BRANDS


def is_iso(header: bytes) -> bool:
    """Recognise MP4 and related formats, and old QuickTime files, which have no ``ftyp``."""
    kind = header[4:8]
    # In text such as "The free ...", the four bytes before the name are printable.
    return kind == b"ftyp" or (kind in _QUICKTIME_ATOMS and header[0] < 0x09) or kind == b"mdat"


def needs_seeking(header: bytes) -> bool:
    """Recognise an unfragmented MP4 or MOV, whose index may lie anywhere in the file."""
    return is_iso(header) and b"mvex" not in header


def is_avi(header: bytes) -> bool:
    """Recognise AVI, as opposed to the other kinds of RIFF."""
    return header[:4] == b"RIFF" and header[8:12] == b"AVI "


def transport_packet_size(header: bytes) -> int | None:
    """188 for MPEG-TS, 192 for its camcorder form; each packet has a sync byte, "G"."""
    for size, offset in ((188, 0), (192, 4)):
        marks = header[offset::size][:8]
        if len(marks) >= 3 and not marks.strip(b"G") and not header.isascii():
            return size
    return None
