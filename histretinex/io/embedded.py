"""Detect pictures inside other data, such as base64 in JSON or a JPEG in a pickle."""

import re

# Each pattern begins with fixed bytes, which are found quickly, and is too long to occur by chance.
_PATTERNS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        rb"\xff\xd8\xff(?:\xe0..JFIF|\xe1..Exif|\xee..Adobe|\xdb\0[\x43\x84]\0|\xfe..Lavc)",
        rb"\x89PNG\r\n\x1a\n",
        rb"/9j\\?/(?:4AAQSk|4[Q-Z].{2}RXhp|2wBDA|2wCEA)",  # JPEG in base64
        rb"iVBORw0KGgo",  # PNG in base64
        rb"UklGR.{6}XRUJQ",  # WebP in base64
        rb"data:image/[a-z]{3,4};base64,",
    )
]


def holds_picture(data: bytes) -> bool:
    """Tell whether the start of a picture file occurs anywhere in some data."""
    return any(pattern.search(data) for pattern in _PATTERNS)
