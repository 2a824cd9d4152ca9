"""What a run was asked to do, validated once."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from histretinex.dataset.exclusion import Exclusion
from histretinex.intake.placement import Placement
from histretinex.io.formats import FORMATS, WRITABLE, Format, by_suffix
from histretinex.options import Options
from histretinex.version import __version__


@dataclass(frozen=True)
class Recipe:
    """All that decides the content of an output, besides its input."""

    options: Options
    smoothing: float
    sequence: bool
    format: Format | None
    quality: int | None
    strip_metadata: bool
    version: str = field(default=__version__)

    def digest(self) -> str:
        """Return a short text that differs whenever a setting does."""
        return hashlib.blake2b(repr(self).encode(), digest_size=8).hexdigest()


@dataclass(frozen=True)
class Setup:
    """All that a worker needs to know, besides its jobs."""

    recipe: Recipe
    placement: Placement
    max_pixels: int
    video_threads: int = 1


@dataclass(frozen=True)
class Request:
    """See `enhance_files`. Paths are absolute, so that they mean the same to every worker."""

    inputs: list[Path]
    output: Path
    output_is_file: bool
    setup: Setup
    copy_others: bool
    overwrite: bool
    overwrite_input: bool
    workers: int
    report: Path | None
    exclusion: Exclusion


def writable_format(name: str) -> Format:
    """Find the format with this name or extension, in any case."""
    found = FORMATS.get(name.lower()) or by_suffix("." + name.removeprefix("."))
    if found is None or not found.writable:
        raise ValueError(f"pictures cannot be written as {name!r}; use {', '.join(WRITABLE)}")
    return found
