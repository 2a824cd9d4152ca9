"""``histretinex compile``."""

import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from histretinex.engine.probe import Case

FORMATS: dict[str, tuple[int, str, bool]] = {
    "uint8 RGB": (3, "uint8", False),
    "uint8 RGB, channels first": (3, "uint8", True),
    "uint8 RGBA": (4, "uint8", False),
    "uint8 grey": (1, "uint8", False),
    "uint16 RGB": (3, "uint16", False),
    "uint16 grey": (1, "uint16", False),
    "float32 RGB": (3, "float32", False),
    "float32 RGB, channels first": (3, "float32", True),
}
"""The channels, the dtype, and whether the channels lie in planes."""
LOOKS: list[dict[str, Any]] = [{"look": "curve"}, {"look": "photo"}, {"look": "machine"}]
RARER: list[dict[str, Any]] = [
    {"look": "curve", "gamma": 2.2},
    {"look": "curve", "denoise": True},
    {"look": "photo", "denoise": "fast"},
    {"look": "photo", "denoise": False},
]
"""Settings that are compiled for uint8 RGB alone."""
LARGE = 1, 1440, 1536
"""A batch whose frame is large enough for the cleaner's second scale."""


def precompile() -> None:
    """Fill the cache with the CPU kernels of every look, as in an image's build."""
    from histretinex.engine.probe import Case

    for title, (channels, dtype, planar) in FORMATS.items():
        start = time.perf_counter()
        for settings in LOOKS + RARER if title == "uint8 RGB" else LOOKS:
            compile_calls(Case((3, 64, 96, channels), dtype, channels_first=planar), settings)
        compile_calls(Case((*LARGE, channels), dtype, channels_first=planar), {"look": "photo"})
        print(f"{title:28} {time.perf_counter() - start:5.1f} s", flush=True)


def compile_calls(case: "Case", settings: dict[str, Any]) -> None:
    """Make each kind of call on Numba, at full and at part strength, which compiles its kernels."""
    from histretinex import api

    frames = case.frames().pixels
    if case.channels_first:  # as a caller passes them, since that decides the result's layout
        frames, settings = frames.transpose(0, 3, 1, 2), settings | {"channel_axis": -3}
    for strength in (1.0, 0.5):
        given: dict[str, Any] = settings | {"strength": strength, "backend": "numba"}
        api.enhance(frames[0], **given)
        api.enhance_batch(frames, **given)
        list(api.enhance_stream(frames, **given))
