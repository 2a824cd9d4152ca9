"""PNG and APNG. libpng codes the pixels, at full depth; the chunks around them are handled here."""

import io
import logging
import struct
import zlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import TypeAlias

import imagecodecs
import numpy as np

from histretinex.errors import FileError
from histretinex.io import colour, samples
from histretinex.io.metadata import Metadata
from histretinex.io.picture import Admit, Picture, Pixels, Still

Chunk: TypeAlias = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _PALETTE = 0, 3
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_XMP = b"XML:com.adobe.xmp\0"
_INCH = 0.0254
_MAX_METADATA = 64 << 20
_ZLIB_LEVEL = 3

# libpng says this of every interlaced file, and then decodes it rightly.
logging.getLogger("imagecodecs").addFilter(lambda said: "Interlace" not in said.getMessage())


def read(path: Path, admit: Admit) -> Picture:
    """Read a PNG. Palettes and colour keys are expanded."""
    with path.open("rb") as file:
        width, height, bits, kind = struct.unpack(">16xIIBB", file.read(26))
        admit(width * height)
        file.seek(0)
        data = file.read()
    chunks = list(_parse(data))
    found = dict(chunks)
    if b"cICP" in found:
        colour.refuse_hdr(found[b"cICP"][1])
    if b"acTL" in found:
        picture = _read_animation(data, found[b"acTL"], admit)
        if bits == 16:
            picture.note("reduced the 16-bit animation to 8 bits")
    else:
        pixels = imagecodecs.png_decode(_assemble([c for c in chunks if c[0] in _PIXEL_CHUNKS]))
        levels = (1 << bits) - 1 if kind == _GREY and pixels.ndim == 2 else None
        picture = Picture("png", [Still(pixels, levels=levels, indexed=kind == _PALETTE)])
    first = picture.frames[0]
    first.metadata = _read_metadata(chunks)
    described = [chunk for chunk in chunks if chunk[0] in _COLOUR_CHUNKS]
    first.storage = {"bits": bits, "colour": described, "srgb": b"sRGB" in found}
    return picture


def _parse(data: bytes) -> Iterator[Chunk]:
    start, name = len(_SIGNATURE), b""
    while name != b"IEND":
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if end + 4 > len(data):
            raise FileError("it is truncated: the PNG data ends early")
        name, content = data[start + 4 : start + 8], data[start + 8 : end]
        if zlib.crc32(content, zlib.crc32(name)) == int.from_bytes(data[end : end + 4]):
            yield name, content
        elif name in _PIXEL_CHUNKS or name in (b"acTL", b"fcTL", b"fdAT"):
            raise FileError(f"it is damaged: the checksum of its {name.decode()} chunk is wrong")
        start = end + 4


def _read_animation(data: bytes, control: bytes, admit: Admit) -> Picture:
    from PIL.PngImagePlugin import PngImageFile

    from histretinex.io.codecs._pillow import read_frames

    image = PngImageFile(io.BytesIO(data))
    if image.mode == "I;16":
        raise FileError("16-bit grey animations cannot be read; save the frames as separate files")
    poster = bool(image.info.get("default_image"))
    picture = Picture("png", read_frames(image, admit, int(poster)), int.from_bytes(control[4:8]))
    if poster:
        picture.note("dropped the still picture that stands in for the animation")
    return picture


def _read_metadata(chunks: list[Chunk]) -> Metadata:
    found, xmp, native, dpi = dict(chunks), b"", [], None
    for name, content in chunks:
        if name == b"iTXt" and content.startswith(_XMP):
            text = content[len(_XMP) + 2 :].split(b"\0", 2)[-1]
            xmp = _inflate(text) if content[len(_XMP)] else text
        elif name == b"pHYs" and content[8:] == b"\1":
            across, down = struct.unpack_from(">II", content)
            dpi = (across * _INCH, down * _INCH) if across and down else None
        elif name in _TEXT_CHUNKS or name == b"pHYs":
            native.append((name, content))
    icc = _inflate(found[b"iCCP"].partition(b"\0")[2][1:]) if b"iCCP" in found else b""
    return Metadata(icc, found.get(b"eXIf", b""), xmp, dpi, tuple(native))


def _inflate(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, _MAX_METADATA)


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write a PNG, with a palette or few bits if the source had them. It is always lossless."""
    first = picture.frames[0]
    header, *body = _animation(picture) if picture.animated else _still(first, picture)
    described = [*first.storage.get("colour", ()), *_metadata_chunks(first.metadata)]
    return _assemble([header, *described, *body, (b"IEND", b"")])


def _still(frame: Still, picture: Picture) -> list[Chunk]:
    if frame.levels and frame.levels < 255:
        stored = samples.narrow(frame.pixels, frame.levels)
        return _packed(stored, samples.bits_for(frame.levels), _GREY)
    if frame.indexed:
        if indexed := samples.index_colours(frame.pixels):
            indices, palette = indexed
            bits = max(frame.storage["bits"], samples.bits_for(len(palette) - 1))
            header, data = _packed(indices, bits, _PALETTE)
            alpha = [(b"tRNS", palette[:, 3].tobytes())] * (samples.channels(frame.pixels) == 4)
            return [header, (b"PLTE", palette[:, :3].tobytes()), *alpha, data]
        picture.note("the colours no longer fit a palette, and are stored in full")
    return _compressed(frame.pixels)


def _packed(values: Pixels, bits: int, kind: int) -> list[Chunk]:
    height, width = values.shape
    rows = np.pad(samples.pack_rows(values, bits), ((0, 0), (1, 0)))  # each under filter 0
    header = struct.pack(">IIBB3x", width, height, bits, kind)
    return [(b"IHDR", header), (b"IDAT", zlib.compress(rows.tobytes()))]


def _compressed(pixels: Pixels) -> list[Chunk]:
    data = imagecodecs.png_encode(np.ascontiguousarray(pixels), _ZLIB_LEVEL)
    return [chunk for chunk in _parse(bytes(data)) if chunk[0] in (b"IHDR", b"IDAT")]


def _animation(picture: Picture) -> list[Chunk]:
    """Store every frame whole, so that equal neighbours are not merged."""
    chunks: list[Chunk] = []
    sequence = 0
    for index, frame in enumerate(picture.frames):
        header, *parts = _compressed(frame.pixels)
        if index == 0:
            chunks += [header, (b"acTL", struct.pack(">II", len(picture.frames), picture.plays))]
        seconds = Fraction(frame.duration / 1000)
        delay = seconds.limit_denominator(max(1, 0xFFFF // (int(seconds) + 1)))
        control = struct.pack(">I8s8xHH2x", sequence, header[1], *delay.as_integer_ratio())
        data = b"".join(content for _, content in parts)
        chunks.append((b"fcTL", control))
        chunks.append((b"fdAT", (sequence + 1).to_bytes(4) + data) if index else (b"IDAT", data))
        sequence += 2 if index else 1
    return chunks


def _metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.dpi:
        yield b"pHYs", struct.pack(">IIB", *(round(value / _INCH) for value in metadata.dpi), 1)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP + bytes(4) + metadata.xmp
    yield from metadata.native


def _assemble(chunks: list[Chunk]) -> bytes:
    parts = [_SIGNATURE]
    for name, content in chunks:
        checksum = zlib.crc32(content, zlib.crc32(name))
        parts += [len(content).to_bytes(4), name, content, checksum.to_bytes(4)]
    return b"".join(parts)
