"""AVIF. Pillow handles 8 bits and all metadata; imagecodecs handles 10 and 12 bits."""

import io
import struct
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL import AvifImagePlugin

from histretinex.io import colour, samples, threads
from histretinex.io.codecs import pillow
from histretinex.io.codecs.heif.inventory import has_further_pictures, unread_parts
from histretinex.io.codecs.heif.properties import primary_properties, with_metadata
from histretinex.io.picture import Frame, Picture, SizeCheck

_QUALITY = 90
_SPEED = 8
_THREADS = 1  # fixed, since the encoder's output depends on whether it uses threads


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read an AVIF. Its rotation and mirroring become an EXIF orientation."""
    data = file.read()
    with threads.through_global(AvifImagePlugin, "DEFAULT_MAX_THREADS"):
        image = AvifImagePlugin.AvifImageFile(io.BytesIO(data))
    primaries, transfer, bits = _describe(data)
    colour.refuse_hdr(transfer)
    if bits > 8 and image.n_frames == 1:
        import imagecodecs

        check_size(image.width * image.height)
        max_value = (1 << bits) - 1
        pixels = samples.to_full_range(
            imagecodecs.avif_decode(data, numthreads=threads.allowed()), max_value
        )
        frames = [Frame(pixels, pillow.metadata_of(image.info), max_value=max_value)]
    else:
        frames = pillow.read_frames(image, check_size)
    picture = Picture("avif", frames, 0 if len(frames) > 1 else None)
    if not frames[0].metadata.icc and (icc := colour.profile_for(primaries, transfer)):
        if frames[0].pixels.ndim == 3:
            frames[0].metadata = replace(frames[0].metadata, icc=icc)
        elif transfer == colour.LINEAR:  # the profile is for RGB
            frames[0].gamma = 1.0
    if bits > 8 and picture.animated:
        picture.note(f"reduced the {bits}-bit animation to 8 bits")
    picture.note_dropped("these parts of the AVIF", unread_parts(data, cropped=False))
    if has_further_pictures(data):
        picture.note("dropped the depth map or the other pictures beside the main one")
    return picture


def _describe(data: bytes) -> tuple[int, int, int]:
    """Return the H.273 primaries and transfer, and the bits per sample."""
    primaries, transfer, bits = 0, 0, 8
    for name, content in primary_properties(data):
        if name == b"colr" and content.startswith(b"nclx"):
            primaries, transfer = struct.unpack_from(">HH", content, 4)
        elif name == b"pixi":
            bits = content[5]
        elif name == b"av1C" and content[2] & 0x40:
            bits = 12 if content[2] & 0x20 else 10
    return primaries, transfer, bits


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write AVIF, at up to 12 bits."""
    first = picture.frames[0]
    if first.pixels.dtype == np.uint16:
        return _encode_deep(picture, quality or _QUALITY)
    return pillow.save(
        picture, "AVIF", quality=quality or _QUALITY, speed=_SPEED, max_threads=_THREADS
    )


def _encode_deep(picture: Picture, quality: int) -> bytes:
    import imagecodecs

    frame = picture.frames[0]
    if frame.max_value is None:
        picture.note("reduced 16-bit samples to 12 bits")
    max_value = frame.max_value or 4095
    data = imagecodecs.avif_encode(
        np.ascontiguousarray(samples.from_full_range(frame.pixels, max_value)),
        quality,
        speed=_SPEED,
        bitspersample=max_value.bit_length(),
        numthreads=_THREADS,
    )
    return with_metadata(bytes(data), frame.metadata)
