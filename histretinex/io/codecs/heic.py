"""HEIC, which is only read."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np

from histretinex.errors import import_extra
from histretinex.io import colour, samples, threads
from histretinex.io.codecs.heif.inventory import unread_parts
from histretinex.io.codecs.heif.properties import primary_properties
from histretinex.io.codecs.pillow import metadata_of
from histretinex.io.picture import Frame, Picture, SizeCheck

_HEADER_SIZE = 1 << 17
_ALPHA = (b"urn:mpeg:hevc:2015:auxid:1", b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha")


def fits_jpeg(file: BinaryIO) -> bool:
    """Say from the header alone whether JPEG would keep the depth and the channels."""
    file.seek(0)
    header = file.read(_HEADER_SIZE)
    for name, content in primary_properties(header):
        if (name == b"pixi" and content[5] > 8) or (name == b"hvcC" and content[17] & 7):
            return False
    return not any(mark in header for mark in _ALPHA)


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read the primary picture. It comes upright, as from every HEIC decoder."""
    library = import_extra("pillow_heif", "heic", "Reading HEIC")
    data = file.read()
    with threads.through_global(library.options, "DECODE_THREADS"):
        heif = library.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    info = dict(heif.info)
    described = info.get("nclx_profile", {})
    colour.refuse_hdr(transfer := described.get("transfer_characteristics", 0))
    check_size(heif.size[0] * heif.size[1])
    pixels = samples.to_full_range(np.array(heif), (1 << info["bit_depth"]) - 1)
    if heif.premultiplied_alpha:
        pixels = samples.unpremultiply(pixels)
    library.set_orientation(info)  # resets the tag, or viewers would turn the pixels again
    metadata = metadata_of(info)
    if not metadata.icc and (
        icc := colour.profile_for(described.get("color_primaries", 0), transfer)
    ):
        metadata = replace(metadata, icc=icc)
    picture = Picture("heic", [Frame(pixels, metadata)])
    if len(heif) > 1:
        picture.note(f"kept the primary one of {len(heif)} pictures")
    if info.get("aux") or info.get("depth_images"):
        picture.note("dropped the embedded gain map, depth map or matte")
    picture.note_dropped("these parts of the HEIC", unread_parts(data, cropped=True))
    return picture
