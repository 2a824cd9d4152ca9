"""Colour spaces other than grey and RGB, and the tags that describe colour."""

import struct

import numpy as np
from numpy.typing import DTypeLike

from histretinex.errors import FileError
from histretinex.io.picture import Pixels
from histretinex.io.samples import as_type

# Code points of ITU-T H.273.
_HDR_TRANSFERS = {16: "PQ", 18: "HLG"}
_WIDE_PRIMARIES = {
    9: (0.708, 0.292, 1.0, 0.170, 0.797, 1.0, 0.131, 0.046, 1.0),  # BT.2020
    12: (0.680, 0.320, 1.0, 0.265, 0.690, 1.0, 0.150, 0.060, 1.0),  # Display P3
}
_D65 = (0.3127, 0.3290, 1.0)


def refuse_hdr(transfer: int) -> None:
    """Raise if an H.273 transfer characteristic is an HDR one."""
    if transfer in _HDR_TRANSFERS:
        raise FileError(
            f"it is HDR ({_HDR_TRANSFERS[transfer]} transfer), and brightening its code values "
            "would distort it; tone-map it to SDR first"
        )


def refuse_hdr_profile(icc: bytes) -> None:
    """Raise if the ``cicp`` tag of an ICC profile names an HDR transfer."""
    count = int.from_bytes(icc[128:132])
    table = icc[132 : 132 + 12 * count]
    for name, offset, _ in struct.iter_unpack(">4sII", table[: len(table) // 12 * 12]):
        if name == b"cicp":
            refuse_hdr(int.from_bytes(icc[offset + 9 : offset + 10]))


def profile_for(primaries: int) -> bytes | None:
    """Build an ICC profile for wide-gamut H.273 primaries, with the sRGB curve."""
    if primaries not in _WIDE_PRIMARIES:
        return None
    import imagecodecs

    code = np.linspace(0, 1, 1024)
    light = np.where(code <= 0.04045, code / 12.92, ((code + 0.055) / 1.055) ** 2.4)
    profile = imagecodecs.cms_profile(
        "rgb",
        whitepoint=_D65,
        primaries=_WIDE_PRIMARIES[primaries],
        transferfunction=as_type(light, np.uint16),
    )
    # A fixed creation date, so that two runs write the same bytes.
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]


def inks_to_rgb(inks: Pixels) -> Pixels:
    """Return the light that ideal CMYK inks let through."""
    clear = 1 - as_type(inks, np.float32)
    return as_type(clear[..., :3] * clear[..., 3:], inks.dtype)


def rgb_to_inks(rgb: Pixels, original: Pixels) -> Pixels:
    """Undo `inks_to_rgb` for a brightened picture, staying close to the original separation.

    The gain is taken out of the black plate first, and out of the others once that is empty.
    """
    light = as_type(rgb, np.float32)
    before = as_type(inks_to_rgb(original), np.float32).max(axis=-1, keepdims=True)
    after = light.max(axis=-1, keepdims=True)
    clear = 1 - as_type(original, np.float32)
    gain = np.divide(after, before, out=np.ones_like(after), where=before > 0)
    clear[..., 3:] = np.clip(clear[..., 3:] * gain, after, 1)
    np.divide(light, clear[..., 3:], out=clear[..., :3], where=clear[..., 3:] > 0)
    return as_type(1 - clear, original.dtype)


def printed_rgb(inks: Pixels, icc: bytes) -> Pixels:
    """Return the sRGB look of CMYK inks under their ICC profile."""
    return _transform(inks, (icc, "cmyk"), (_built_in("srgb"), "rgb"), inks.dtype)


def lab_to_rgb(lab: Pixels) -> Pixels:
    """Convert float32 L*a*b* (D50) to 16-bit sRGB."""
    return _transform(lab, (_built_in("lab4"), "lab"), (_built_in("srgb"), "rgb"), np.uint16)


def rgb_to_lab(rgb: Pixels) -> Pixels:
    """Undo `lab_to_rgb`."""
    return _transform(rgb, (_built_in("srgb"), "rgb"), (_built_in("lab4"), "lab"), np.float32)


def _built_in(name: str) -> bytes:
    import imagecodecs

    return imagecodecs.cms_profile(name)


def _transform(
    pixels: Pixels, source: tuple[bytes, str], target: tuple[bytes, str], dtype: DTypeLike
) -> Pixels:
    import imagecodecs

    return imagecodecs.cms_transform(
        np.ascontiguousarray(pixels),
        source[0],
        target[0],
        colorspace=source[1],
        outcolorspace=target[1],
        outdtype=dtype,
    )
