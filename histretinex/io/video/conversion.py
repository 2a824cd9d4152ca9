"""Decoded frames to full-range RGB arrays and back, without bias in the shadows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from av import VideoFrame
from av.video.format import VideoFormat
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, ColorTrc, Interpolation, VideoReformatter
from numpy.typing import NDArray

from histretinex.io.colour import DISPLAY_GAMMA, raised

# The scaler's defaults darken shadows by a whole 8-bit level, which enhancement would multiply.
_ACCURATE = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)
# Matrix coefficients, as numbered by ITU-T H.273.
_RGB, _BT709, _UNSPECIFIED, _BT601 = 0, 1, 2, 6
# The scaler puts limited-range white at 255 << 8 in 16-bit RGB.
_LIMITED_WHITE = 255 << 8
# HLG puts diffuse white at 75% of the signal (ITU-R BT.2408); above it are highlights.
_HLG_WHITE = 0.75


def bit_depth(layout: VideoFormat) -> int:
    """Bits in each sample of a pixel format."""
    return max(component.bits for component in layout.components)


def is_yuv(layout: VideoFormat) -> bool:
    """Whether a pixel format has luma and two chroma components."""
    return not layout.is_rgb and len(layout.components) >= 3


@dataclass(frozen=True)
class ColourTags:
    """The matrix and range that the output is written in, and tagged with."""

    matrix: int
    range: int

    @classmethod
    def following(cls, frame: VideoFrame) -> ColourTags:
        """The frame's own, or HDTV's for RGB and grey, which are written as YUV."""
        if is_yuv(frame.format):
            return cls(frame.colorspace, frame.color_range)
        return cls(_BT709, ColorRange.MPEG)


class Converter:
    """Converts the frames of one video. ``unpack`` and ``pack`` may run on a thread each."""

    def __init__(self, first: VideoFrame, output_format: str, threads: int) -> None:
        self._size = first.width, first.height
        self._output_format = output_format
        self._tags = ColourTags.following(first)
        hlg = first.color_trc == ColorTrc.ARIB_STD_B67
        self._linear = first.color_trc == ColorTrc.LINEAR
        self._deep = hlg or self._linear or bit_depth(first.format) > 8
        limited = is_yuv(first.format) and first.color_range != ColorRange.JPEG
        self._white = (_LIMITED_WHITE if limited else 65535) * (_HLG_WHITE if hlg else 1.0)
        # Players take untagged video as BT.709 from 720p up, the scaler never.
        self._assumed_matrix = _BT709 if first.width >= 1280 or first.height > 576 else _BT601
        self._to_rgb, self._to_yuv, self._to_output = (
            partial(VideoReformatter().reformat, interpolation=_ACCURATE, threads=threads)
            for _ in range(3)
        )

    def unpack(self, frame: VideoFrame) -> tuple[VideoFrame, NDArray[Any]]:
        """Return the frame as RGB, and a copy of its pixels with white at the dtype's maximum."""
        frame.colorspace = self._known(frame.colorspace)
        # Planar for 16 bits: the scaler's packed rgb48 gives wrong colours with these flags.
        layout = "gbrp16le" if self._deep else "rgb24"
        rgb = self._to_rgb(frame, *self._size, layout, dst_color_range=ColorRange.JPEG)
        if not self._deep:
            return rgb, rgb.to_ndarray().copy()
        planes = _planes(rgb)
        scale = 65535 / self._peak(planes)
        pixels = np.stack([_scaled(plane, scale) for plane in planes], axis=-1)
        return rgb, raised(pixels, 1 / DISPLAY_GAMMA, np.uint16) if self._linear else pixels

    def pack(self, rgb: VideoFrame, pixels: NDArray[Any]) -> VideoFrame:
        """Put new pixels into a frame from ``unpack`` and convert it for the encoder.

        Reusing the frame keeps its timing, chroma siting, field order and captions.
        """
        rgb.make_writable()
        if self._linear:
            pixels = raised(pixels, DISPLAY_GAMMA, np.uint16)
        if self._deep:
            planes = _planes(rgb)
            scale = self._peak(planes) / 65535
            for channel, plane in enumerate(planes):
                plane[...] = _scaled(pixels[..., channel], scale)
        else:
            rgb.to_ndarray()[...] = pixels
        rgb.colorspace = self._known(self._tags.matrix)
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

    def _known(self, matrix: int) -> int:
        return self._assumed_matrix if matrix in (_RGB, _UNSPECIFIED) else matrix

    def _peak(self, planes: list[NDArray[np.uint16]]) -> NDArray[np.float32]:
        """What counts as white at each pixel.

        A pixel brighter than white is its own: it is handed over as white, which every tone curve
        keeps, and so comes back as it was.
        """
        value = np.maximum(np.maximum(planes[0], planes[1]), planes[2])
        return np.maximum(value, self._white, dtype=np.float32)


def _planes(rgb: VideoFrame) -> list[NDArray[np.uint16]]:
    """Writable views of R, G and B in a gbrp16le frame."""
    green, blue, red = map(_samples, rgb.planes)
    return [red, green, blue]


def _samples(plane: VideoPlane) -> NDArray[np.uint16]:
    return np.asarray(plane).view("<u2").reshape(plane.height, -1)[:, : plane.width]


def _scaled(plane: NDArray[np.uint16], scale: NDArray[Any]) -> NDArray[np.uint16]:
    product = plane * scale
    return np.asarray(np.rint(product, out=product), dtype=np.uint16)
