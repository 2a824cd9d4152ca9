"""Transfer curves, ICC profiles, CMYK and Lab."""

import math
import struct
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from histretinex.errors import FileError
from histretinex.io.picture import Pixels
from histretinex.io.samples import as_type, join_alpha, split_alpha

DISPLAY_GAMMA = 2.2
_USUAL_GAMMAS = (1.7, 2.7)  # from ProPhoto's 1.8 to the cinema's 2.6

# Code points of ITU-T H.273.
LINEAR = 8
_HDR_TRANSFERS = {16: "PQ", 18: "HLG"}
_BT709 = (0.640, 0.330, 1.0, 0.300, 0.600, 1.0, 0.150, 0.060, 1.0)
_WIDE_PRIMARIES = {
    9: (0.708, 0.292, 1.0, 0.170, 0.797, 1.0, 0.131, 0.046, 1.0),  # BT.2020
    12: (0.680, 0.320, 1.0, 0.265, 0.690, 1.0, 0.150, 0.060, 1.0),  # Display P3
}
_D65 = (0.3127, 0.3290, 1.0)
_Space = tuple[bytes | str, str]
"""An ICC profile or the name of a built-in one, and its colour model."""
_SRGB, _LAB = ("srgb", "rgb"), ("lab4", "lab")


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


def non_display_gamma(gamma: float) -> float | None:
    """Return the gamma if it is so far from a display's that pixels need converting, else None."""
    return gamma if 0.1 < gamma < 10 and not _USUAL_GAMMAS[0] < gamma < _USUAL_GAMMAS[1] else None


@lru_cache(8)
def profile_gamma(icc: bytes) -> float | None:
    """Estimate an ICC profile's gamma at middle grey. Return None for a display's."""
    if icc[16:20] not in (b"RGB ", b"GRAY"):
        return None
    grey = np.full((1, 1, 3) if icc[16:20] == b"RGB " else (1, 1), 0x8000, np.uint16)
    light = float(to_linear(as_type(to_srgb(grey, icc), np.float32)).mean())
    return non_display_gamma(math.log(light, 0.5)) if 0 < light < 1 else None


def apply_power(pixels: Pixels, power: float, dtype: DTypeLike) -> Pixels:
    """Raise the colour, and not the alpha, to a power."""
    return _mapped(pixels, lambda unit: unit**power, dtype)


def to_linear(pixels: Pixels) -> Pixels:
    """Decode sRGB values to linear light."""
    return _mapped(pixels, _srgb_to_light, pixels.dtype)


def to_srgb_curve(pixels: Pixels, gamma: float, dtype: DTypeLike) -> Pixels:
    """Re-encode pixels from that gamma to the sRGB curve."""
    return _mapped(pixels, lambda unit: _light_to_srgb(unit**gamma), dtype)


def to_srgb(pixels: Pixels, icc: bytes) -> Pixels:
    """Convert from the colours of a profile. One that cannot be used counts as sRGB."""
    import imagecodecs

    tones, alpha = split_alpha(pixels)
    source = icc, "rgb" if tones.ndim == 3 else "gray"
    try:
        rgb = _transform(as_type(tones, np.float32), source, _SRGB, np.float32)
    except (imagecodecs.CmsError, ValueError):
        return pixels
    return join_alpha(
        as_type((rgb if tones.ndim == 3 else rgb[..., 1]).clip(0, 1), pixels.dtype), alpha
    )


def _mapped(pixels: Pixels, curve: Callable[[Pixels], Pixels], dtype: DTypeLike) -> Pixels:
    tones, alpha = split_alpha(pixels)
    mapped = as_type(curve(as_type(tones, np.float32)), dtype)
    return join_alpha(mapped, None if alpha is None else as_type(alpha, dtype))


def _srgb_to_light(code: Pixels) -> Pixels:
    return np.where(code <= 0.04045, code / 12.92, ((code + 0.055) / 1.055) ** 2.4)


def _light_to_srgb(light: Pixels) -> Pixels:
    return np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)


def profile_for(primaries: int, transfer: int = 0) -> bytes | None:
    """Build an ICC profile for wide-gamut H.273 primaries, or for linear light."""
    if primaries not in _WIDE_PRIMARIES and transfer != LINEAR:
        return None
    import imagecodecs

    code = np.linspace(0, 1, 1024)
    light = code if transfer == LINEAR else _srgb_to_light(code)
    profile = imagecodecs.cms_profile(
        "rgb",
        whitepoint=_D65,
        primaries=_WIDE_PRIMARIES.get(primaries, _BT709),
        transferfunction=as_type(light, np.uint16),
    )
    # A fixed creation date, so that two runs write the same bytes.
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]


def cmyk_to_rgb(cmyk: Pixels) -> Pixels:
    """Convert CMYK to RGB without a profile: R = (1 − C)(1 − K), and so on."""
    clear = 1 - as_type(cmyk, np.float32)
    return as_type(clear[..., :3] * clear[..., 3:], cmyk.dtype)


def rgb_to_cmyk(rgb: Pixels, original: Pixels) -> Pixels:
    """Undo `cmyk_to_rgb` for a brightened picture, staying close to the original separation.

    The gain is taken out of the black plate first, and out of the others once that is empty.
    """
    light = as_type(rgb, np.float32)
    before = as_type(cmyk_to_rgb(original), np.float32).max(axis=-1, keepdims=True)
    after = light.max(axis=-1, keepdims=True)
    clear = 1 - as_type(original, np.float32)
    gain = np.divide(after, before, out=np.ones_like(after), where=before > 0)
    clear[..., 3:] = np.clip(clear[..., 3:] * gain, after, 1)
    np.divide(light, clear[..., 3:], out=clear[..., :3], where=clear[..., 3:] > 0)
    return as_type(1 - clear, original.dtype)


def cmyk_to_srgb(cmyk: Pixels, icc: bytes) -> Pixels:
    """Convert CMYK to sRGB through its ICC profile."""
    return _transform(cmyk, (icc, "cmyk"), _SRGB, cmyk.dtype)


def lab_to_rgb(lab: Pixels) -> Pixels:
    """Convert float32 L*a*b* (D50) to 16-bit sRGB."""
    return _transform(lab, _LAB, _SRGB, np.uint16)


def rgb_to_lab(rgb: Pixels) -> Pixels:
    """Convert sRGB to L*a*b* (D50)."""
    return _transform(rgb, _SRGB, _LAB, np.float32)


def _transform(pixels: Pixels, source: _Space, target: _Space, dtype: DTypeLike) -> Pixels:
    import imagecodecs

    old, new = (
        imagecodecs.cms_profile(x) if isinstance(x, str) else x for x, _ in (source, target)
    )
    pixels = np.ascontiguousarray(pixels)
    return imagecodecs.cms_transform(
        pixels, old, new, colorspace=source[1], outcolorspace=target[1], outdtype=dtype
    )
