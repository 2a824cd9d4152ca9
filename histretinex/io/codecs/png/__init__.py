"""PNG and APNG. libpng codes the pixels, at full depth."""

import io
import logging
import struct
import zlib
from fractions import Fraction
from typing import BinaryIO

import imagecodecs
import numpy as np

from histretinex.errors import FileError
from histretinex.io import colour, samples
from histretinex.io.codecs.png.chunks import (
    ANIMATION,
    BY_TYPE,
    COLOUR,
    PIXELS,
    Chunk,
    assemble,
    metadata_chunks,
    parse,
    read_metadata,
)
from histretinex.io.palette import indexed_frame
from histretinex.io.picture import Frame, Picture, Pixels, SizeCheck

_GREY, _PALETTE = 0, 3
_ZLIB_LEVEL = 3

# libpng says this of every interlaced file, and then decodes it rightly.
logging.getLogger("imagecodecs").addFilter(lambda said: "Interlace" not in said.getMessage())


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read a PNG. A colour key becomes alpha."""
    width, height, bits, kind = struct.unpack(">16xIIBB", file.read(26))
    check_size(width * height)
    file.seek(0)
    data = file.read()
    picture = Picture("png", [])
    chunks = list(parse(data, picture))
    found = dict(chunks)
    if [content[:8] for name, content in chunks if name == b"IHDR"] != [data[16:24]]:
        raise FileError("it is damaged: it does not begin with its one header (IHDR)")
    if b"cICP" in found:
        colour.refuse_hdr(found[b"cICP"][1])
    if b"acTL" in found:
        _read_animation([c for c in chunks if c[0] in (*PIXELS, *ANIMATION)], check_size, picture)
    elif kind == _PALETTE:
        picture.frames.append(_read_indexed(chunks, bits))
    else:
        pixels = imagecodecs.png_decode(assemble(c for c in chunks if c[0] in PIXELS))
        max_value = (1 << bits) - 1 if kind == _GREY and pixels.ndim == 2 else None
        picture.frames.append(Frame(pixels, max_value=max_value))
    metadata = picture.frames[0].metadata = read_metadata(chunks, picture)
    described = [chunk for chunk in chunks if chunk[0] in COLOUR]
    for frame in picture.frames:
        frame.encoding = {"bits": bits, "kind": kind, "colour": described, "srgb": b"sRGB" in found}
        frame.gamma = _gamma(found, metadata.icc)
        if b"tRNS" in found and kind in (0, 2) and samples.channels(frame.pixels) % 2 == 0:
            frame.nodata_mask = frame.pixels[..., -1:] == 0  # it is how GDAL gives a PNG nodata
            picture.note("turned the colour key (tRNS) into an alpha channel")
    if kind != _PALETTE and b"PLTE" in found:
        picture.note("dropped the suggested palette (PLTE)")
    return picture


def _gamma(found: dict[bytes, bytes], icc: bytes) -> float | None:
    """Find `Frame.gamma`. cICP overrules an ICC profile and sRGB, and those overrule gAMA."""
    if b"cICP" in found:
        return 1.0 if found[b"cICP"][1] == colour.LINEAR else None
    if icc or b"sRGB" in found:
        return colour.profile_gamma(icc)
    stated = int.from_bytes(found.get(b"gAMA", b"")[:4])
    return colour.non_display_gamma(100_000 / stated) if stated else None


def _read_indexed(chunks: list[Chunk], bits: int) -> Frame:
    """Decode a palette's indices, by telling libpng that they are grey levels."""
    found = dict(chunks)
    header = found[b"IHDR"][:9] + bytes([_GREY]) + found[b"IHDR"][10:]
    grey = imagecodecs.png_decode(
        assemble([(b"IHDR", header), *(c for c in chunks if c[0] == b"IDAT")])
    )
    colours = np.frombuffer(found[b"PLTE"][:768], np.uint8).reshape(-1, 3)
    if b"tRNS" in found:
        alpha = found[b"tRNS"][: len(colours)].ljust(len(colours), b"\xff")
        colours = np.column_stack([colours, np.frombuffer(alpha, np.uint8)])
    return indexed_frame(grey // (255 // ((1 << bits) - 1)), colours)


def _read_animation(chunks: list[Chunk], check_size: SizeCheck, picture: Picture) -> None:
    from PIL.PngImagePlugin import PngImageFile

    from histretinex.io.codecs.pillow import read_frames

    image = PngImageFile(io.BytesIO(assemble(chunks)))
    if image.mode == "I;16":
        raise FileError("16-bit grey animations cannot be read; save the frames as separate files")
    poster = bool(image.info.get("default_image"))
    picture.frames = read_frames(image, check_size, int(poster))
    picture.plays = int.from_bytes(dict(chunks)[b"acTL"][4:8])
    if poster:
        picture.note("dropped the still picture that stands in for the animation")
    if chunks[0][1][8] == 16:
        picture.note("reduced the 16-bit animation to 8 bits")


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write a PNG, with a palette or few bits if the source had them. It is always lossless."""
    first = picture.frames[0]
    coded = [_coded(frame) for frame in picture.frames]
    header, *tables = (chunk for chunk in coded[0] if chunk[0] != b"IDAT")
    native = [(name, content) for _, name, content in first.metadata.native]
    was = first.encoding.get("bits"), first.encoding.get("kind", 0) & 3
    if (header[1][8], header[1][9] & 3) != was:
        lost = [name.decode() for name, _ in native if name in BY_TYPE]
        picture.note_dropped("chunks that hold only for the old pixels", lost)
        native = [chunk for chunk in native if chunk[0] not in BY_TYPE]
    data = [[content for name, content in chunks if name == b"IDAT"] for chunks in coded]
    body = (
        _animation(picture, header[1], data)
        if picture.animated
        else [(b"IDAT", d) for d in data[0]]
    )
    described = [*first.encoding.get("colour", ()), *metadata_chunks(first.metadata)]
    return assemble([header, *described, *tables, *native, *body])


def _coded(frame: Frame) -> list[Chunk]:
    """Encode one frame as its header, its palette if any, and its pixel chunks."""
    if frame.palette:
        indices, colours = frame.palette
        bits = max(frame.encoding.get("bits", 8), samples.bits_for(len(colours) - 1))
        alpha = [(b"tRNS", colours[:, 3:].tobytes())] * (colours.shape[1] == 4)
        header, data = _packed(indices.astype(np.uint8), bits, _PALETTE)
        return [header, (b"PLTE", colours[:, :3].tobytes()), *alpha, data]
    if frame.max_value and frame.max_value < 255:
        stored = samples.from_full_range(frame.pixels, frame.max_value)
        return _packed(stored, samples.bits_for(frame.max_value), _GREY)
    whole = bytes(imagecodecs.png_encode(np.ascontiguousarray(frame.pixels), _ZLIB_LEVEL))
    return [c for c in parse(whole, Picture("png", [])) if c[0] in (b"IHDR", b"IDAT")]


def _packed(values: Pixels, bits: int, kind: int) -> list[Chunk]:
    """Encode indices or greys of 1 to 8 bits, which imagecodecs cannot write."""
    height, width = values.shape
    rows = np.pad(samples.pack_rows(values, bits), ((0, 0), (1, 0)))  # each under filter 0
    header = struct.pack(">IIBB3x", width, height, bits, kind)
    return [(b"IHDR", header), (b"IDAT", zlib.compress(rows.tobytes()))]


def _animation(picture: Picture, header: bytes, coded: list[list[bytes]]) -> list[Chunk]:
    """Store every frame whole, so that equal neighbours are not merged."""
    chunks = [(b"acTL", struct.pack(">II", len(picture.frames), picture.plays))]
    sequence = 0
    for index, (frame, parts) in enumerate(zip(picture.frames, coded, strict=True)):
        seconds = Fraction(frame.duration / 1000)
        delay = seconds.limit_denominator(max(1, 0xFFFF // (int(seconds) + 1)))
        control = struct.pack(">I8s8xHH2x", sequence, header, *delay.as_integer_ratio())
        data = b"".join(parts)
        chunks.append((b"fcTL", control))
        chunks.append((b"fdAT", (sequence + 1).to_bytes(4) + data) if index else (b"IDAT", data))
        sequence += 2 if index else 1
    return chunks
