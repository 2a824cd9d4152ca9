"""Compare a finished video's metadata with its source's, as FFmpeg drops some in silence."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import av

from histretinex.io.boxes import iso_boxes
from histretinex.io.video.container import is_iso
from histretinex.io.video.reader import RAW_TAGS, decoder_options
from histretinex.io.video.tracks import without_stale_tags

_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
# Structure, indexes and padding, and the boxes whose content FFmpeg gives as tags or chapters.
_KNOWN_BOXES = {b"ftyp", b"mdat", b"free", b"skip", b"wide", b"pnot", b"moof", b"mfra", b"sidx"}
_KNOWN_BOXES |= {b"styp", b"ssix", b"prft", b"pdin", b"mvhd", b"trak", b"mvex", b"iods", b"meta"}
_KNOWN_BOXES |= {b"chpl", b"loci", b"\xa9xyz", b"\xa9swr", b"\xa9too", b"\xa9enc", b"XMP_"}
_PARENT_BOXES = (b"moov", b"udta")
# What a muxer says of itself, and a default.
_IGNORED_TAGS = {"handler_name", "vendor_id", "metadatacreator", "variant_bitrate"}
_LARGEST_XMP = 1 << 24


def finish_metadata(source: Path, target: Path, max_pixels: int) -> list[str]:
    """Copy an MP4's XMP, and return notes on the tags, chapters and boxes that were lost."""
    with (
        av.open(str(source.absolute()), options=decoder_options(max_pixels), **RAW_TAGS) as old,
        av.open(str(target.absolute()), **RAW_TAGS) as new,
    ):
        kept = {_normalised(key) for tags in _all_tags(new) for key in tags}
        values = {value for tags in _all_tags(new) for value in tags.values()}
        tags = [pair for each in _all_tags(old) for pair in without_stale_tags(each).items()]
        lost = [
            key
            for key, value in tags
            if _normalised(key) not in kept | _IGNORED_TAGS and value not in (*values, "", "und")
        ]
        lost += ["chapters"] * (len(new.chapters()) < len(old.chapters()))
    lost += _lost_boxes(source, target, {value.encode(errors="replace") for _, value in tags})
    listed = ", ".join(ascii(name)[1:-1] for name in dict.fromkeys(lost))
    return [f"dropped tags that the new file has no place for: {listed}"] if lost else []


def _all_tags(container: av.container.InputContainer) -> list[dict[str, str]]:
    tracks = (s for s in container.streams if s.type in ("video", "audio", "subtitle"))
    return [container.metadata, *(track.metadata for track in tracks)]


def _normalised(key: str) -> str:
    return key.lower().removesuffix("-eng")


def _lost_boxes(source: Path, target: Path, values: set[bytes]) -> Iterator[str]:
    """`values` are those of the source's tags: a box that holds one is accounted for already."""
    with source.open("rb") as old, target.open("rb+") as new:
        if not is_iso(old.read(8)):
            return
        iso = is_iso(new.read(8))
        kept = {name for name, _, _ in _leaf_boxes(new)} if iso else set()
        for name, start, end in list(_leaf_boxes(old)):
            old.seek(start)
            content = old.read(min(end - start, _LARGEST_XMP)) if name != b"mdat" else b""
            if not (name + content).strip(b"\0"):  # padding
                continue
            if name == b"XMP_" or (name == b"uuid" and content.startswith(_XMP)):
                if not iso or end - start > _LARGEST_XMP:
                    yield "XMP"
                    continue
                box = _XMP + content.removeprefix(_XMP)
                new.seek(0, os.SEEK_END)
                new.write((8 + len(box)).to_bytes(4) + b"uuid" + box)
            elif name not in kept | _KNOWN_BOXES and content[4:].rstrip(b"\0") not in values:
                readable = name.translate(None, b"\xa9 _").isalnum()
                yield name.replace(b"\xa9", b"(c)").decode() if readable else "a maker's data"


def _leaf_boxes(
    file: BinaryIO, start: int = 0, end: int | None = None, depth: int = 0
) -> Iterator[tuple[bytes, int, int]]:
    end = file.seek(0, os.SEEK_END) if end is None else end
    for name, content, stop in iso_boxes(file, start, end):
        if name == _PARENT_BOXES[depth % 2] and depth < len(_PARENT_BOXES):
            yield from _leaf_boxes(file, content, min(stop, end), depth + 1)
        else:
            yield name, content, min(stop, end)
