"""``histretinex lut``."""

from pathlib import Path
from typing import Any

import click

from histretinex.cli import flags
from histretinex.cli.flags import Option
from histretinex.cli.photo import PHOTO, check_output, first_frame

_PARAMETERS = [
    PHOTO,
    Option("-o --output", "The .cube file to write.", required=True, type=flags.FILE),
    Option("--size", "Points per axis, 2 to 256. More is truer in shadow.", shown="65", type=int),
    *flags.look_options("denoise"),
    *flags.PLACEMENT,
]


@click.command(cls=flags.Command, params=_PARAMETERS)
def lut(photo: Path, output: Path, size: int | None, **values: Any) -> None:
    """Save a photo's tone curve as a 3D LUT, for FFmpeg, Resolve or OBS."""
    check_output(output, [".cube"], photo)
    from histretinex import analyze

    settings = flags.given(**values)
    analyze(first_frame(photo).pixels, **settings).save_cube(output, **flags.given(size=size))
