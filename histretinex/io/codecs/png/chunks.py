"""Parse and assemble the chunks of a PNG, and decide which are copied.

The specification has an editor copy an unknown chunk only if its name ends in lower case. The
others depend on the pixels.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from histretinex.errors import FileError
from histretinex.io.metadata import Metadata, NativeBlock
from histretinex.io.picture import Picture

Chunk: TypeAlias = tuple[bytes, bytes]

PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT")
ANIMATION = (b"acTL", b"fcTL", b"fdAT")
COLOUR = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV")
BY_TYPE = (b"bKGD", b"hIST")  # these hold as long as the type of the samples stays
_UNAFFECTED = (*BY_TYPE, b"tIME", b"sCAL", b"sTER", b"sPLT")
_OFFSETS = b"iDOT"  # Apple's, into the compressed data
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_XMP = b"XML:com.adobe.xmp\0"
_INCH = 0.0254
_MAX_METADATA = 64 << 20


def parse(data: bytes, picture: Picture) -> Iterator[Chunk]:
    """Yield the chunks before the closing one. libpng checks that all pixels are there."""
    start, names = len(_SIGNATURE), set[bytes]()
    while (name := data[start + 4 : start + 8]) != b"IEND":
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if end + 4 > len(data) or not name.isalpha():
            if b"IDAT" not in names or name in (*PIXELS, *ANIMATION):
                raise FileError("it is truncated or damaged: the PNG data ends early")
            picture.note("the PNG lacks its last chunk, but every pixel is there")
            return
        content = data[start + 8 : end]
        if zlib.crc32(content, zlib.crc32(name)) == int.from_bytes(data[end : end + 4]):
            names.add(name)
            yield name, content
        elif name in (*PIXELS, *ANIMATION):
            raise FileError(f"it is damaged: the checksum of its {name.decode()} chunk is wrong")
        else:
            picture.note_dropped("what is damaged", [name.decode()])
        start = end + 4
    picture.note_trailer(data[start + 12 :])


def assemble(chunks: Iterable[Chunk]) -> bytes:
    """Join chunks into a PNG file, adding the signature, checksums and closing chunk."""
    parts = [_SIGNATURE]
    for name, content in (*chunks, (b"IEND", b"")):
        checksum = zlib.crc32(content, zlib.crc32(name))
        parts += [len(content).to_bytes(4), name, content, checksum.to_bytes(4)]
    return b"".join(parts)


def read_metadata(chunks: list[Chunk], picture: Picture) -> Metadata:
    """Collect the metadata, and note the chunks that cannot be carried over."""
    icc, exif, xmp, dpi, native, lost = b"", b"", b"", None, [], []
    for name, content in chunks:
        if name in (*PIXELS, *ANIMATION, *COLOUR, _OFFSETS):
            continue
        if name == b"iCCP":
            icc = icc or _inflate(content.partition(b"\0")[2][1:], "the ICC profile", picture)
        elif name == b"eXIf" and not exif:
            exif = content
        elif name == b"iTXt" and content.startswith(_XMP) and not xmp:
            flag, text = content[len(_XMP) :][:1], content[len(_XMP) + 2 :].split(b"\0", 2)[-1]
            xmp = _inflate(text, "XMP", picture) if flag == b"\1" else text
        elif name == b"pHYs" and content[8:] == b"\1":
            across, down = struct.unpack_from(">II", content)
            dpi = (across * _INCH, down * _INCH) if across and down else None
        elif name in _UNAFFECTED or (name[:1].islower() and name[3:].islower()):
            native.append(NativeBlock(name.decode(), name, content))
        else:
            lost.append(name.decode())
    picture.note_dropped("chunks that hold only for the old pixels", lost)
    return Metadata(icc, exif, xmp, dpi, tuple(native))


def _inflate(data: bytes, what: str, picture: Picture) -> bytes:
    try:
        return zlib.decompressobj().decompress(data, _MAX_METADATA)
    except zlib.error:
        picture.note_dropped("what is damaged", [what])
        return b""


def metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    """Yield the chunks for the ICC profile, the density, EXIF and XMP."""
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.dpi:
        density = (min(round(value / _INCH), 2**31 - 1) for value in metadata.dpi)
        yield b"pHYs", struct.pack(">IIB", *density, 1)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP + bytes(4) + metadata.xmp
