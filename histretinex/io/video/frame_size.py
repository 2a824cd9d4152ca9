"""Make FFmpeg's decoders enforce `max_pixels`."""

from histretinex.errors import FileError

_FFMPEGS_OWN_LIMIT = 2**28  # av_image_check_size


def is_stricter_than_ffmpeg(max_pixels: int) -> bool:
    """Whether the limit can refuse a frame that FFmpeg would decode."""
    return max_pixels < _FFMPEGS_OWN_LIMIT


def decoder_options(max_pixels: int) -> dict[str, str]:
    """Options under which a decoder refuses a larger frame before it allocates one."""
    padded = max_pixels + max_pixels // 8 + 2**18  # it counts the padding of rows and blocks too
    return {"max_pixels": str(min(padded, 2**31 - 1))}


def undecodable(max_pixels: int) -> FileError:
    """Return the error for a decoder that failed under a limit, and does not say why."""
    return FileError(
        f"a frame has more than the limit of {max_pixels:,} pixels, or is damaged; "
        "raise --max-pixels if it is genuine"
    )
