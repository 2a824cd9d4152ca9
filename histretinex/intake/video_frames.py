"""Convert PyAV's video frames to full-range RGB arrays and back, without bias in the shadows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from av import VideoFrame
from av.sidedata.sidedata import Type as SideData
from av.video.format import VideoFormat
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Colorspace, ColorTrc, Interpolation, VideoReformatter
from numpy.typing import NDArray

# The scaler's defaults darken shadows by a whole 8-bit level, which enhancement would multiply.
_ACCURATE = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)
# Matrix coefficients, as numbered by ITU-T H.273.
_RGB, _BT709, _UNSPECIFIED, _BT601, _BT2020 = 0, 1, 2, 6, 9
# YCgCo, constant-luminance BT.2020, ICtCp and the like.
_UNSUPPORTED_MATRICES = {8, *range(10, 18)}
# The scaler puts limited-range white at 255 << 8 in 16-bit RGB.
_LIMITED_WHITE = 255 << 8
# HLG puts diffuse white at 75% of the signal (ITU-R BT.2408); above it are highlights.
_HLG_WHITE = 0.75
_DISPLAY_GAMMA = 2.2
# The scaler writes planes faster, even with the interleaving afterwards. The bits are the same.
# That does not hold for P010, whose last column of chroma it leaves out at an odd width.
_PLANAR = {"nv12": "yuv420p", "nv21": "yuv420p"}


def bit_depth(layout: VideoFormat) -> int:
    """Bits in each sample of a pixel format."""
    return max(component.bits for component in layout.components)


def is_yuv(layout: VideoFormat) -> bool:
    """Whether a pixel format has luma and two chroma components."""
    return not layout.is_rgb and len(layout.components) >= 3


def check_colour(frame: VideoFrame) -> None:
    """Raise ValueError for a transfer curve or matrix that would give wrong colours."""
    dolby = frame.color_trc == ColorTrc.UNSPECIFIED and SideData.DOVI_METADATA in frame.side_data
    if dolby or frame.color_trc == ColorTrc.SMPTE2084:
        raise ValueError(
            "the video is HDR with the PQ curve (HDR10 or Dolby Vision), whose levels are absolute "
            "brightnesses that a tone curve would falsify; convert it to SDR or HLG first"
        )
    if frame.colorspace in _UNSUPPORTED_MATRICES:
        raise ValueError(
            f"the video's colour matrix (number {frame.colorspace} of ITU-T H.273) is not "
            "supported; convert it to BT.709 first"
        )


def is_reversible(layout: VideoFormat) -> bool:
    """Whether `Converter` can give a frame back in this pixel format with nothing dropped."""
    if not layout.components or layout.has_palette or layout.is_bayer:  # none: GPU memory
        return False
    if any(one.is_alpha or not 8 <= one.bits <= 16 for one in layout.components):
        return False
    return "f16" not in layout.name and not layout.name.startswith("xyz")


@dataclass(frozen=True)
class ColourTags:
    """The matrix and range that the output is written in, and tagged with.

    Where the matrix is unspecified, the one that players assume for the frame's size is used.
    """

    matrix: int
    range: int

    @classmethod
    def following(cls, frame: VideoFrame) -> ColourTags:
        """The frame's own, or HDTV's for RGB and grey, which are written as YUV."""
        if is_yuv(frame.format):
            full = frame.format.name.startswith("yuvj")
            return cls(frame.colorspace, ColorRange.JPEG if full else frame.color_range)
        return cls(_BT709, ColorRange.MPEG)

    @property
    def is_wide_gamut(self) -> bool:
        """Whether the matrix is BT.2020's."""
        return self.matrix == _BT2020

    def without_matrix(self) -> ColourTags:
        """The tags for a format that cannot state a matrix.

        BT.2020's stays, since its primaries would be wrong under any matrix that players assume.
        """
        return self if self.is_wide_gamut else ColourTags(_UNSPECIFIED, self.range)


class Converter:
    """Converts frames like `first` to RGB, and from RGB to `output_format` with these `tags`.

    `unpack`, `store` and `pack` are called in that order for a frame, and may run on a thread each.
    """

    def __init__(
        self, first: VideoFrame, output_format: str, tags: ColourTags, threads: int
    ) -> None:
        self._size = first.width, first.height
        self._output_format = output_format
        self._tags = tags
        hlg = first.color_trc == ColorTrc.ARIB_STD_B67
        self._linear = first.color_trc == ColorTrc.LINEAR
        self._deep = hlg or self._linear or bit_depth(first.format) > 8
        limited = is_yuv(first.format) and first.color_range != ColorRange.JPEG
        self._white = (_LIMITED_WHITE if limited else 65535) * (_HLG_WHITE if hlg else 1.0)
        # Players take untagged video as BT.709 from 720p up, the scaler never.
        self._assumed_matrix = _BT709 if first.width >= 1280 or first.height > 576 else _BT601
        self._to_first, self._to_rgb, self._to_yuv, self._to_output = (
            partial(VideoReformatter().reformat, interpolation=_ACCURATE, threads=threads)
            for _ in range(4)
        )

    def unpack(self, frame: VideoFrame) -> tuple[VideoFrame, NDArray[Any]]:
        """Return a new RGB frame, and its (H, W, 3) pixels with white at the dtype's maximum."""
        assumed = Colorspace.ITU709 if self._assumed_matrix == _BT709 else Colorspace.ITU601
        # With these flags the scaler is vectorised for planar RGB alone: going through it takes
        # a third of the time for the same 8 bits, and its packed rgb48 has wrong colours.
        rgb = self._to_first(
            frame,
            *self._size,
            "gbrp16le" if self._deep else "bgr24" if frame.format.is_rgb else "gbrp",
            src_colorspace=assumed if frame.colorspace in (_RGB, _UNSPECIFIED) else None,
            dst_color_range=ColorRange.JPEG,
        )
        if not self._deep:
            rgb = self._to_rgb(rgb, format="rgb24")
            return rgb, rgb.to_ndarray()
        if rgb is frame:  # PyAV has no other way to copy a frame with its properties
            rgb = frame.reformat(format="gbrp16be").reformat(format="gbrp16le")
        planes = _planes(rgb)
        scale = 65535 / self._peak(planes)
        pixels = np.stack([_scaled(plane, scale) for plane in planes], axis=-1)
        return rgb, _apply_power(pixels, 1 / _DISPLAY_GAMMA) if self._linear else pixels

    def store(self, rgb: VideoFrame, pixels: NDArray[Any]) -> None:
        """Copy new pixels into a frame from `unpack`.

        Reusing the frame keeps its timing, chroma siting, field order and captions.
        """
        if not self._deep:
            rgb.to_ndarray()[...] = pixels
            return
        if self._linear:
            pixels = _apply_power(pixels, _DISPLAY_GAMMA)
        planes = _planes(rgb)
        scale = self._peak(planes) / 65535
        for channel, plane in enumerate(planes):
            plane[...] = _scaled(pixels[..., channel], scale)

    def pack(self, rgb: VideoFrame) -> VideoFrame:
        """Convert a frame from `unpack` to the output format."""
        untagged = self._tags.matrix in (_RGB, _UNSPECIFIED)
        rgb.colorspace = self._assumed_matrix if untagged else self._tags.matrix
        frame = self._to_output(
            self._full_range_yuv(rgb) if self._tags.range == ColorRange.JPEG else rgb,
            format=self._output_format,
            dst_color_range=self._tags.range or ColorRange.MPEG,
        )
        frame.colorspace = self._tags.matrix
        return frame

    def _full_range_yuv(self, rgb: VideoFrame) -> VideoFrame:
        """Convert at 16 bits: at fewer, the scaler's full range is half a level too green."""
        yuv = self._to_yuv(rgb, format="yuv444p16le", dst_color_range=ColorRange.JPEG)
        luma = _samples(yuv.planes[0])
        luma -= luma >> 8  # white is now 65535, but will be cut to fewer bits by shifting
        return yuv

    def _peak(self, planes: list[NDArray[np.uint16]]) -> NDArray[np.float32]:
        """Return the value that is scaled to white, for each pixel.

        A pixel above white is scaled by its own maximum. Every tone curve maps white to white, so
        such a highlight comes back as it was.
        """
        value = np.maximum(np.maximum(planes[0], planes[1]), planes[2])
        return np.maximum(value, self._white, dtype=np.float32)


def to_array(
    frame: VideoFrame, threads: int
) -> tuple[NDArray[Any], Callable[[NDArray[Any]], VideoFrame]]:
    """Return a frame's RGB pixels, and a function that makes a frame like it from new pixels."""
    if not is_reversible(frame.format):
        raise ValueError(
            f"video frames in {frame.format.name} are not supported; pass "
            "frame.reformat(format='yuv420p'), or frame.to_ndarray(format='rgba') to keep alpha"
        )
    check_colour(frame)
    layout = frame.format.name
    converter = Converter(frame, _PLANAR.get(layout, layout), ColourTags.following(frame), threads)
    rgb, pixels = converter.unpack(frame)
    tags = frame.colorspace, frame.color_range

    def to_frame(enhanced: NDArray[Any]) -> VideoFrame:
        converter.store(rgb, enhanced)
        result = converter.pack(rgb).reformat(format=layout, threads=1)
        result.colorspace, result.color_range = tags
        return result

    return pixels, to_frame


def _apply_power(pixels: NDArray[np.uint16], power: float) -> NDArray[np.uint16]:
    unit = pixels.astype(np.float32) * (1 / 65535)
    return np.asarray(np.rint(unit**power * 65535), dtype=np.uint16)


def _planes(rgb: VideoFrame) -> list[NDArray[np.uint16]]:
    """Writable views of R, G and B in a gbrp16le frame."""
    green, blue, red = map(_samples, rgb.planes)
    return [red, green, blue]


def _samples(plane: VideoPlane) -> NDArray[np.uint16]:
    return np.asarray(plane).view("<u2").reshape(plane.height, -1)[:, : plane.width]


def _scaled(plane: NDArray[np.uint16], scale: NDArray[Any]) -> NDArray[np.uint16]:
    product = plane * scale
    return np.asarray(np.rint(product, out=product), dtype=np.uint16)
